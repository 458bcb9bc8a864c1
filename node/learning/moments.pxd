cimport cython

from .update cimport Inbox

cdef double TINY, _RIDGE, _ROUNDING, _MOST_MASS, _MOST_MEAN, _MOST_SCATTER, _MOST_WEIGHT


@cython.final
cdef class Moments:
    cdef Py_ssize_t size, width
    cdef bint intercept
    cdef double mass
    cdef double[::1] mean, _delta
    cdef double[:, ::1] scatter

    cdef void forget(self, double keep) noexcept
    cdef void add(self, double[::1] z, double weight) noexcept
    cdef void _spread(self, double weight) noexcept
    cdef void copy(self, Moments other) noexcept
    cdef void merge(self, Moments other, double weight) noexcept
    @cython.locals(column=Py_ssize_t)
    cdef void pool(self, Inbox inbox, Py_ssize_t at) noexcept
    cdef void write(self, double[::1] values, Py_ssize_t at) noexcept
    cdef void read(self, double[:, ::1] table, Py_ssize_t row, Py_ssize_t at) noexcept
    cdef bint is_sound(self, Inbox inbox, Py_ssize_t entry, Py_ssize_t at) noexcept


@cython.final
cdef class Solver:
    cdef Py_ssize_t dimension
    cdef double[::1] w, _inverse
    cdef double[:, ::1] _system

    cdef void begin(self, Moments fit) noexcept
    cdef void borrow(self, Moments other, double samples) noexcept
    @cython.locals(rest=double, at_mean=double)
    cdef void solve(self, Moments fit, double[::1] start) noexcept
    @cython.locals(left=double)
    cdef double residual(self, Moments fit) noexcept
    @cython.locals(total=double, new=double)
    cdef double leverage(self, Moments fit, double[::1] x) noexcept
    cdef void _count_from(self, double[::1] start) noexcept
    cdef void _eliminate(self, Moments fit) noexcept
    cdef bint _within_limit(self) noexcept
