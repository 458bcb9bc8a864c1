cimport cython

from .update cimport Row

cdef Py_ssize_t _OPENING
cdef double _OPENING_SPREADS, _REACHES, _WIDENING, _CENTRE_RATE, _REACH_KEPT


@cython.final
cdef class Bounds:
    cdef Py_ssize_t _columns, opening
    cdef double[::1] reach, _centre
    cdef double _slack
    cdef list _first

    cdef list admit(self, Row row)
    @cython.locals(row=Row)
    cdef void age(self, double keep, double least)
    cdef bint _test(self, Row row) noexcept
    cdef bint _contains(self, Row row) noexcept
    @cython.locals(kept=Row)
    cdef list _open_with(self, Row row)
    cdef Row _keep(self, list z, double weight, bint own, bint waiting)
    @cython.locals(kept=Row)
    cdef double _spread(self, Py_ssize_t column)
    cdef bint _is_near(self, Row row, list spreads, double times)
