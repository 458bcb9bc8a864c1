from libc cimport math

from . cimport packed
from .record cimport TrackRecord


cdef class Tracked:
    cdef readonly object estimate, screened, psi_floats, psi_limit, score
    cdef object _inner
    cdef bint _saves_scope
    cdef TrackRecord _record
    cdef Py_ssize_t _dimension
    cdef double[::1] _values
