cimport cython
from libc cimport math

from .blend cimport Blend
from .moments cimport Moments, Solver
from .screen cimport Screen
from .update cimport Inbox, Row, Update

cdef double TINY, _SHORT, _MEDIUM, _LONG, _LEAN, _BORROW, _LEAST_MASS, _PULL_RATE
cdef double _MOST_PULL, _MOST_WEIGHT


@cython.final
cdef class Memories:
    cdef Moments long, medium, short
    cdef double _medium_memory

    cdef void add_long(self, double[::1] z, double weight) noexcept
    cdef void add_shorter(self, double[::1] z, double weight) noexcept
    cdef void _add(self, Moments fit, double memory, double[::1] z, double weight) noexcept


cdef class LeastSquares(Update):
    cdef double _tau, _keep, _lean
    cdef bint _auto, _may_pull
    cdef Memories _cluster, _own
    cdef list _fits
    cdef Py_ssize_t _shared, _screen_at, _blend_at, _pull_at
    cdef Blend _blend
    cdef Screen _screen
    cdef Solver _solver
    cdef Moments _heard
    cdef double[::1] _zeros, _pull

    @cython.locals(row=Row, admitted=Row)
    cdef void adapt(self, list rows, Inbox outside, double[::1] psi)
    cdef void _forget_a_round(self)
    cdef void _screen_and_learn(self, Screen screen, Row row)
    @cython.locals(leverage=double)
    cdef double _novelty(self, double[::1] z) noexcept
    cdef void _learn(self, Row row, bint accepted, bint plausible)
    cdef void _follow_pull(self, Inbox outside) noexcept
    @cython.locals(fit=Moments)
    cdef void _write(self, double[::1] psi)
    cdef void combine(self, Inbox inside)
    cdef bint _is_sound(self, Inbox inside, Py_ssize_t entry) noexcept
    @cython.locals(fit=Moments)
    cdef void _pool(self, Inbox inside)
    cdef void _solve(self) noexcept
    cdef void _finish(self, Py_ssize_t model, Moments fit) noexcept
    cdef void _apply_pull(self, double[::1] w) noexcept
    cdef bint implied(self, Inbox inside, Py_ssize_t entry, double[::1] w)
    cpdef bint screened(self)
    cpdef bint is_suspect(self)
    @cython.locals(fit=Moments)
    cdef void _remember_fits(self, store, str name)
