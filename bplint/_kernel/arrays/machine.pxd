cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t

ctypedef void (*Loop)(char**, cnp.npy_intp*, cnp.npy_intp*, void*) noexcept nogil  # of a ufunc


cpdef enum Code:
    # Each gives the coefficient k of its result. Only the first three have no operands.
    LOAD        # from the table, by runs
    FIXED       # the same from row 0, for a factor that is constant
    PICK        # from the table, by a list of slots
    SCALE       # α a + γ
    LINEAR      # α a + β b + γ
    TIMES       # a b, where b is constant
    PRODUCT     # a b
    MODULATE    # a b, where b is the one number in the slot `derivative` throughout
    QUOTIENT    # a / b
    FUNCTION    # a ufunc of a, or of a and b
    PAIR        # a and b in turn, as the parts of complex numbers
    SWAP        # the parts of each such number, exchanged
    LESS        # 1 if a < b, else 0
    LESS_EQUAL
    SELECT      # a if c else b
    EMIT        # a, to the runs of the output


cdef enum:
    BLOCK = 256  # numbers: some twenty registers of this length fit the fastest cache


cdef struct Instruction:
    int code
    int a, b, c              # the instructions that give its operands
    int register
    Py_ssize_t slot          # where in a row of the table its result is kept, or -1
    Py_ssize_t derivative    # the slot of a FUNCTION's derivative
    double alpha, beta, gamma
    const int64_t* runs      # rows of (count, slot, stride), or the slots of a PICK
    const int64_t* run       # the one that the next block starts in,
    Py_ssize_t used          # and how much of it lies before that block
    Loop loop
    void* data
    double* result           # of the present block


cdef struct Pass:
    # Where one run reads and writes.
    int k
    double* row           # row k of the table
    const double* state   # stands for its first `n_states` slots
    Py_ssize_t n_states
    double* output
    double factor         # on the output


cdef struct Stage:
    # A loop over `length` elements, or if it has no instructions, a call of a library.
    int first
    int end
    Py_ssize_t length


@cython.final
cdef class Machine:
    cdef readonly cnp.ndarray table
    cdef cnp.ndarray scratch
    cdef double* rows
    cdef double* registers
    cdef readonly Py_ssize_t stride, n_states, n_outputs
    cdef bint copies_state  # whether a library or a PICK reads it from the table
    cdef readonly int depth
    cdef Instruction* instructions
    cdef Stage* stages
    cdef int n_instructions, n_stages, n_registers
    cdef Py_ssize_t instruction_room, stage_room
    cdef list calls, kept

    cdef int run(self, int k, const double* state, double* output, double factor) except -1 nogil
    cdef int read_runs(self, Instruction* instruction, runs, Py_ssize_t length) except -1
