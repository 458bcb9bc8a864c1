cimport cython

from .moments cimport Moments, Solver
from .update cimport Inbox

cdef double TINY, _OUTLIER, _FLOOR, _SPARE, _SUSPECT_SAMPLES, _MOST_CONFLICT, _LAST_ERA
cdef Py_ssize_t _REVIEW_EVERY


@cython.final
cdef class Vetting:
    cdef Moments _theirs, _both
    cdef Solver _solver
    cdef Py_ssize_t width, _rounds
    cdef readonly double era
    cdef double _enough, _typical, _outlying_samples
    cdef bint is_outlier

    cdef void note_sample(self) noexcept
    cdef bint is_suspect(self) noexcept
    cdef void write(self, double[::1] psi, Py_ssize_t at, Moments lifetime) noexcept
    cdef bint is_sound(self, Inbox inbox, Py_ssize_t entry, Py_ssize_t at) noexcept
    cdef bint starts_era(self, Inbox inbox, Py_ssize_t at, Moments lifetime, Moments recent)
    @cython.locals(limit=double)
    cdef void _review(self, Inbox inbox, Py_ssize_t at, Moments lifetime, Moments recent)
    cdef double _typical_conflict(self, Inbox inbox, Py_ssize_t at, Moments mine)
    cdef double _conflict(self, Moments mine, Moments theirs) noexcept


cdef double _median(list values)
