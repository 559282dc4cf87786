# A switching function that is NaN has no series whose roots could be found. So if a switch depends
# on a function with a limited domain, each edge of that domain gets a switch of its own.

from libc.math cimport floor
from libc.stdlib cimport free

from . cimport operations as ops
from ..memory cimport zeroed
from .graph cimport VARIES, ZERO, Graph, Node


cdef enum:
    USED = 1
    DECIDES = 2  # some switch depends on it
    TESTED = 4   # isnan or isfinite does, so that an overflow counts too
    DIVIDES = 8  # a denominator does, so that an underflow can give 0/0


cdef inline int switch_at_edges(Graph graph, const double* outputs, Py_ssize_t count) except -1:
    cdef int last = graph.size - 1, i
    while last and not ops.is_switch(graph.nodes[last].op):
        last -= 1
    if not last:
        return 0
    cdef double[2] edges
    cdef int n_edges, switch
    cdef char* marks = <char*>zeroed(graph.size, 1)
    try:
        for i in range(count):
            marks[<int>outputs[i]] = USED
        for i in range(graph.n_trace_guards):
            marks[graph.trace_guards[i].index] = USED
        for i in range(graph.size - 1, 0, -1):
            if not marks[i]:
                continue
            mark_operands(graph, i, marks)
            n_edges = edges_of(graph, i, marks[i], edges) if marks[i] & DECIDES else 0
            if n_edges:
                # Only a switch that is used gets an indicator. So a trace guard uses this one,
                # through a node whose value is 1 on either side.
                switch = graph.from_table(ops.SEARCH, graph.nodes[i].a, edges, n_edges)
                graph.hold(graph.node(ops.ALIAS, graph.number(1), switch, 0))
    finally:
        free(marks)
    return 0


cdef inline void mark_operands(Graph graph, int index, char* marks) noexcept:
    cdef Node node = graph.nodes[index]
    cdef char mark = marks[index]
    cdef int first = node.a, count = node.b, i
    if ops.is_switch(node.op):
        mark |= DECIDES
    elif node.op == ops.ALIAS and node.b == ZERO:
        mark |= TESTED
    if node.op == ops.BLOCK:
        first, count = graph.blocks[node.a].first_input, graph.blocks[node.a].n_inputs
    if node.op == ops.SUM or node.op == ops.BLOCK:
        for i in range(first, first + count):
            marks[graph.terms[i].index] |= mark
    elif node.op > ops.INPUT:
        marks[node.a] |= mark
        if node.op <= ops.SELECT:
            marks[node.b] |= mark
            marks[node.c] |= mark
        if node.op == ops.DIVIDE:
            marks[node.b] |= DIVIDES


cdef inline int edges_of(Graph graph, int index, char mark, double* edges) noexcept:
    """The values of its operand at which a node turns NaN or infinite, and their number."""
    cdef Node node = graph.nodes[index]
    cdef int op = node.op
    if not node.flags & VARIES:
        return 0
    if op == ops.SQRT or op == ops.LOG or op == ops.POWER and (
            graph.nodes[node.b].flags or graph.values[node.b] != floor(graph.values[node.b])):
        edges[0] = 0
        return not is_square(graph, node.a, 3)
    if op == ops.LOG1P or op == ops.ARCCOSH:
        edges[0] = -1 if op == ops.LOG1P else 1
        return 1
    if op == ops.ARCSIN or op == ops.ARCCOS or op == ops.ARCTANH:
        edges[0], edges[1] = -1, 1.0000000000000002
        return 2
    if mark & TESTED and (op == ops.EXP or op == ops.EXPM1):
        edges[0] = -745.1332191019411 if mark & DIVIDES else 709.7827128933841
        edges[1] = 709.7827128933841
        return 2 if mark & DIVIDES else 1
    if mark & TESTED and (op == ops.SINH or op == ops.COSH):
        edges[0], edges[1] = -710.4758600739439, 710.475860073944
        return 2
    return 0


cdef inline bint is_square(Graph graph, int index, int depth) noexcept:
    """Whether a node is plainly a sum of squares."""
    cdef Node node = graph.nodes[index]
    cdef int i
    if depth and node.op == ops.ADD:
        return is_square(graph, node.a, depth - 1) and is_square(graph, node.b, depth - 1)
    if depth and node.op == ops.SUM:
        for i in range(node.a, node.a + node.b):
            if graph.terms[i].weight < 0 or not is_square(graph, graph.terms[i].index, depth - 1):
                return False
        return True
    if node.op == ops.CONSTANT:
        return graph.values[index] >= 0
    return node.op == ops.MULTIPLY and node.a == node.b
