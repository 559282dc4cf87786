"""Forward differentiation of a tape, recorded as more tape.

A derivative that is plainly zero is the node ZERO, and nothing is recorded for it. So a direction
costs only as much as the part of the tape that it reaches.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport NAN
from libc.stdlib cimport free
from libc.string cimport memcpy

from . cimport operations as ops
from .blocks cimport LINEAR, MATRIX, SOLVE, Block
from .graph cimport FIRST_STATE, TIME, VARIES, ZERO, Graph, Node, Term
from ..memory cimport as_doubles, as_sized, doubles, new_vector, reserve, zeroed

cnp.import_array()


class NotDifferentiable(Exception):
    """The tape does not show how the rates depend on a parameter, whose index is the argument."""


cdef struct Note:
    int change      # the node of the derivative in the present direction
    int by_a        # the nodes of partial derivatives, which all directions share; 0 until needed
    int by_b
    bint needed
    bint explosive  # whether it may overflow in ordinary use, as the exponential in a sigmoid does


@cython.final
cdef class Tangent:
    """Records on an unfinished graph the derivatives of some of the nodes that it has now."""

    cdef Graph graph
    cdef Note* notes
    cdef int size, n_inputs
    cdef bint opaque  # whether the direction has reached a call whose derivative is unknown

    def __cinit__(self, Graph graph not None):
        graph.make_room(0, 0)
        self.graph, self.size = graph, graph.size
        self.n_inputs = FIRST_STATE + graph.n_states + graph.n_parameters
        self.notes = <Note*>zeroed(self.size, sizeof(Note))

    def __dealloc__(self):
        free(self.notes)

    cdef void want(self, int node) noexcept:
        self.notes[node].needed = True

    cdef void prepare(self, bint with_guards=True) noexcept:
        """Find what the wanted nodes are computed from."""
        cdef int i, first, count, j
        cdef Node node
        for i in range(self.graph.n_trace_guards * with_guards):
            self.want(self.graph.trace_guards[i].index)
        for i in range(self.size - 1, self.n_inputs - 1, -1):
            node = self.graph.nodes[i]
            if not self.notes[i].needed or is_flat(node.op):
                continue
            if node.op == ops.SUM or node.op == ops.BLOCK:
                first, count = node.a, node.b
                if node.op == ops.BLOCK:
                    first = self.graph.blocks[node.a].first_input
                    count = self.graph.blocks[node.a].n_inputs
                for j in range(first, first + count):
                    self.want(self.graph.terms[j].index)
            else:
                self.want(node.b if node.op == ops.ALIAS else node.a)
                if node.op <= ops.POWER or node.op == ops.SELECT:
                    self.want(node.b)
        for i in range(self.n_inputs, self.size):
            self.notes[i].explosive = self.may_overflow(self.graph.nodes[i])

    cdef bint may_overflow(self, Node node) noexcept:
        cdef int j
        if node.op == ops.SUM:
            for j in range(node.a, node.a + node.b):
                if self.notes[self.graph.terms[j].index].explosive:
                    return True
            return False
        if node.op == ops.POWER and self.graph.nodes[node.b].flags:
            return True
        if ops.ADD <= node.op <= ops.ALIAS or node.op == ops.SELECT:
            return self.notes[node.a].explosive or self.notes[node.b].explosive
        return ops.EXP <= node.op <= ops.COSH or node.op == ops.HIGH_POWER

    cdef int sweep(self) except -1:
        """Differentiate in the direction that the notes of the inputs give."""
        cdef int i
        self.opaque = False
        for i in range(self.n_inputs, self.size):
            if self.notes[i].needed:
                self.notes[i].change = self.differentiate(i)
        return 0

    cdef int differentiate(self, int w) except -1:
        cdef Node node = self.graph.nodes[w]
        if is_flat(node.op):
            return ZERO
        if node.op == ops.SUM:
            return self.weighted_sum(node.a, node.b)
        if node.op == ops.BLOCK:
            return self.block(w)
        if node.op == ops.ALIAS:
            return self.notes[node.b].change
        cdef int da = self.notes[node.a].change, db = ZERO
        if node.op <= ops.POWER or node.op == ops.SELECT:
            db = self.notes[node.b].change
        if da == ZERO and db == ZERO:
            return ZERO
        if node.op == ops.ADD or node.op == ops.SUBTRACT or node.op == ops.SELECT:
            return self.graph.node(node.op, da, db, node.c)
        if node.op == ops.MULTIPLY:
            if node.a == node.b:
                return self.times(self.graph.number(2), self.times(node.a, da))
            return self.plus(self.times(node.b, da), self.times(node.a, db))
        if node.op == ops.DIVIDE:
            return self.quotient(w, da, db)
        if node.op == ops.POWER or node.op == ops.SQRT:
            return self.plus(self.by_base(w, da), self.by_exponent(w, db))
        if node.op == ops.HIGH_POWER:
            return da
        if node.op == ops.RESULT:
            return da + w - node.a if self.graph.nodes[da].op == ops.BLOCK else da
        if node.op == ops.INTEGRAL or ops.is_elementary(node.op) and node.flags & VARIES:
            return self.times(node.b, da)
        if not ops.is_elementary(node.op):
            return self.unknown()
        if not self.notes[w].by_a:
            self.notes[w].by_a = self.graph.derivative(node.op, node.a, w)
        return self.times(self.notes[w].by_a, da)

    cdef int unknown(self) except -1:
        self.opaque = True
        return self.graph.number(NAN)

    cdef int plus(self, int a, int b) except -1:
        return self.graph.node(ops.ADD, a, b, 0)

    cdef int minus(self, int a, int b) except -1:
        return self.graph.node(ops.SUBTRACT, a, b, 0)

    cdef int times(self, int factor, int change) except -1:
        return ZERO if change == ZERO else self.graph.node(ops.MULTIPLY, factor, change, 0)

    cdef int unless_zero(self, int test, int value) except -1:
        """`value`, or 0 where `test` is. That resolves 0 × ∞, and is no switch."""
        return self.graph.node(ops.SELECT, value, ZERO, test)

    cdef int quotient(self, int w, int da, int db) except -1:
        cdef int b = self.graph.nodes[w].b, result
        cdef Note* note = &self.notes[w]
        if not note.by_a:
            note.by_a = self.graph.node(ops.DIVIDE, self.graph.number(1), b, 0)
        result = self.times(note.by_a, self.minus(da, self.times(w, db)))
        if not self.notes[b].explosive:
            return result
        # w² + 1/b² underflows to zero well before b or its derivative overflows.
        if not note.by_b:
            note.by_b = self.plus(self.times(w, w), self.times(note.by_a, note.by_a))
        return self.unless_zero(note.by_b, result)

    cdef int by_base(self, int w, int da) except -1:
        cdef Graph graph = self.graph
        cdef Node node = graph.nodes[w]
        cdef Note* note = &self.notes[w]
        if da == ZERO:
            return ZERO
        cdef int one = graph.number(1)
        if not note.by_a and node.op == ops.SQRT:
            note.by_a = graph.node(ops.DIVIDE, graph.number(0.5), w, 0)
        elif not note.by_a:
            note.by_a = self.unless_zero(node.b, self.times(
                node.b, graph.node(ops.POWER, node.a, self.minus(node.b, one), 0)))
        if not graph.nodes[node.b].flags and not 0 < graph.values[node.b] < 1:
            return self.times(note.by_a, da)
        # A root is infinitely steep at zero, which is harmless if the base does not move.
        return self.unless_zero(graph.node(ops.SELECT, one, da, node.a), self.times(note.by_a, da))

    cdef int by_exponent(self, int w, int db) except -1:
        """w log |a|. A negative base needs a whole exponent, and is taken to keep its sign."""
        cdef Note* note = &self.notes[w]
        cdef int base = self.graph.nodes[w].a, square, logarithm
        if db != ZERO and not note.by_b:
            square = self.times(base, base)
            logarithm = self.times(self.graph.number(0.5), self.graph.node(ops.LOG, square, 0, 0))
            note.by_b = self.unless_zero(square, self.times(logarithm, w))
        return self.times(note.by_b, db)

    cdef int weighted_sum(self, int first, int count) except -1:
        cdef Graph graph = self.graph
        cdef int start = graph.n_terms, flags = 0, change, i
        graph.make_room(1, count)
        for i in range(first, first + count):
            change = self.notes[graph.terms[i].index].change
            if change != ZERO:
                graph.terms[graph.n_terms] = Term(change, graph.terms[i].weight)
                graph.n_terms += 1
                flags |= graph.nodes[change].flags
        if graph.n_terms == start:
            return ZERO
        return graph.append(ops.SUM, start, graph.n_terms - start, 0, flags)

    cdef int block(self, int head) except -1:
        """The head of a block whose outputs are the derivatives, or one node for them all."""
        cdef Graph graph = self.graph
        cdef Block block = graph.blocks[graph.nodes[head].a]
        cdef cnp.ndarray operands = new_vector(block.n_inputs, cnp.NPY_DOUBLE)
        cdef bint moves = False
        cdef int i
        for i in range(block.n_inputs):
            doubles(operands)[i] = self.notes[graph.terms[block.first_input + i].index].change
            moves |= doubles(operands)[i] != ZERO
        if not moves:
            return ZERO
        if block.kind == SOLVE:
            self.solve_again(head, block, doubles(operands))
        elif block.kind != MATRIX and block.kind != LINEAR:
            return self.unknown()
        return repeat_block(graph, graph.nodes[head].a, doubles(operands))

    cdef int solve_again(self, int head, Block block, double* operands) except -1:
        """Turn the changes of A and b into the operands of A dx = db - dA x."""
        cdef int size = block.n_outputs // block.lines, row, column, i, side
        for i in range(block.n_outputs):
            row, side = i % size, <int>operands[size * size + i]
            for column in range(size):
                side = self.minus(side, self.times(head + 1 + i - row + column,
                                                   <int>operands[row * size + column]))
            operands[size * size + i] = side
        for i in range(size * size):
            operands[i] = self.graph.terms[block.first_input + i].index
        return 0

    cdef int follow(self, const double* rates, int count, bint by_time=True) except -1:
        """Differentiate by time, when the first `count` states have these nodes as their rates."""
        cdef int i
        self.clear()
        self.notes[TIME].change = self.graph.number(1) if by_time else ZERO
        for i in range(count):
            self.notes[FIRST_STATE + i].change = self.graph.check(rates[i])
        return self.sweep()

    cdef int vary(self, int j, int n) except -1:
        """Differentiate by parameter j, when the state is y, s_0, s_1, ... of n numbers each."""
        cdef Graph graph = self.graph
        cdef int i
        self.clear()
        for i in range(n):
            self.notes[FIRST_STATE + i].change = FIRST_STATE + (j + 1) * n + i
        if j < graph.n_parameters:
            self.notes[FIRST_STATE + graph.n_states + j].change = graph.number(1)
        self.sweep()
        # A number under a trace guard was passed to code that is not on the tape, so the
        # derivative through it is unknown.
        for i in range(graph.n_trace_guards):
            self.opaque |= self.notes[graph.trace_guards[i].index].change != ZERO
        if self.opaque:
            raise NotDifferentiable(j)
        return 0

    cdef void clear(self) noexcept:
        cdef int i
        for i in range(self.n_inputs):
            self.notes[i].change = ZERO


cdef inline bint is_flat(int op) noexcept:
    return op <= ops.INPUT or op == ops.LOOKUP or ops.is_switch(op)


cdef int repeat_block(Graph graph, int index, const double* operands) except -1:
    """Record a block again on other operands. It shares the payload, which may be large."""
    cdef Block block = graph.blocks[index]
    cdef int flags = 0, head, i
    graph.make_room(<Py_ssize_t>block.n_outputs + 1, block.n_inputs)
    reserve(&graph.blocks, &graph.block_room, graph.n_blocks + 1, sizeof(Block))
    block.first_input = graph.n_terms
    for i in range(block.n_inputs):
        graph.terms[block.first_input + i] = Term(<int>operands[i], 1)
        flags |= graph.nodes[<int>operands[i]].flags
    graph.payloads.append(graph.payloads[index])
    graph.blocks[graph.n_blocks] = block
    graph.n_terms += block.n_inputs
    graph.n_blocks += 1
    head = graph.append(ops.BLOCK, graph.n_blocks - 1, 0, 0, flags)
    for _ in range(block.n_outputs):
        graph.append(ops.RESULT, head, 0, 0, flags)
    cdef cnp.ndarray work = new_vector(graph.work_size, cnp.NPY_DOUBLE)
    graph.run_block(head, graph.values, doubles(work))
    return head


cdef inline int moved(Graph source, Graph wide, int node) noexcept:
    """Where a node is in the widened copy."""
    if node < FIRST_STATE + source.n_states:
        return node
    return node + wide.n_states - source.n_states


cdef Graph widened(Graph source, Py_ssize_t count):
    """An unfinished copy of a finished tape, with `count` more states for each of its own."""
    cdef int n = source.n_states, inputs = FIRST_STATE + n + source.n_parameters, i
    if source.outputs == NULL or not source.n_parameters <= count < 2**31 // max(n, 1) - 1:
        raise ValueError(f"This tape cannot be differentiated in {count} directions.")
    cdef cnp.npy_intp size = n * (count + 1)
    cdef cnp.ndarray state = cnp.PyArray_ZEROS(1, &size, cnp.NPY_DOUBLE, 0)
    cdef cnp.ndarray parameters = new_vector(source.n_parameters, cnp.NPY_DOUBLE)
    memcpy(doubles(state), source.values + FIRST_STATE, n * sizeof(double))
    memcpy(doubles(parameters), source.values + FIRST_STATE + n,
           source.n_parameters * sizeof(double))
    cdef Graph graph = Graph(source.values[TIME], state, parameters)
    graph.make_room(source.size, source.n_terms)
    cdef Node node
    for i in range(inputs, source.size):
        node = source.nodes[i]
        if node.op == ops.SEARCH or node.op == ops.LOOKUP:
            node.a = moved(source, graph, node.a)
        elif node.op != ops.SUM and node.op != ops.BLOCK and node.op != ops.CONSTANT:
            node.a, node.b = moved(source, graph, node.a), moved(source, graph, node.b)
            node.c = moved(source, graph, node.c)
        graph.nodes[graph.size], graph.values[graph.size] = node, source.values[i]
        graph.size += 1
    reserve(&graph.trace_guards, &graph.guard_room, source.n_trace_guards + 1, sizeof(Term))
    reserve(&graph.tables, &graph.table_room, source.n_tables + 1, sizeof(double))
    reserve(&graph.blocks, &graph.block_room, source.n_blocks + 1, sizeof(Block))
    for i in range(source.n_terms):
        graph.terms[i] = Term(moved(source, graph, source.terms[i].index), source.terms[i].weight)
    for i in range(source.n_trace_guards):
        graph.trace_guards[i] = Term(moved(source, graph, source.trace_guards[i].index),
                                     source.trace_guards[i].weight)
    for i in range(source.n_tables):
        graph.tables[i] = source.tables[i]
    for i in range(source.n_blocks):
        graph.blocks[i] = source.blocks[i]
    graph.n_terms, graph.n_tables = source.n_terms, source.n_tables
    graph.n_trace_guards = source.n_trace_guards
    graph.n_blocks, graph.work_size = source.n_blocks, source.work_size
    graph.payloads = list(source.payloads)
    return graph


def rates_of(Graph graph not None, nodes, rates, bint by_time):
    """Record the time derivatives of some nodes, when the nodes `rates` are those of the state.

    Unless `by_time`, their own dependence on t is left out. A value is NaN if the tape hides it.
    """
    cdef cnp.ndarray given = as_sized(rates, graph.n_states, cnp.NPY_DOUBLE)
    cdef Tangent tangent = Tangent(graph)
    for node in nodes:
        tangent.want(graph.check(node))
    tangent.prepare(False)
    tangent.follow(doubles(given), graph.n_states, by_time)
    return [tangent.notes[graph.check(node)].change for node in nodes]


def variational(Graph source not None, Py_ssize_t count):
    """The tape of [y, s_1, ..., s_count], where s_j' = f_y s_j + ∂f/∂p_j. The events stay.

    The directions beyond the tape's parameters have no such term.
    """
    cdef Graph graph = widened(source, count)
    cdef Tangent tangent = Tangent(graph)
    cdef cnp.ndarray outputs = new_vector(graph.n_states + source.n_events, cnp.NPY_DOUBLE)
    cdef double* nodes = doubles(outputs)
    cdef int n = source.n_states, i, j
    for i in range(n):
        nodes[i] = moved(source, graph, source.outputs[i])
        tangent.want(<int>nodes[i])
    for i in range(source.n_events):
        nodes[graph.n_states + i] = moved(source, graph, source.outputs[n + i])
    tangent.prepare()
    for j in range(count):
        tangent.vary(j, n)
        for i in range(n):
            nodes[(j + 1) * n + i] = tangent.notes[<int>nodes[i]].change
    graph.finish(outputs)
    return graph


def slopes(Graph source not None, Py_ssize_t count, wanted):
    """A tape with the state of `variational` and no rates, that tells how some nodes move.

    Its events are, for each node: its value, its partial derivative by time (NaN if the tape does
    not show it), and its derivative in each direction.
    """
    cdef Graph graph = widened(source, count)
    cdef Tangent tangent = Tangent(graph)
    cdef cnp.ndarray given = as_doubles(wanted)
    cdef Py_ssize_t width = count + 2, rows = cnp.PyArray_SIZE(given), i
    cdef cnp.npy_intp size = graph.n_states + rows * width
    cdef cnp.ndarray outputs = cnp.PyArray_ZEROS(1, &size, cnp.NPY_DOUBLE, 0)
    cdef double* table = doubles(outputs) + graph.n_states
    cdef int j
    for i in range(rows):
        table[i * width] = moved(source, graph, source.check(doubles(given)[i]))
        tangent.want(<int>table[i * width])
    tangent.prepare()
    for j in range(-1, count):
        if j < 0:
            tangent.follow(NULL, 0)
        else:
            tangent.vary(j, source.n_states)
        for i in range(rows):
            table[i * width + 2 + j] = tangent.notes[<int>table[i * width]].change
    graph.finish(outputs)
    return graph
