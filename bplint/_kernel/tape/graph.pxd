cimport cython

from .blocks cimport Block


cpdef enum Dependence:
    VARIES = 1        # changes within a step, so it has a series
    JUMPS = 2         # depends on a switch
    ON_STATE = 4
    ON_PARAMETER = 8


cdef enum:
    ZERO = 0          # the first nodes of every graph
    TIME = 1
    FIRST_STATE = 2
    MEMO_SIZE = 1024
    RECENT_GUARDS = 4  # the latest trace guards, which are searched for a repeated decision
    BULK = 64         # elements, from which NumPy's time for an operation is not all overhead


cdef struct Node:
    int a
    int b
    int c
    short op
    short flags


cdef struct Term:
    int index
    double weight


@cython.final
cdef class Graph:
    cdef Node* nodes
    cdef double* values      # at the point where the graph was recorded
    cdef Term* terms         # of sums, and the operands of blocks
    cdef Term* trace_guards  # nodes, with the values that the recorded branch needs of them
    cdef double* tables
    cdef Block* blocks
    cdef int* outputs        # the rates, then the events
    cdef readonly int size, n_states, n_parameters, n_events, n_trace_guards
    cdef int n_terms, n_tables, n_blocks
    cdef Py_ssize_t node_room, value_room, term_room, guard_room, table_room, block_room
    cdef Py_ssize_t work_size
    cdef list payloads
    cdef int n_in_bulk       # nodes of elementwise operations on long arrays
    cdef int[MEMO_SIZE] memo

    cdef int check(self, double index) except -1
    cdef int make_room(self, Py_ssize_t nodes, Py_ssize_t terms) except -1
    cdef int append(self, int op, int a, int b, int c, int flags) except -1
    cdef int number(self, double value) except -1
    cdef int from_table(self, int op, int x, const double* entries, Py_ssize_t count) except -1
    cdef int hold(self, int node) except -1
    cdef int node(self, int op, int a, int b, int c) except -1
    cdef int shared(self, int op, int a, int b, int c) except -1
    cdef int simplified(self, int op, int a, int b, int c) except -2
    cdef int power(self, int a, int b) except -1
    cdef int derivative(self, int op, int x, int w) except -1
    cdef int evaluate(self, double* values, double* work, bint frozen) except -1 nogil
    cdef int run_block(self, int node, double* values, double* work) except -1 nogil
