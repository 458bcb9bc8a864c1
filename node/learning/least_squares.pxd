cimport cython
from libc cimport math

from .blend cimport Blend
from .confidence cimport Confidence
from .fits cimport Fits
from .pull cimport Pull
from .rare cimport RareRows
from .screen cimport Screen
from .update cimport Inbox, Row, Update
from .vetting cimport Vetting

cdef int _WARMING
cdef double UNKNOWN


cdef class LeastSquares(Update):
    cdef Fits _fits
    cdef Blend _blend
    cdef Screen _screen
    cdef RareRows _rare
    cdef Vetting _vetting
    cdef bint _has_inputs, _had_rows
    cdef Pull _pull
    cdef Confidence _confidence
    cdef Py_ssize_t _long_model, _blend_at, _pull_at, _confidence_at, _screen_at, _vetting_at

    cpdef void assess(self, double[::1] values, Py_ssize_t at)
    cdef bint _is_usable(self) noexcept
    cdef bint _is_warming(self, double[::1] values, Py_ssize_t at)
    @cython.locals(row=Row, admitted=Row)
    cdef void adapt(self, list rows, Inbox outside, double[::1] psi)
    @cython.locals(error=double)
    cdef void _screen_and_learn(self, Screen screen, Row row)
    cdef void _admit_if_rare(self, Screen screen, Row row)
    cdef void _learn(self, Row row, bint accepted, bint plausible) noexcept
    cdef void _add_to_fits(self, Row row, bint accepted) noexcept
    cdef bint _is_outlier(self) noexcept
    cdef bint _belongs(self) noexcept
    cdef void _write(self, double[::1] psi)
    cdef void combine(self, Inbox inside)
    cdef bint _is_sound(self, Inbox inside, Py_ssize_t entry)
    cdef void _pool(self, Inbox inside)
    cdef list _waiting_rows(self)
    @cython.locals(row=Row)
    cdef void _solve_with_waiting_rows(self)
    cdef bint implied(self, Inbox inside, Py_ssize_t entry, double[::1] w)
    cpdef bint screened(self)
    cpdef bint is_suspect(self)
