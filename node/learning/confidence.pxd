cimport cython
from libc cimport math

from .band cimport Band, ClusterBand
from .blend cimport Blend
from .extent cimport Extent
from .update cimport Inbox, Row

cdef double _STRANGER, _MOST_SAMPLES, UNKNOWN
cdef Py_ssize_t LONG, OWN_LONG


@cython.final
cdef class Confidence:
    cdef double _own_samples, samples
    cdef Extent _own_extent, extent
    cdef Band _band
    cdef ClusterBand _cluster_band
    cdef Py_ssize_t width

    cdef void note_learned(self, Row row, bint by_cluster) noexcept
    @cython.locals(next_error=double)
    cdef void note_errors(self, Blend blend, bint for_cluster) noexcept
    cdef void restart(self, bint belongs) noexcept
    cdef double excess(self, double[::1] values, Py_ssize_t at) noexcept
    cdef double half_width(self, Blend blend)
    cdef double _widest(self)
    cdef void write(self, double[::1] psi, Py_ssize_t at) noexcept
    cdef bint is_sound(self, Inbox inbox, Py_ssize_t entry, Py_ssize_t at) noexcept
    @cython.locals(nearby=double)
    cdef void pool(self, Inbox inbox, Py_ssize_t at) noexcept
