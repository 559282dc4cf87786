cimport cython

from ..tape.graph cimport Graph, Term


cdef enum:
    # What moves a node, other than through a switch.
    BY_STATE = 1
    BY_PARAMETER = 2
    BY_TIME = 4


cdef struct Job:
    # Computes the octet of one node, or those of a block, and any partial derivatives.
    int op        # SUM stands for every linear operation
    int node
    int first     # a sum's terms, or the slot of the first partial derivative
    int count
    double constant


cdef struct Edge:
    # adjoints[target] += weight × values[factor] × adjoints[source]
    int source
    int target
    int factor    # or -1 for none
    double weight


cdef struct Edges:
    Edge* first
    Py_ssize_t count, room


cdef struct Jobs:
    Job* first
    Py_ssize_t count, room


cdef struct Slots:
    int* first
    Py_ssize_t count, room


@cython.final
cdef class Listing:
    cdef Graph graph
    cdef const double* values
    cdef char* moves
    cdef char* marks
    cdef char wanted
    cdef bint is_complete
    cdef dict matrices
    cdef int n_slots          # the nodes, and then partial derivatives and inner adjoints
    cdef Term* terms
    cdef Py_ssize_t n_terms, term_room
    cdef Jobs jobs, held_jobs  # last first
    cdef Edges inner          # those that lead to the state
    cdef Edges outer          # the others from varying nodes
    cdef Edges held           # those from held nodes
    cdef Slots varying        # the slots that have adjoints
    cdef Slots sinks          # the held nodes that `outer` leads to
    cdef Slots constants      # the held nodes whose values are read as octets

    cdef int make(self, const double* values, const int* roots, int count) except -1
