cimport cython

from .update cimport Row

cdef Py_ssize_t _OPENING
cdef double TINY, _OPENING_SPREADS, _REACHES, _WIDENING, _CENTRE_RATE, _REACH_KEPT


@cython.final
cdef class Bounds:
    cdef Py_ssize_t _columns, opening
    cdef double[::1] reach, _centre
    cdef double _slack
    cdef list _first

    cdef list admit(self, Row row)
    @cython.locals(kept=Row)
    cdef list waiting(self)
    @cython.locals(most=double)
    cdef Py_ssize_t farthest_input(self, Row row) noexcept
    cdef void widen(self, Row row) noexcept
    cdef bint _test(self, Row row) noexcept
    cdef bint _contains(self, Row row) noexcept
    @cython.locals(kept=Row)
    cdef list _open_with(self, Row row)
    @cython.locals(kept=Row)
    cdef double _spread(self, Py_ssize_t column)
    cdef bint _is_near(self, Row row, list spreads, double times)
