cimport cython
from libc cimport math

from .moments cimport Moments, Solver
from .past cimport Past
from .update cimport Inbox, Row

cdef double TINY, _SHORT_MEMORY, _MEDIUM_MEMORY, _LONG_TIMES
cdef double _PRIOR, _LEAN, _BORROW, _LEAST_MASS
cdef Py_ssize_t LIFETIME, LONG, MEDIUM, SHORT, OWN_LIFETIME, OWN_LONG, OWN_MEDIUM, OWN_SHORT


@cython.final
cdef class Memories:
    cdef Moments lifetime, long, medium, short
    cdef double _medium_memory

    cdef void add_longer(self, double[::1] z, double weight) noexcept
    cdef void add_shorter(self, double[::1] z, double weight) noexcept
    cdef void _add(self, Moments fit, double memory, double[::1] z, double weight) noexcept
    @cython.locals(fit=Moments)
    cdef void restart_from(self, Memories other, double share)


@cython.final
cdef class Fits:
    cdef Py_ssize_t _dimension, _fit_width, width
    cdef bint is_auto
    cdef double _keep, _lean, _prior
    cdef Memories cluster, own
    cdef list _shared
    cdef Solver solver
    cdef Moments scratch, _anchor
    cdef double[::1] _zeros

    @cython.locals(row=Row)
    cdef void forget_a_round(self, list waiting)
    @cython.locals(fit=Moments)
    cdef void write(self, double[::1] psi)
    cdef bint is_sound(self, Inbox inbox, Py_ssize_t entry)
    @cython.locals(fit=Moments)
    cdef void pool(self, Inbox inbox)
    cdef void implied(self, Inbox inbox, Py_ssize_t entry, double[::1] w) noexcept
    cdef void solve(self, Past past, double[::1] start) noexcept
    cdef void _begin(self, Moments fit, Moments lifetime) noexcept
    cdef void _finish(self, Moments fit, double[::1] start, Past past, Py_ssize_t model) noexcept
