from ..tape.graph cimport Graph


cdef class Recording:
    cdef readonly Graph graph
    cdef public bint live
    cdef public bint by_rules  # whether every operation must reach the rules, with no short cut
    cdef public int depth, object_limit
    cdef readonly list switches
    cdef readonly object left_in_state


cdef object natively(Recording tape, ufunc, tuple operands)
