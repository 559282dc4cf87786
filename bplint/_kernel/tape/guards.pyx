"""Takes the switches out of guards against 0/0, such as where(|x| < 1e-6, 1, x / expm1(x)).

Each crossing of such a band would end three steps, though the rates do not change. So its
comparisons become look-ups, whose values are as exact, but at which no step ends. A band must be
narrow, a denominator must vanish in it, and the rates must go smoothly through it.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs, isfinite, log, log1p
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from . cimport operations as ops
from .edges cimport DIVIDES, USED, mark_operands
from .graph cimport ON_STATE, VARIES, ZERO, Graph, Node, Term
from ..memory cimport as_doubles, doubles, zeroed
from .values cimport value_of

import numpy as np

cnp.import_array()

cdef enum:
    WATCHED = 16  # a mark: the node's value leaves the part of the tape that is tested
    SOFT = 32     # it depends on a comparison that is no switch any more
    PROBES = 7

cdef int FEWEST = 24        # switches; fewer cost little to visit
cdef int MOST_NODES = 500   # that one band may reach
cdef int WIDE = 8           # terms: a longer sum couples the cells, and is not followed
cdef double WIDEST = 2e-3   # band, for a variable of size 1 or in proportion
cdef double NARROWEST = 1e-7  # the same: any nearer to its zero, a quotient is mostly rounding
cdef double STEEP = 1e300   # turns any positive number into an index beyond 1
# In half widths from the middle of the band: far on each side, just outside, and inside.
cdef double[PROBES] OFFSETS = [-100, 100, -2, 2, -0.5, 0, 0.5]


def relax_guards(Graph graph not None, outputs):
    """Rewrite the unfinished graph. Return its new outputs, and where nodes were inserted."""
    cdef int i, switches = 0, quotients = 0
    for i in range(graph.size):
        switches += compares_state(graph, i)
        quotients += graph.nodes[i].op == ops.DIVIDE and varies(graph, graph.nodes[i].b)
    if switches < FEWEST or not quotients:
        return outputs, ()
    cdef Bands bands = Bands(graph, outputs)
    return bands.rewrite() if bands.find() >= FEWEST else (outputs, ())


cdef inline bint varies(Graph graph, int index) noexcept:
    return graph.nodes[index].flags & VARIES


cdef inline bint compares_state(Graph graph, int index) noexcept:
    cdef Node node = graph.nodes[index]
    return node.op in (ops.POSITIVE, ops.NONNEGATIVE) and node.flags & ON_STATE and varies(
        graph, node.a)


cdef int solve_for(Graph graph, int index, double* low, double* high) noexcept:
    """The earliest node that determines this one, and its values at which this is low or high."""
    cdef Node node
    cdef double number
    cdef bint first
    while True:
        node = graph.nodes[index]
        first, number = graph.nodes[node.a].flags, 0
        if ops.ADD <= node.op <= ops.DIVIDE:
            if first and graph.nodes[node.b].flags or not first and node.op == ops.DIVIDE:
                return index
            number = graph.values[node.b if first else node.a]
        elif is_modulus(graph, node) and low[0] == high[0]:
            low[0] = -low[0]
        elif node.op != ops.EXP and node.op != ops.EXPM1:
            return index
        low[0] = undo(node.op, first, number, low[0])
        high[0] = undo(node.op, first, number, high[0])
        index = node.a if first else node.b


cdef inline bint is_modulus(Graph graph, Node node) noexcept:
    cdef Node other = graph.nodes[node.b]
    return node.op == ops.SELECT and other.op == ops.SUBTRACT and other.a == ZERO and (
        other.b == node.a == graph.nodes[node.c].a)


cdef double undo(int op, bint first, double number, double x) noexcept:
    """The varying operand, which comes `first` or second, from the result x."""
    if op == ops.ADD:
        return x - number
    if op == ops.SUBTRACT:
        return x + number if first else number - x
    if op == ops.MULTIPLY:
        return x / number
    if op == ops.DIVIDE:
        return x * number
    return log(x) if op == ops.EXP else log1p(x) if op == ops.EXPM1 else x


@cython.final
cdef class Bands:
    cdef Graph graph
    cdef cnp.ndarray outputs
    cdef char* marks
    cdef int* starts      # of each node's users
    cdef int* users
    cdef double* values   # a copy, to try other values of one node

    def __cinit__(self, Graph graph not None, outputs):
        cdef int i
        self.graph, self.outputs = graph, as_doubles(outputs)
        self.marks = <char*>zeroed(graph.size, 1)
        for i in range(cnp.PyArray_SIZE(self.outputs)):
            self.marks[graph.check(doubles(self.outputs)[i])] = USED
        for i in range(graph.n_trace_guards):
            self.marks[graph.trace_guards[i].index] = USED
        for i in range(graph.size - 1, 0, -1):
            if self.marks[i]:
                mark_operands(graph, i, self.marks)

    def __dealloc__(self):
        free(self.marks)
        free(self.starts)
        free(self.users)
        free(self.values)

    cdef int find(self) except -1:
        """Mark the switches of the harmless bands as SOFT, and count them."""
        cdef int i, root, count = 0
        cdef double low, high
        cdef list found = []
        for i in range(self.graph.size):
            if self.marks[i] and compares_state(self.graph, i):
                low = high = 0
                root = solve_for(self.graph, self.graph.nodes[i].a, &low, &high)
                if self.marks[root] & DIVIDES and isfinite(low + high):
                    found.append((root, min(low, high), max(low, high), i))
        for root, low, high, band in gathered(found):
            if len(band) > 1 and high - low <= WIDEST * size_of(high) and (
                    self.is_harmless(root, low, high)):
                for i in band:
                    self.marks[i] |= SOFT
                count += len(band)
        return count

    cdef bint is_harmless(self, int root, double low, double high) except -1:
        cdef Graph graph = self.graph
        cdef double middle = (low + high) / 2
        cdef double half = max((high - low) / 2, NARROWEST * size_of(middle))
        # A branch that was recorded within the band must end where the band does.
        if graph.n_trace_guards and fabs(graph.values[root] - middle) <= 2 * half:
            return False
        cdef list cone = self.cone(root)
        cdef cnp.ndarray table = np.empty((len(cone), PROBES))
        cdef double* row
        cdef int k, j, i, probes = PROBES
        for k in range(PROBES):
            for j, i in enumerate(cone):
                self.values[i] = middle + OFFSETS[k] * half if i == root else value_of(
                    &graph.nodes[i], self.values, graph.terms, graph.tables)
                doubles(table)[j * PROBES + k] = self.values[i]
        rows = {}
        for j, i in enumerate(cone):
            self.values[i], rows[i], row = graph.values[i], j, doubles(table) + j * PROBES
            if self.marks[i] & WATCHED and not varies(graph, i) and row[5] != row[2]:
                probes = 4  # another branch, which this tape does not know, holds inside
        cdef bint vanishes = False
        for j, i in enumerate(cone):
            if self.marks[i] & WATCHED and not is_smooth(doubles(table) + j * PROBES, probes):
                return False
            if graph.nodes[i].op == ops.DIVIDE and graph.nodes[i].b in rows:
                row = doubles(table) + <int>rows[graph.nodes[i].b] * PROBES
                vanishes |= fabs(row[3]) < 0.1 * fabs(row[1]) and is_smooth(
                    doubles(table) + j * PROBES, 4)
        return vanishes

    cdef list cone(self, int root):
        """The nodes that the root reaches, in order; none if they are too many."""
        cdef int i, k
        if self.starts == NULL:
            self.list_users()
        cdef list reached = [root]
        cdef set known = {root}
        for i in reached:
            for k in range(self.starts[i], self.starts[i + 1]):
                if self.users[k] not in known:
                    known.add(self.users[k])
                    reached.append(self.users[k])
            if len(reached) > MOST_NODES:
                return []
        return sorted(reached)

    cdef int list_users(self) except -1:
        cdef Graph graph = self.graph
        cdef int i, turn
        self.values = <double*>zeroed(graph.size, sizeof(double))
        memcpy(self.values, graph.values, graph.size * sizeof(double))
        self.starts = <int*>zeroed(graph.size + 2, sizeof(int))
        self.users = <int*>zeroed(3 * <Py_ssize_t>graph.size + graph.n_terms, sizeof(int))
        for i in range(cnp.PyArray_SIZE(self.outputs)):
            self.marks[<int>doubles(self.outputs)[i]] |= WATCHED
        for i in range(graph.n_trace_guards):
            self.marks[graph.trace_guards[i].index] |= WATCHED
        # A counting sort: the first turn counts the users of each node, the second places them.
        for turn in range(2):
            for i in range(graph.size):
                if self.marks[i] & USED:
                    self.note_operands(i, turn)
            for i in range(0 if turn else graph.size + 1):
                self.starts[i + 1] += self.starts[i]
        return 0

    cdef void note_operands(self, int index, bint places) noexcept:
        cdef Node node = self.graph.nodes[index]
        cdef int first = node.a, count = node.b, k
        if node.op == ops.BLOCK:
            first, count = self.graph.blocks[node.a].first_input, self.graph.blocks[node.a].n_inputs
        if node.op == ops.BLOCK or node.op == ops.SUM:
            for k in range(first, first + count):
                if node.op == ops.BLOCK or count > WIDE:
                    self.marks[self.graph.terms[k].index] |= WATCHED
                else:
                    self.note_use(self.graph.terms[k].index, index, places)
        elif node.op > ops.INPUT:
            self.note_use(node.a, index, places)
            if node.op <= ops.SELECT:
                self.note_use(node.b, index, places)
                self.note_use(node.c, index, places)

    cdef void note_use(self, int operand, int user, bint places) noexcept:
        if places:
            self.users[self.starts[operand + 1]] = user
        self.starts[operand + 2 - places] += 1

    cdef list dependent_switches(self):
        """The SOFT switches and those that they decide, or none if one of these is no comparison.

        Left as it is, such a switch would keep its value to the end of a step, unwatched.
        """
        cdef Graph graph = self.graph
        cdef Node node
        cdef int i, k
        cdef list found = []
        for i in range(graph.size):
            node = graph.nodes[i]
            if not (self.marks[i] & USED and node.op > ops.INPUT) or varies(graph, i):
                continue
            if node.op == ops.SUM:
                for k in range(node.a, node.a + node.b):
                    self.marks[i] |= self.marks[graph.terms[k].index] & SOFT
            elif node.op == ops.BLOCK:
                self.marks[i] |= SOFT
            else:
                self.marks[i] |= self.marks[node.a] & SOFT
                if node.op <= ops.SELECT:
                    self.marks[i] |= (self.marks[node.b] | self.marks[node.c]) & SOFT
            if ops.is_switch(node.op) and self.marks[i] & SOFT:
                if node.op > ops.NONNEGATIVE:
                    return []
                found.append(i)
        return found

    cdef tuple rewrite(self):
        """Put a node in front of each such switch, which scales its operand to an index."""
        cdef Graph graph = self.graph
        cdef list switches = self.dependent_switches()
        cdef double[3] truths = [0, 1, 0]  # from the second on, for a negated operand
        cdef int table = graph.nodes[graph.from_table(ops.LOOKUP, 1, truths, 3)].b
        cdef int size = graph.size, i
        cdef cnp.ndarray places = np.arange(size) + np.searchsorted(switches, range(size), "right")
        places = places.astype(np.intc)
        cdef const int* moved = <int*>cnp.PyArray_DATA(places)
        cdef Node node
        cdef bint is_strict
        graph.make_room(len(switches), len(switches))
        for i in range(graph.n_terms):
            graph.terms[i].index = moved[graph.terms[i].index]
        for i in range(graph.n_trace_guards):
            graph.trace_guards[i].index = moved[graph.trace_guards[i].index]
        for i in range(size - 1, 0, -1):
            node = graph.nodes[i]
            if node.op > ops.INPUT and node.op != ops.SUM and node.op != ops.BLOCK:
                node.a = moved[node.a]
                if node.op != ops.SEARCH and node.op != ops.LOOKUP:
                    node.b, node.c = moved[node.b], moved[node.c]
            graph.values[moved[i]] = graph.values[i]
            if moved[i] > moved[i - 1] + 1:
                is_strict = node.op == ops.POSITIVE
                graph.terms[graph.n_terms] = Term(node.a, STEEP if is_strict else -STEEP)
                graph.values[moved[i] - 1] = (
                    graph.terms[graph.n_terms].weight * graph.values[graph.nodes[i].a])
                graph.nodes[moved[i] - 1] = Node(graph.n_terms, 1, 0, ops.SUM, node.flags)
                graph.n_terms += 1
                node = Node(moved[i] - 1, table + (not is_strict), 2, ops.LOOKUP, node.flags)
            graph.nodes[moved[i]] = node
        graph.size += len(switches)
        memset(graph.memo, 0, sizeof(graph.memo))
        return places[self.outputs.astype(np.intp)].astype(float), switches


cdef list gathered(list switches):
    """Merge the (root, low, high, switch) that lie close into [root, low, high, switches]."""
    cdef list bands = [], band = None
    for root, low, high, switch in sorted(switches):
        if band is None or root != band[0] or low > band[2] + WIDEST * size_of(low):
            band = [root, low, high, []]
            bands.append(band)
        band[2] = max(band[2], high)
        band[3].append(switch)
    return bands


cdef inline double size_of(double x) noexcept:
    return max(fabs(x), 1)


cdef bint is_smooth(const double* row, int probes) noexcept:
    """Whether the values near the band differ by much less than those further out."""
    cdef double change = fabs(row[0] - row[2]) + fabs(row[1] - row[3])
    cdef int k
    for k in range(3, probes):
        if not fabs(row[k] - row[2]) <= 0.25 * change + 1e-9 * fabs(row[2]):
            return False
    return True
