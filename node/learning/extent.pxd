cimport cython

from .update cimport Inbox

cdef int _OK, _EXTRAPOLATING, _REJECTED
cdef double _EXTRAPOLATING_EXCESS, _REJECTED_EXCESS, _FEWEST_SAMPLES, _LARGEST


@cython.final
cdef class Extent:
    cdef Py_ssize_t _dimension, _size, width
    cdef double[::1] lowest, highest

    cdef void clear(self) noexcept
    cdef bint is_empty(self) noexcept
    cdef void add(self, double[::1] z) noexcept
    cdef void cover(self, Extent other) noexcept
    @cython.locals(worst=double, width=double)
    cdef double excess(self, double[::1] values, Py_ssize_t at, double samples) noexcept
    cdef int status_at(self, double excess) noexcept
    cdef double output_range(self) noexcept
    cdef void write(self, double[::1] psi, Py_ssize_t at) noexcept
    cdef bint is_sound(self, Inbox inbox, Py_ssize_t entry, Py_ssize_t at) noexcept
    cdef void pool(self, Inbox inbox, Py_ssize_t at) noexcept
