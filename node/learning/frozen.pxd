cimport cython

cdef double _SAMPLES


@cython.final
cdef class Frozen:
    cdef Py_ssize_t _columns
    cdef double[::1] _last, _repeats, _liveliness

    cdef void watch(self, double[::1] z) noexcept
    cdef bint is_frozen(self) noexcept
