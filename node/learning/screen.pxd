cimport cython

from .bounds cimport Bounds
from .update cimport Inbox, Row

cdef double TINY, _SAMPLE_LIMIT, _NODE_LIMIT, _CALM_LIMIT, _MEDIAN_STEP, _RECENT_RATE, _FLOOR
cdef double _ROUNDING
cdef double _ALARM_RATE, _ALARM, _UNEASE, _GROWTH, _SUSPECT_LIMIT, _COUNT_KEPT, _SUSPECT, _CLEARED


@cython.final
cdef class Screen:
    cdef Py_ssize_t _dimension, _unjudged
    cdef Bounds bounds
    cdef bint screened, plausible, suspect, _last_failed
    cdef double _inverse_median, _alarm, _recent_error, _bad_samples, _last_output, _resolution

    cdef double usual_error(self) noexcept
    cdef bint judges_errors(self) noexcept
    cdef double error_limit(self) noexcept
    cdef void _follow_resolution(self, Row row) noexcept
    cdef bint is_ordinary(self, Row row, double error) noexcept
    cdef bint accepts(self, Row row, double error) noexcept
    cdef void _follow_median(self, double error) noexcept
    cdef void _raise_alarm(self, double error, double usual) noexcept
    cdef void _review_suspicion(self, double usual) noexcept
    cdef void _count_down(self) noexcept
    cdef void write(self, double[::1] psi, Py_ssize_t at) noexcept
    cdef bint is_sound(self, Inbox inbox, Py_ssize_t entry, Py_ssize_t at) noexcept
    cdef void pool(self, Inbox inbox, Py_ssize_t at) noexcept
