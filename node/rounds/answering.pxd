cdef class Answering:
    cdef dict __dict__
    cdef public object ledger, age, learners_error
    cdef object _scored, _clip, _rejected_in_a_row
