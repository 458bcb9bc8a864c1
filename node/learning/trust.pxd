cimport cython

from .borrowing cimport Borrowing
from .evidence cimport Evidence
from .frozen cimport Frozen
from .opinion cimport Opinion
from .summary cimport Stack, Summary
from .update cimport Inbox, Row, Update

cdef double _NOISY, _FALSE, _FROZEN_AUTHORITY, _WOBBLES


@cython.final
cdef class Trust:
    cdef Update _update
    cdef Evidence _evidence
    cdef Frozen frozen
    cdef Borrowing _borrowing
    cdef Summary _summary, _own_summary
    cdef Py_ssize_t width
    cdef readonly list opinions
    cdef double _apart, _together
    cdef Stack _stack
    cdef double[::1] _own_w, _their_w, _step, _zeros

    @cython.locals(first=Row)
    cdef void learn(self, list rows, Inbox inside, double[::1] psi)
    @cython.locals(opinion=Opinion)
    cdef void weigh(self, Inbox inside)
    cdef double _judge(self, Opinion opinion, Inbox inside, Py_ssize_t entry)
