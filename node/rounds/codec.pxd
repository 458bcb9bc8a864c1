cimport cython

from ..learning cimport packed

cdef int HEARTBEAT, NOTICE, PSI, VERSION
cdef Py_ssize_t _HEADER_BYTES


@cython.final
cdef class Codec:
    cdef object _run, _sender
    cdef list _sizes, _bounds

    cpdef bytes value(self, int kind, round, bytes vector)
    @cython.locals(kind=int, body=object)
    cpdef tuple decode(self, bytes frame)
