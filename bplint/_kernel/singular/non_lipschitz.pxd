from ..step.step cimport Step


cdef struct Hold:
    double width   # of the zone next to zero in which the base of the root stays
    double noise   # the rounding of that base
    bint divides   # whether the root is the denominator of a 0/0, as in v / |v|


cdef bint settle_on_zero(Step step, double leap) except -1 nogil
cdef int enclose_tolerance(Step step) except -1 nogil
cdef bint is_holding(Step step, int index, Hold* hold) except -1 nogil
cdef bint may_hold(Step step, int index) noexcept nogil
