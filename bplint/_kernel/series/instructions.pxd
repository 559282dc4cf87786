from ..tape.graph cimport Graph
from .schedule cimport Schedule


cdef struct Instruction:
    # One operation for `count` consecutive nodes from `out` on.
    short op
    char a_step  # 1 if the operands are consecutive too, and 0 if all have the same one
    char b_step
    int count
    int out
    int a
    int b


cdef struct Code:
    Instruction* first
    int count
    int n_values  # those that give the outputs and the indicators; only series need the rest
    Py_ssize_t room


cdef int translate(Code* code, Schedule plan) except -1
cdef int run(const Instruction* instruction, const Instruction* end, Graph graph, double* values,
             double* work, bint frozen) except -1 nogil
