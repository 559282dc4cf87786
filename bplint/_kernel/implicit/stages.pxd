cimport cython

from ..series.program cimport Program


cdef struct Instruction:
    int op
    int node
    int a
    int b


@cython.final
cdef class Stages:
    cdef Program program
    cdef double* values       # an octet for each node
    cdef Instruction* code    # the nodes that vary within a step
    cdef int* held            # those of their operands that do not
    cdef int n_code, n_held
    cdef double cost, stage_cost  # in nanoseconds: of a pass, and of each stage in it

    cdef void hold(self) noexcept nogil
    cdef int evaluate(self, int count) except -1 nogil
