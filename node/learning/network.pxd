cimport cython
from libc cimport math

from .gradient cimport RuleRows
from .trust cimport Trust
from .update cimport Inbox, Row, Update


@cython.final
cdef class NodeLearner:
    cdef readonly Update update
    cdef readonly Trust trust
    cdef readonly Py_ssize_t width
    cdef Py_ssize_t[::1] lenders
    cdef double[::1] lender_weights, psi
    cdef public bint awake
    cdef list rows, _spare_rows
    cdef readonly Inbox inside, outside

    @cython.locals(row=Row)
    cpdef Row add_row(self, double[::1] values, Py_ssize_t at, Py_ssize_t lender)


@cython.final
cdef class Learners:
    cdef Py_ssize_t _dimension
    cdef readonly object estimates, psi
    cdef double[:, ::1] _estimates
    cdef RuleRows _rule_rows
    cdef object _setting, _awake, _linearize
    cdef readonly object rule
    cdef public long long round
    cdef readonly list nodes

    @cython.locals(node=NodeLearner)
    cpdef void adapt(self)
    @cython.locals(node=NodeLearner)
    cpdef void combine(self)
    @cython.locals(
        node=NodeLearner, arrived=double[::1], start=Py_ssize_t, first=Py_ssize_t, is_imperfect=bint
    )
    cdef void _run(
        self, double[::1] readings, double[::1] samples, double[::1] ages, Py_ssize_t rows,
        double[:, ::1] estimates, double[:, ::1] notes,
    )
    cdef void _give_rows(
        self, NodeLearner node, double[::1] samples, Py_ssize_t start, Py_ssize_t rows, double age
    )
