cpdef enum BlockKind:
    MATRIX    # a constant dense matrix times each of `lines` vectors
    SOLVE     # a square matrix and `lines` right-hand sides, to the solutions
    LINEAR    # a linear Python function, applied to each coefficient
    VALUES    # a Python function that gives values; the tape has their series elsewhere
    FORCING   # a Python function of time whose series is unknown


cdef struct Block:
    BlockKind kind
    int first_input  # where its operands start among the graph's terms
    int n_inputs
    int n_outputs
    int lines
    void* payload    # the matrix's numbers, or the function


cdef Py_ssize_t workspace(const Block* block) noexcept nogil
cdef int apply_block(const Block* block, double* inputs, double* outputs) except -1 nogil
cdef void solve_coefficient(const Block* block, const double* inputs, double* outputs,
                            Py_ssize_t stride, int k, double* factors) noexcept nogil
