from ..series.program cimport Program


cdef struct Range:
    double low
    double high
    double doubt   # how much of its width may come from the suspects
    bint suspect   # whether the node is one: a term that samples of the step may not show


cdef enum Inquiry:
    ACCUSE       # choose the suspects anew: the nodes that are not resolved in this box
    SUSPECTS     # doubt them all
    UNRESOLVED   # doubt only those that are still not resolved


cdef int enclose(Program program, Range* ranges, double* work, Inquiry inquiry) except -1 nogil
