"""Which states each rate depends on, and groups of states that no rate shares."""

cimport numpy as cnp

from . cimport operations as ops
from .graph cimport FIRST_STATE, ON_STATE, VARIES, Graph, Node

import numpy as np

cnp.import_array()


def pattern(Graph graph not None, Py_ssize_t limit):
    """The Jacobian's pattern as CSR (indices, indptr), or None if it has over `limit` entries."""
    if graph.outputs == NULL or limit < 0:
        raise ValueError("The pattern needs a finished tape and a limit.")
    cdef int[::1] seen = np.full(graph.size, -1, np.intc), stack = np.empty(graph.size, np.intc)
    cdef int[::1] indices = np.empty(limit + 1, np.intc)
    cdef int[::1] indptr = np.zeros(graph.n_states + 1, np.intc)
    cdef Py_ssize_t count = 0, visits = 0, budget = 50 * (limit + graph.size)
    cdef int row, top, index, first, length, i
    cdef Node node
    for row in range(graph.n_states):
        top = push(graph, graph.outputs[row], row, &seen[0], &stack[0], 0)
        while top:
            top -= 1
            index = stack[top]
            node = graph.nodes[index]
            first, length = node.a, node.b if node.op == ops.SUM else 0
            if node.op == ops.INPUT:
                indices[count] = index - FIRST_STATE
                count += 1
            elif node.op == ops.BLOCK:
                first, length = graph.blocks[node.a].first_input, graph.blocks[node.a].n_inputs
            elif node.op != ops.SUM and node.op != ops.LOOKUP:
                top = push(graph, node.a, row, &seen[0], &stack[0], top)
                top = push(graph, node.b, row, &seen[0], &stack[0], top)
            for i in range(first, first + length):
                top = push(graph, graph.terms[i].index, row, &seen[0], &stack[0], top)
            visits += 1 + length
            if count > limit or visits > budget:
                return None
        indptr[row + 1] = count
    return np.asarray(indices[:count]).copy(), np.asarray(indptr)


cdef inline int push(Graph graph, int index, int row, int* seen, int* stack, int top) noexcept:
    cdef int flags = graph.nodes[index].flags
    if seen[index] == row or not (flags & ON_STATE and flags & VARIES):
        return top
    seen[index], stack[top] = row, index
    return top + 1


def colours(matrix):
    """Colour a square sparse matrix's columns greedily, so that no row has a colour twice."""
    by_row, by_column = matrix.tocsr(), matrix.tocsc()
    by_row.check_format()
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"The matrix must be square, not of shape {matrix.shape}.")
    cdef const Py_ssize_t[::1] columns = by_row.indices.astype(np.intp)
    cdef const Py_ssize_t[::1] row_starts = by_row.indptr.astype(np.intp)
    cdef const Py_ssize_t[::1] rows = by_column.indices.astype(np.intp)
    cdef const Py_ssize_t[::1] column_starts = by_column.indptr.astype(np.intp)
    cdef Py_ssize_t n = matrix.shape[0], column, i, j, colour
    result = np.full(n, n, np.intp)
    cdef Py_ssize_t[::1] colour_of = result, taken_for = np.full(n + 1, -1, np.intp)
    for column in range(n):
        for i in range(column_starts[column], column_starts[column + 1]):
            for j in range(row_starts[rows[i]], row_starts[rows[i] + 1]):
                taken_for[colour_of[columns[j]]] = column
        colour = 0
        while taken_for[colour] == column:
            colour += 1
        colour_of[column] = colour
    return result
