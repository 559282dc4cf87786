cimport cython

from ..tape.graph cimport Graph, Term


cdef enum Recurrence:
    NO_SERIES
    FOLDED       # linear, and written out wherever it is used
    REPEATED     # a multiple of an earlier product
    GIVEN        # an input, or an output of a block
    GATHER       # linear, and kept because it is used more than once
    PRODUCT
    SQUARE
    QUOTIENT
    REAL_POWER
    CHAIN
    SCALE        # a product with a factor that is constant within the step
    RATIO        # a quotient by such a factor
    CHOICE
    WHOLE_BLOCK
    N_RECURRENCES


cdef enum IndicatorKind:
    SWITCH        # the operand of a switch
    EVENT
    SATURATION   # the argument of an exponential or a sigmoid
    POLE         # a denominator
    KINK         # the base of a root, or the argument of a logarithm
    PEAK         # the base of a high power


cdef struct Run:
    # `count` consecutive slots from `target` on: each is the sum of the same terms, one slot on.
    int target
    int count
    int first_term
    int n_terms


cdef struct Stage:
    # Gather the operands by runs, then apply one recurrence to `width` consecutive slots.
    # More than one result is padded to whole vectors.
    Recurrence recurrence
    int width
    int out
    int a
    int b
    int c
    int first_run
    int end_run
    int block
    Py_ssize_t factors  # where a linear solve keeps its factorisation


cdef struct Indicator:
    IndicatorKind kind
    int slot
    int node


@cython.final
cdef class Schedule:
    cdef Graph graph
    cdef const double* values
    cdef Stage* stages
    cdef Run* runs
    cdef Term* terms
    cdef Indicator* indicators
    cdef int* sources       # the node whose series each slot holds
    cdef char* used         # for each node, whether an output or a trace guard depends on it
    cdef int n_stages, n_runs, n_terms, n_indicators, n_switches, n_slots
    cdef int first_rate_run
    cdef Py_ssize_t factor_size
    cdef bint on_state_alone  # whether every indicator depends on the state, and none is an event
    cdef bint complete      # whether every node that varies has a series
    cdef double linear_work, convolutions
    cdef Py_ssize_t stage_room, run_room, term_room, indicator_room, slot_room


cdef Schedule make_schedule(Graph graph, const double* values, bint side_by_side=*)
