cimport cython
from libc cimport math

cdef double _LARGEST, _FAINTEST, _ALIKE


@cython.final
cdef class Summary:
    cdef Py_ssize_t dimension, width
    cdef readonly double noise, wobble, authority
    cdef double[:, ::1] root

    @cython.locals(total=double, error=double)
    cdef double misfit(self, double[::1] w) noexcept
    cdef double regard_for(self, Summary other) noexcept
    cdef void fade(self) noexcept
    cdef void copy(self, Summary other) noexcept
    cdef void write(self, double[::1] psi, Py_ssize_t at) noexcept
    cdef void read(self, double[:, ::1] table, Py_ssize_t row, Py_ssize_t at) noexcept
    cdef void confine(self) noexcept


@cython.final
cdef class Stack:
    cdef Py_ssize_t size, capacity
    cdef double[:, ::1] rows, _root

    @cython.locals(below=double, along=double)
    cdef void fold_into(self, double[:, ::1] root, Py_ssize_t count) noexcept
    cpdef double conflict(self, Summary one, Summary other) noexcept
