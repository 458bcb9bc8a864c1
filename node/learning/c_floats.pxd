# What compiled code has in place of these names of floats.py.

cdef enum:
    LONGEST_LOOP = 1 << 30


cdef inline double* in_bytes(char* raw) noexcept:
    return <double*> raw
