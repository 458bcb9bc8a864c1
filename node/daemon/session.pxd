cimport cython

from ..rounds.order cimport Rounds


@cython.final
cdef class Session:
    cdef dict __dict__
    cdef readonly Rounds rounds
    cdef public object backlog, stirred
    cdef object _links, _inbox, _publish, _last_answer
    cdef str _stage
    cdef double _armed_for

    @cython.locals(now=double, until=double, wait=double)
    cdef void _hold_loop(self, inbox)
    cdef void _advance(self)
