cimport cython
from libc cimport math

@cython.locals(squares=double)
cpdef void linearize(double[::1] w, double[::1] z) noexcept
