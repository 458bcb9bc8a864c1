cimport cython


@cython.final
cdef class Row:
    cdef public double[::1] z
    cdef public double weight, age
    cdef public bint own, in_bounds


@cython.final
cdef class Inbox:
    cdef double[:, ::1] table
    cdef Py_ssize_t[::1] rows, _senders
    cdef double[::1] weights, _assigned
    cdef readonly Py_ssize_t count

    cdef void reset(self) noexcept
    cdef bint has(self, Py_ssize_t entry) noexcept
    cpdef void drop(self, Py_ssize_t entry) noexcept
    @cython.locals(total=double)
    cdef double mean(self, Py_ssize_t column) noexcept
    cdef bint is_within(
        self, Py_ssize_t entry, Py_ssize_t start, Py_ssize_t stop, double lowest, double highest
    ) noexcept


cdef class Update:
    cdef double[::1] w
    cdef readonly Py_ssize_t dimension, width
    cdef readonly int status
    cdef readonly double half_width

    cpdef void assess(self, double[::1] values, Py_ssize_t at)
    cdef void adapt(self, list rows, Inbox outside, double[::1] psi)
    cdef void combine(self, Inbox inside)
    cdef bint implied(self, Inbox inside, Py_ssize_t entry, double[::1] w)
    cpdef bint screened(self)
    cpdef bint is_suspect(self)
