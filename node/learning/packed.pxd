cimport cython

from . cimport c_floats as floats

cdef Py_ssize_t _SHORT

@cython.locals(total=double)
cpdef double dot(bytes x, bytes y) except? -1
@cython.locals(i=Py_ssize_t, weight=double, vector=bytes)
cpdef bytes weighted_sum(list weights, list vectors)
cpdef bint within(bytes vector, double bound) except -1
cpdef void unpack_into(double[::1] target, bytes vector)
cpdef tuple score(sample, bytes w)
