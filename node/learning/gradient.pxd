cimport cython

from .screen cimport Screen
from .update cimport Inbox, Row, Update

cdef double _MOST_WEIGHT


@cython.final
cdef class RuleRows:
    cdef Py_ssize_t _size, _first_rows
    cdef readonly Py_ssize_t count
    cdef readonly object all_z, all_weights, all_nodes
    cdef double[:, ::1] _z
    cdef double[::1] _weights
    cdef Py_ssize_t[::1] _nodes

    cdef void clear(self) noexcept
    cdef void put(self, Py_ssize_t k, Row row, bint is_first)


cdef class Gradient(Update):
    cdef RuleRows _rows
    cdef Py_ssize_t _k, _rule_width
    cdef Screen _screen

    @cython.locals(row=Row, has_own=bint)
    cdef void adapt(self, list rows, Inbox outside, double[::1] psi)
    @cython.locals(error=double)
    cdef bint _passes(self, Screen screen, Row row)
    cdef void combine(self, Inbox inside)
    cpdef bint screened(self)
    cpdef bint is_suspect(self)
