cimport cython

from .update cimport Row

cdef Py_ssize_t _SNAPSHOTS
cdef double _COPY_EVERY, _DELAY_KEPT


@cython.final
cdef class Past:
    cdef Py_ssize_t count, dimension, _newest
    cdef double[:, ::1] models, _copy, _old_copy, _snapshots
    cdef double[::1] next_errors, later_errors, _taken, _half_widths
    cdef double _samples, _copy_due, _round, _delay, half_width, given_half_width
    cdef bint _has_changed
    cdef Py_ssize_t _usable_copies

    cdef void set_model(self, Py_ssize_t model, double[::1] w) noexcept
    cdef void score(self, Row row) noexcept
    cdef Py_ssize_t _snapshot_of(self, double round) noexcept
    @cython.locals(error=double)
    cdef void _errors(
        self, double[:, ::1] models, Py_ssize_t first, double[::1] z, double[::1] errors
    ) noexcept
    cdef double later_error(self, Py_ssize_t model) noexcept
    cdef void end_round(self, double half_width, bint has_news, bint is_usable) noexcept
    cdef bint _has_room(self) noexcept
    cdef void _transfer(
        self, double[:, ::1] source, double[:, ::1] target, Py_ssize_t first
    ) noexcept
