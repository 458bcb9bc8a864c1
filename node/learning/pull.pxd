cimport cython

from .past cimport Past
from .update cimport Inbox

cdef double TINY, _RATE, _LARGEST, _MOST_WEIGHT


@cython.final
cdef class Pull:
    cdef Py_ssize_t _dimension, width
    cdef double _tau
    cdef bint _possible
    cdef double[::1] _sums

    cdef void follow(self, Inbox outside) noexcept
    cdef bint is_pulling(self) noexcept
    cdef void apply(self, Past past, Py_ssize_t model, bint knows) noexcept
    cdef void write(self, double[::1] psi, Py_ssize_t at) noexcept
    cdef bint is_sound(self, Inbox inbox, Py_ssize_t entry, Py_ssize_t at) noexcept
    cdef void pool(self, Inbox inbox, Py_ssize_t at) noexcept
