"""The part of a tape that is a polynomial between the knots of a table. See thinning.py."""

cimport cython
cimport numpy as cnp
from libc.math cimport floor
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from . cimport operations as ops
from .edges cimport USED, mark_operands
from .graph cimport JUMPS, MEMO_SIZE, VARIES, Graph, Node
from ..memory cimport as_doubles, as_sized, doubles, new_vector, zeroed
from .stretches cimport (
    EXACT_DEGREE,
    SHORTEST,
    SMOOTH_DEGREE,
    Table,
    longest_exact,
    longest_smooth,
    write,
)
from .values cimport value_of

import numpy as np

cnp.import_array()

cdef enum:
    OTHER = -1  # the degree of a node that is no polynomial


def table_switches(Graph graph not None):
    """The switches that count or search."""
    return [i for i in range(graph.size)
            if graph.nodes[i].op in (ops.FLOOR, ops.SEARCH)
            and graph.nodes[graph.nodes[i].a].flags & VARIES]


cdef struct Note:
    int degree
    bint on_switch
    bint result  # whether the rest of the tape uses it


@cython.final
cdef class Pieces:
    """What an unfinished graph computes from one switch, and from the variable that moves it.

    `degrees` are those of the results. The knots of a FLOOR have no end: it `is_open`.
    """

    cdef Graph graph
    cdef cnp.ndarray outputs
    cdef Note* notes
    cdef int* members  # the nodes to evaluate, in order
    cdef int switch, root, size, start
    cdef list results
    cdef readonly int operand, longest, work
    cdef readonly bint is_open
    cdef readonly list degrees

    def __cinit__(self, Graph graph not None, int switch, outputs):
        cdef Node node = graph.nodes[graph.check(switch)]
        if node.op != ops.FLOOR and node.op != ops.SEARCH:
            raise ValueError(f"Node {switch} is not the switch of a table.")
        self.graph, self.switch, self.size = graph, switch, graph.size
        self.outputs, self.operand, self.is_open = as_doubles(outputs), node.a, node.op == ops.FLOOR
        self.root, self.longest = graph.affine(node.a)[0], 0 if self.is_open else node.c
        self.notes = <Note*>zeroed(graph.size, sizeof(Note))
        self.members = <int*>zeroed(graph.size, sizeof(int))
        cdef int i
        for i in range(self.size):
            self.classify(i)
        self.find_results()

    def __dealloc__(self):
        free(self.notes)
        free(self.members)

    cdef void classify(self, int index) noexcept:
        cdef Node node = self.graph.nodes[index]
        cdef Note* note = &self.notes[index]
        cdef int i
        if not node.flags or index == self.root or index == self.switch:
            note.degree, note.on_switch = index == self.root, index == self.switch
            return
        if node.op == ops.SUM:
            for i in range(node.a, node.a + node.b):
                inherit(note, self.notes[self.graph.terms[i].index])
        elif ops.ADD <= node.op <= ops.SQRT or node.op == ops.SELECT:
            for i in (node.a, node.b, node.c):
                inherit(note, self.notes[i])
        elif node.op == ops.LOOKUP or node.op >= ops.POSITIVE:
            inherit(note, self.notes[node.a])
        else:
            note.degree = OTHER
        if note.degree <= 0:
            return
        if node.op == ops.MULTIPLY:
            note.degree = self.notes[node.a].degree + self.notes[node.b].degree
        elif not (node.op in (ops.ADD, ops.SUBTRACT, ops.SUM)
                  or node.op == ops.DIVIDE and not self.notes[node.b].degree
                  or node.op == ops.SELECT and not self.notes[node.c].degree):
            note.degree = OTHER
        if note.degree > EXACT_DEGREE:
            note.degree = OTHER

    cdef int find_results(self) except -1:
        cdef Graph graph = self.graph
        cdef char* outside = <char*>zeroed(2 * <Py_ssize_t>self.size, 1)
        cdef char* needed = outside + self.size
        cdef int i
        try:
            for i in range(cnp.PyArray_SIZE(self.outputs)):
                outside[graph.check(doubles(self.outputs)[i])] = USED
            for i in range(graph.n_trace_guards):
                outside[graph.trace_guards[i].index] = USED
            for i in range(self.size - 1, self.root, -1):
                if self.notes[i].degree != OTHER and self.notes[i].on_switch:
                    self.notes[i].result = outside[i]
                    needed[i] |= outside[i]
                elif outside[i]:
                    mark_operands(graph, i, outside)
                if needed[i] and graph.nodes[i].flags and i != self.switch:
                    mark_operands(graph, i, needed)
            for i in range(self.root + 1, self.size):
                if needed[i] and graph.nodes[i].flags and i != self.switch:
                    self.members[self.work] = i
                    self.work += 1
                    if graph.nodes[i].op == ops.LOOKUP and self.is_open:
                        self.longest = max(self.longest, graph.nodes[i].c)
        finally:
            free(outside)
        self.results = [i for i in range(self.size) if self.notes[i].result]
        self.degrees = [self.notes[i].degree for i in self.results]
        return 0

    def knots(self):
        """The distinct knots, and the value of the switch below, between and above them."""
        cdef Node node = self.graph.nodes[self.switch]
        cdef double here = floor(self.graph.values[node.a])
        if self.is_open:
            labels = here + np.arange(-self.longest - 1, self.longest + 2)
            return labels[1:], labels
        cdef cnp.ndarray knots = new_vector(node.c, cnp.NPY_DOUBLE)
        cdef cnp.ndarray counts = new_vector(node.c + 1, cnp.NPY_DOUBLE)
        cdef const double* table = self.graph.tables + node.b
        cdef int i, n = 0
        doubles(counts)[0] = 0
        for i in range(node.c):
            n += i == 0 or table[i] != table[i - 1]
            doubles(knots)[n - 1], doubles(counts)[n] = table[i], i + 1
        return knots[:n], counts[:n + 1]

    def sample(self, labels, points):
        """[result, j, k] is its value at points[j, k], with the switch at labels[k]."""
        cdef Graph graph = self.graph
        cdef cnp.ndarray pieces = as_doubles(labels)
        cdef Py_ssize_t n = cnp.PyArray_SIZE(pieces), count = len(points) * n, j, i
        cdef cnp.ndarray x = as_sized(points, count, cnp.NPY_DOUBLE)
        cdef cnp.ndarray wanted = as_doubles(self.results)
        cdef cnp.ndarray samples = new_vector(len(self.results) * count, cnp.NPY_DOUBLE)
        cdef cnp.ndarray scratch = new_vector(self.size, cnp.NPY_DOUBLE)
        cdef double* v = doubles(scratch)
        cdef Py_ssize_t width = len(self.results)
        memcpy(v, graph.values, self.size * sizeof(double))
        for j in range(count):
            v[self.root], v[self.switch] = doubles(x)[j], doubles(pieces)[j % n]
            for i in range(self.work):
                v[self.members[i]] = value_of(
                    &graph.nodes[self.members[i]], v, graph.terms, graph.tables)
            for i in range(width):
                doubles(samples)[i * count + j] = v[<int>doubles(wanted)[i]]
        return samples.reshape(width, -1, n)

    def begin(self):
        """What is recorded from now on goes in front of the switch, so it must share no node."""
        memset(self.graph.memo, 0, MEMO_SIZE * sizeof(int))
        self.start = self.graph.size

    def replace(self, values, series):
        """Give each result the value and the series of new nodes. Return the new outputs."""
        cdef Graph graph = self.graph
        cdef Py_ssize_t i
        graph.make_room(0, 0)
        if self.start != self.size or self.notes[self.switch].result:
            raise ValueError("These pieces cannot be replaced.")
        for i, value, slope in zip(self.results, values, series, strict=True):
            graph.nodes[i] = Node(
                graph.check(value), graph.check(slope), 0, ops.ALIAS, graph.nodes[i].flags | JUMPS)
        cdef Node* nodes = <Node*>zeroed(graph.size, sizeof(Node) + sizeof(double))
        cdef double* numbers = <double*>(nodes + graph.size)
        cdef Node node
        for i in range(graph.size):
            node = graph.nodes[i]
            if node.op > ops.INPUT and node.op != ops.SUM and node.op != ops.BLOCK:
                node.a = self.moved(node.a)
                if node.op != ops.SEARCH and node.op != ops.LOOKUP:
                    node.b, node.c = self.moved(node.b), self.moved(node.c)
            nodes[self.moved(i)], numbers[self.moved(i)] = node, graph.values[i]
        memcpy(graph.nodes, nodes, graph.size * sizeof(Node))
        memcpy(graph.values, numbers, graph.size * sizeof(double))
        free(nodes)
        for i in range(graph.n_terms):
            graph.terms[i].index = self.moved(graph.terms[i].index)
        for i in range(graph.n_trace_guards):
            graph.trace_guards[i].index = self.moved(graph.trace_guards[i].index)
        cdef cnp.ndarray outputs = self.outputs.copy()
        for i in range(cnp.PyArray_SIZE(outputs)):
            doubles(outputs)[i] = self.moved(<int>doubles(outputs)[i])
        self.begin()
        self.start = 0
        return outputs

    cdef int moved(self, int node) noexcept:
        if node >= self.start:
            return node - self.start + self.switch
        return node if node < self.switch else node + self.graph.size - self.start


cdef inline void inherit(Note* note, Note operand) noexcept:
    note.on_switch |= operand.on_switch
    if note.degree != OTHER:
        note.degree = OTHER if operand.degree == OTHER else max(note.degree, operand.degree)


def find_stretches(ends, powers, degrees, double ripple):
    """Merge the pieces between `ends`, but for the outer two, whose true width is infinite.

    Return the first piece of each stretch, their coefficients in the layout of `powers`, and
    whether each has a ripple.
    """
    cdef cnp.ndarray x = as_doubles(ends), orders = as_doubles(degrees)
    cdef Py_ssize_t n = cnp.PyArray_SIZE(x) - 1, count = cnp.PyArray_SIZE(orders)
    if n < 2 or not 0 <= min(degrees) <= max(degrees) <= EXACT_DEGREE:
        raise ValueError(f"Cannot merge {n} pieces of degrees {degrees}.")
    cdef Py_ssize_t rows = max(degrees) + 1, width = count * (SMOOTH_DEGREE + 1)
    cdef cnp.ndarray given = as_sized(powers, count * rows * n, cnp.NPY_DOUBLE)
    cdef Table table = Table(doubles(x), doubles(given), doubles(orders), n, rows, count, ripple)
    cdef cnp.ndarray found = new_vector(n * (width + 2), cnp.NPY_DOUBLE)
    cdef double* row = doubles(found)
    cdef Py_ssize_t first = 0, end, smooth, barrier = 0, due = 0, pause = 1
    while first < n:
        end = smooth = first + 1
        if 0 < first < n - 1:
            end = longest_exact(&table, first)
            if ripple > 0 and first >= due:
                smooth = longest_smooth(&table, first, &barrier)
                # Among noisy data, a search at every knot would cost as much as the steps.
                pause = 1 if smooth else min(2 * pause, <Py_ssize_t>SHORTEST)
                due = first + pause
        row[0], row[1] = first, smooth > end
        write(&table, first, max(end, smooth), smooth > end, row + 2)
        first, row = max(end, smooth), row + width + 2
    result = found[:row - doubles(found)].reshape(-1, width + 2).T
    return result[0].astype(np.intp), result[2:].reshape(count, SMOOTH_DEGREE + 1, -1), result[1]
