cimport cython

from .codec cimport Codec
from .neighbours cimport Neighbour

cdef int PSI, SAMPLE


@cython.final
cdef class Exchange:
    cdef dict __dict__
    cdef readonly list outbox
    cdef readonly Codec codec
    cdef readonly Neighbour awaited
    cdef readonly object board
    cdef object _node

    @cython.locals(sent=dict)
    cpdef void send(self, int kind, round, bytes vector)
    @cython.locals(neighbour=Neighbour, lockstep=bint)
    cdef list gather(self, int kind, round, list neighbours, pace, bint patient)
    @cython.locals(neighbour=Neighbour)
    cdef bint awaits(self, int kind, round, list neighbours, pace) except -1
    @cython.locals(held=dict)
    cdef bytes _take(self, int kind, round, Neighbour neighbour, bint lockstep)
