cimport cython
from libc cimport math

from .update cimport Inbox

cdef double TINY, _WORST, _RATE, _COPY_EVERY, _PATIENCE, _USED, _USED_RATE
cdef double _MOST_CLUSTER_COST, _CLUSTER_CONFIDENCE, _MOST_LOSS, _MOST_COUNT, _BARRED
cdef Py_ssize_t _REVIEW_EVERY


@cython.final
cdef class Horizon:
    cdef readonly Py_ssize_t count, dimension
    cdef double[:, ::1] models, errors
    cdef double[::1] handicaps
    cdef double kept, stride, sharpness

    @cython.locals(error=double)
    cdef double error(self, Py_ssize_t model, double[::1] z) noexcept


@cython.final
cdef class Shares:
    cdef Horizon horizon
    cdef public Py_ssize_t count
    cdef public double[::1] losses, costs, shares, used, _blended
    cdef public double scale

    @cython.locals(slot=Py_ssize_t, scored=Py_ssize_t, blended=double, squares=double)
    cdef void score(self, list slots, double rate, list like_first, Py_ssize_t shared)
    cdef double least_loss(self) noexcept
    @cython.locals(least=double)
    cdef void divide(self)


@cython.final
cdef class View:
    cdef public Shares next, later
    cdef Py_ssize_t count
    cdef public double seen, idle, gap

    cdef void note_samples(self, Py_ssize_t new, double rate) noexcept
    cdef double freshness(self) noexcept
    cdef void write(self, double[::1] values, Py_ssize_t at) noexcept
    cdef bint is_sound(self, Inbox inbox, Py_ssize_t entry, Py_ssize_t at) noexcept
    cdef void pool(self, Inbox inbox, Py_ssize_t at) noexcept


@cython.final
cdef class Blend:
    cdef Py_ssize_t _dimension, _shared, _count, _slot, width
    cdef Horizon next, _later
    cdef View _node, cluster
    cdef double[:, ::1] _copies
    cdef double[::1] _mix, start
    cdef double _copy_due
    cdef list _filled, _refused
    cdef bint is_warm

    cdef void record(self, double[::1] z, bint accepted)
    cdef void set_model(self, Py_ssize_t model, double[::1] w) noexcept
    cdef void end_round(self)
    cdef void estimate(self, double[::1] w) noexcept
    cdef void lasting(self, double[::1] w) noexcept
    @cython.locals(total=double)
    cdef void _blend(self, double[::1] shares, double[::1] w) noexcept
    cdef void _score(self)
    cdef void _share(self)
    cdef void _share_horizon(self, Shares node, Shares cluster, bint stale)
    cdef double _lead_of_start(self)
