cimport cython
from libc cimport math

from .band cimport Pace
from .past cimport Past
from .update cimport Inbox

cdef double TINY, _WORST, _RATE, _PATIENCE, _STREAK_RATE, _HEAD_START, _HALF_PI, _USED, _USED_RATE
cdef double _MOST_CLUSTER_COST, _MOST_LOSS, _MOST_COUNT, _BARRED
cdef Py_ssize_t _REVIEW_EVERY, OWN_MEDIUM


@cython.final
cdef class Shares:
    cdef Py_ssize_t count
    cdef double _kept, _stride, _sharpness, _scale
    cdef double[::1] _handicaps, losses, costs, shares, _used, _products

    @cython.locals(blended=double)
    cdef void score(self, double[::1] errors, double rate) noexcept
    cdef void add_losses(self, double samples, double worth) noexcept
    @cython.locals(least=double)
    cdef double least_loss(self) noexcept
    @cython.locals(least=double, total=double)
    cdef void divide(self) noexcept


@cython.final
cdef class View:
    cdef Shares next, later
    cdef Pace pace
    cdef double streak
    cdef Py_ssize_t _count, width

    cdef double worth(self) noexcept
    cdef double freshness(self) noexcept
    cdef void write(self, double[::1] psi, Py_ssize_t at) noexcept
    cdef bint is_sound(self, Inbox inbox, Py_ssize_t entry, Py_ssize_t at) noexcept
    cdef void pool(self, Inbox inbox, Py_ssize_t at) noexcept


@cython.final
cdef class Blend:
    cdef Py_ssize_t _dimension, _shared, _count, _rounds, _samples
    cdef Py_ssize_t estimate, lasting, shared_estimate, shared_lasting
    cdef Past past
    cdef View node, cluster
    cdef double[::1] _mix, _told, start
    cdef double _sign
    cdef bint is_warm

    cdef void read_model(self, Py_ssize_t model, double[::1] w) noexcept
    cdef void record(self, bint accepted) noexcept
    cdef void _follow_streak(self, double error) noexcept
    cdef void _tell_cluster(
        self, Shares shares, double[::1] errors, bint accepted, double rate
    ) noexcept
    cdef bint has_own_fits(self) noexcept
    cdef bint _is_own_fit(self, Py_ssize_t model) noexcept
    cdef void _add_losses(self) noexcept
    cdef void end_round(self, bint has_news) noexcept
    @cython.locals(total=double)
    cdef void _blend(self, double[::1] shares, Py_ssize_t result) noexcept
    cdef void _mix_views(self) noexcept
    cdef void _share(self) noexcept
    cdef void _share_horizon(self, Shares node, Shares cluster, bint stale, bint later) noexcept
    cdef void _favour_lifetimes(self, Shares shares) noexcept
    cdef double _lead_of_start(self) noexcept
