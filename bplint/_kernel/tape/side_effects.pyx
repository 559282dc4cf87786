"""Further calls of `fun` on a tape, which show what its first call left for them to read."""

cimport cython
cimport numpy as cnp

from . cimport operations as ops
from .graph cimport ON_STATE, VARIES, Graph
from ..memory cimport as_doubles, doubles, new_vector

cnp.import_array()

cdef enum:
    EARLIER = 1 << 12  # a flag beside those of Dependence, which nodes inherit in the same way


@cython.final
cdef class SideEffectAnalysis:
    """Tells each call's nodes from earlier ones. After `undo`, the graph may only be finished."""

    cdef Graph graph
    cdef int size, n_terms, n_trace_guards, n_tables, n_blocks

    def __cinit__(self, Graph graph not None):
        graph.make_room(0, 0)
        self.graph, self.size, self.n_terms = graph, graph.size, graph.n_terms
        self.n_trace_guards = graph.n_trace_guards
        self.n_tables, self.n_blocks = graph.n_tables, graph.n_blocks

    def inputs(self, values):
        """Mark all that varies so far, and give new nodes for the time and then the state."""
        cdef cnp.ndarray given = as_doubles(values)
        cdef cnp.ndarray result = new_vector(cnp.PyArray_SIZE(given), cnp.NPY_DOUBLE)
        cdef int i, node
        for i in range(self.graph.size):
            if self.graph.nodes[i].flags & VARIES:
                self.graph.nodes[i].flags |= EARLIER
        for i in range(cnp.PyArray_SIZE(given)):
            node = self.graph.append(ops.INPUT, 0, 0, 0, VARIES | ON_STATE if i else VARIES)
            self.graph.values[node], doubles(result)[i] = doubles(given)[i], node
        return result

    def recalls(self, nodes):
        """Whether any of these nodes depends on a marked one."""
        return bool(self.graph.dependence(nodes) & EARLIER)

    def margins(self, int start, int end):
        """The arguments of the switches among these nodes."""
        cdef list found = []
        cdef int i
        for i in range(max(start, 0), min(end, self.graph.size)):
            if ops.is_switch(self.graph.nodes[i].op):
                found.append(self.graph.nodes[i].a)
        return found

    def undo(self):
        cdef Graph graph = self.graph
        graph.make_room(0, 0)
        graph.size, graph.n_terms = self.size, self.n_terms
        graph.n_trace_guards = self.n_trace_guards
        graph.n_tables, graph.n_blocks = self.n_tables, self.n_blocks
        cdef int i
        for i in range(self.size):
            graph.nodes[i].flags &= ~EARLIER
