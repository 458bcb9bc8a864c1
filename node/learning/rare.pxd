cimport cython

from .moments cimport Moments, Solver
from .screen cimport Screen
from .update cimport Row


@cython.final
cdef class RareRows:
    cdef Py_ssize_t _dimension
    cdef Moments _trial
    cdef Solver _solver
    cdef list _rows

    cdef list vouched_for(self, Row row, Screen screen, Moments fit)
    @cython.locals(row=Row)
    cdef bint _are_explained(self, list rows, Screen screen, Moments fit)
