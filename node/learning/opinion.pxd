cimport cython

from .summary cimport Summary

cdef double _DISTRUSTED, _SHUNNED


@cython.final
cdef class Opinion:
    cdef Summary summary
    cdef readonly bint agrees, agreed, trusted, shunned, offers
    cdef double _bad_rounds

    cdef void note_round(self, bint good) noexcept
