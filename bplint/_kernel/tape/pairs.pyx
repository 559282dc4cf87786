"""Recognises a tape of smooth forces between all pairs, written with whole arrays."""

from libc.stdlib cimport free

from . cimport operations as ops
from ..memory cimport zeroed
from .graph cimport FIRST_STATE, TIME, Graph, Node

cdef enum:
    NODES_A_STATE = 60  # a stencil or a reaction network has far fewer
    INTERPRETED = 30    # the cost of an operation on a scalar, in elements of an array

# What a node follows: nothing, the node of one state, or these. The lowest prevails in a mixture.
cdef enum:
    NOTHING = 0
    SEVERAL = -1
    CLOCK = -2


def is_smooth_in_pairs(Graph graph not None):
    """Whether it is such a tape, with no switch and no pulse in time or in a single state."""
    if graph.n_trace_guards or graph.size < <Py_ssize_t>NODES_A_STATE * graph.n_states:
        return False
    cdef int* follows = <int*>zeroed(graph.size, sizeof(int))
    cdef int i, watched, elementwise = 0
    cdef Node node
    try:
        follows[TIME] = CLOCK
        for i in range(FIRST_STATE, FIRST_STATE + graph.n_states):
            follows[i] = i
        for i in range(FIRST_STATE + graph.n_states, graph.size):
            node = graph.nodes[i]
            follows[i], watched = followed(graph, node, follows), follows[watched_operand(node)]
            if ops.is_switch(node.op) and follows[i] or watched not in (NOTHING, SEVERAL):
                return False
            elementwise += node.op > ops.INPUT and node.op != ops.SUM and node.op != ops.RESULT
    finally:
        free(follows)
    return graph.size > <Py_ssize_t>INTERPRETED * (elementwise - graph.n_in_bulk)


cdef inline int watched_operand(Node node) noexcept:
    if node.op == ops.DIVIDE or node.op == ops.HIGH_POWER:
        return node.b
    return node.a if ops.saturates(node.op) or node.op in (ops.SQRT, ops.POWER, ops.LOG) else 0


cdef inline int followed(Graph graph, Node node, const int* follows) noexcept:
    cdef int first = node.a, count = node.b, result = NOTHING, i
    if node.op == ops.BLOCK:
        first, count = graph.blocks[node.a].first_input, graph.blocks[node.a].n_inputs
    if node.op == ops.SUM or node.op == ops.BLOCK:
        for i in range(first, first + count):
            result = mixed(result, follows[graph.terms[i].index])
        return result
    if node.op <= ops.INPUT or node.op == ops.SUBTRACT and node.a == node.b:
        return NOTHING
    if node.op <= ops.SELECT:
        return mixed(follows[node.a], mixed(follows[node.b], follows[node.c]))
    return follows[node.a]


cdef inline int mixed(int a, int b) noexcept:
    if a == NOTHING or b == NOTHING or a == b:
        return a or b
    return min(a, b, SEVERAL)
