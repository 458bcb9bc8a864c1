cimport cython

from .codec cimport Codec
from .exchange cimport Exchange
from .neighbours cimport Neighbour, Neighbours

cdef int ESTIMATE, PSI, SAMPLE, _BURST
cdef object _JOINING, _BETWEEN, _ADAPTING, _COMBINING


cdef class Rounds:
    cdef dict __dict__
    cdef Exchange _exchange
    cdef readonly Codec codec
    cdef readonly Neighbours neighbours
    cdef readonly list outbox, results, notices
    cdef public object phase, round, pace, learner, source, board, answering
    cdef public double wake_at
    cdef public bint paused
    cdef object _heartbeats, _last, _earliest, _turn, _answer, _psi
    cdef double _due, _adapt_by, _combine_by, _finish_by
    cdef bint _has_learned

    @cython.locals(kind=int)
    cpdef bint receive(self, bytes frame, key, double now) except -1
    @cython.locals(held=dict)
    cpdef bint accept(self, Neighbour neighbour, int kind, round, bytes value, double now) except -1
    @cython.locals(wake=double)
    cpdef void advance(self, double now)
    @cython.locals(due=double)
    cdef double _begin(self, double now) except? -1
    cdef double _adapt(self, double now) except? -1
    cdef double _combine(self, double now) except? -1
