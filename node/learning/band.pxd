cimport cython
from libc cimport math

from .update cimport Inbox

cdef double _NEXT_MEMORY, _LATER_MEMORY, _GAIN, _MOST_SCALES, _LONG_RUN_SHARE, _OVERDUE
cdef double _GAP_RATE, _CLUSTER_ERRORS, _CLUSTER_RATE, _LARGEST


@cython.final
cdef class Width:
    cdef double _misses, _memory, count, _recent, _long_run, _factor

    cpdef double half_width(self) noexcept
    cpdef void note(self, double error, double given) noexcept


@cython.final
cdef class Pace:
    cdef double seen, idle, gap

    cdef void note_sample(self) noexcept
    cdef double gaps_waited(self) noexcept
    cdef double between(self, double next, double later) noexcept


@cython.final
cdef class Band:
    cdef Width next, later

    cdef void note(self, double next_error, double later_error, double given) noexcept


@cython.final
cdef class ClusterBand:
    cdef Band here
    cdef double _weight, _next, _later

    cdef void note(self, double next_error, double later_error) noexcept
    cdef bint is_known(self) noexcept
    cdef double next(self) noexcept
    cdef double later(self) noexcept
    cdef double leaning_on(self, double own, double errors, double cluster) noexcept
    cdef void clear(self) noexcept
    cdef void write(self, double[::1] psi, Py_ssize_t at) noexcept
    cdef bint is_sound(self, Inbox inbox, Py_ssize_t entry, Py_ssize_t at) noexcept
    cdef void pool(self, Inbox inbox, Py_ssize_t at) noexcept
