cimport cython
from libc cimport math

from . cimport packed


@cython.final
cdef class Lms:
    cdef public bytes estimate
    cdef readonly Py_ssize_t psi_floats
    cdef double _mu
    cdef bint _normalized
    cdef list _a, _c, _pulled

    @cython.locals(c=double, d=double, norm=double)
    cpdef bytes adapt(self, sample, shared, outside, round=*, age=*)


cdef list _own_where_missing(bytes own, others)
