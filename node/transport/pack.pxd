cimport cython


cdef class Seat


@cython.final
cdef class Pack:
    cdef dict __dict__
    cdef dict _seats, _trunks, _fanouts
    cdef set _open_boards
    cdef object _ready, _routes, _parts
    cdef bint _called

    cdef void send(self, Seat seat, list outbox)
    cdef void _stir(self, Seat seat)
    @cython.locals(kind=int, seat=Seat)
    cdef void _deliver(self, fanout, bytes frame, key, now)


@cython.final
cdef class Seat:
    cdef dict __dict__
    cdef Pack _pack
    cdef public object step, tag
    cdef public bint ready
    cdef public double loss
