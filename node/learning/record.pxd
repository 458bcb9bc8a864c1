cimport cython
from libc cimport math

from .band cimport Band, Pace
from .extent cimport Extent
from .past cimport Past
from .update cimport Row

cdef int _WARMING
cdef double UNKNOWN


@cython.final
cdef class TrackRecord:
    cdef Py_ssize_t _dimension
    cdef bint _has_inputs
    cdef object _linearize
    cdef Past _past
    cdef Band _band
    cdef Pace _pace
    cdef Extent _extent
    cdef Row _row
    cdef double[::1] _w
    cdef double _steps
    cdef readonly int status
    cdef readonly double half_width

    cpdef void assess(self, double[::1] values, Py_ssize_t at)
    cpdef void learn(self, double[::1] values, Py_ssize_t at, double age)
    @cython.locals(moved=bint)
    cpdef void end_round(self, double[::1] estimates, Py_ssize_t at)
    @cython.locals(at=Py_ssize_t, rounds=Py_ssize_t, rows=Py_ssize_t)
    cpdef void replay(
        self, double[::1] x, double[::1] z, double[::1] ages, double[::1] estimates,
        double[:, ::1] assessed,
    )
