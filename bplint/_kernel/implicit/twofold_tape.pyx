"""The rates of a tape and their derivatives, with its arithmetic in twofold precision.

Any other function is rounded as usual. That is no worse than an error in a rate constant, since
every rate that shares the term shares its error.
"""

cimport cython
from libc.math cimport isfinite, pow
from libc.stdlib cimport free

from ..memory cimport zeroed
from ..tape cimport operations as ops
from ..tape.blocks cimport MATRIX, Block, apply_block
from ..tape.graph cimport FIRST_STATE, ON_STATE, TIME, Node, Term
from ..tape.values cimport value_of
from ..wide cimport wide
from .octets cimport OCTET
from .twofold cimport minus, plus, plus_multiple, product, quotient, twofold


@cython.final
cdef class TwofoldTape:
    """It follows the code of `stages`, and holds the switches that those hold."""

    def __cinit__(self, Stages stages not None):
        cdef Py_ssize_t size = stages.program.graph.size
        self.stages, self.values = stages, <Twofold*>zeroed(2 * size, sizeof(Twofold))
        self.changes = self.values + size

    def __dealloc__(self):
        free(self.values)

    cdef int evaluate(self, double t, const double* y, Py_ssize_t stride) except -1 nogil:
        cdef Py_ssize_t i, node
        for i in range(self.stages.n_held):
            node = self.stages.held[i]
            self.values[node] = twofold(self.stages.values[OCTET * node])
        self.values[TIME] = twofold(t)
        for i in range(self.stages.program.size):
            self.values[FIRST_STATE + i] = twofold(y[stride * i])
        return run_values(self)

    cdef int differentiate(self) except -1 nogil:
        """From the `changes` of the states. The program must have kept its values at this point."""
        return run_changes(self)


cdef bint is_supported(Stages stages) noexcept nogil:
    """Any block but a matrix is called as it is, and so must not depend on the state."""
    cdef Node node
    cdef int i
    for i in range(stages.n_code):
        node = stages.program.graph.nodes[stages.code[i].node]
        if node.op == ops.BLOCK and node.flags & ON_STATE and (
                stages.program.graph.blocks[node.a].kind != MATRIX):
            return False
    return True


cdef wide run_values(TwofoldTape tape) except -1 nogil:
    cdef Twofold* v = tape.values
    cdef Node node
    cdef int i, index
    for i in range(tape.stages.n_code):
        index = tape.stages.code[i].node
        node = tape.stages.program.graph.nodes[index]
        if run_linear(tape, node, index, v):
            pass
        elif node.op == ops.BLOCK:
            run_block(tape, &tape.stages.program.graph.blocks[node.a], index + 1)
        elif node.op == ops.MULTIPLY:
            v[index] = product(v[node.a], v[node.b])
        elif node.op == ops.DIVIDE and isfinite(v[node.b].high):
            v[index] = quotient(v[node.a], v[node.b])
        else:
            v[index] = twofold(rounded_value(tape, node))
        if not isfinite(v[index].high + v[index].low) and ops.ADD <= node.op <= ops.DIVIDE:
            v[index] = twofold(rounded_value(tape, node))
    return 0


cdef wide run_changes(TwofoldTape tape) except -1 nogil:
    cdef const Twofold* v = tape.values
    cdef Twofold* d = tape.changes
    cdef Node node
    cdef double a, b
    cdef int i, index
    for i in range(tape.stages.n_code):
        index = tape.stages.code[i].node
        node = tape.stages.program.graph.nodes[index]
        if run_linear(tape, node, index, d):
            pass
        elif node.op == ops.MULTIPLY:
            d[index] = plus(product(d[node.a], v[node.b]), product(v[node.a], d[node.b]))
        elif node.op == ops.DIVIDE:
            d[index] = quotient(minus(d[node.a], product(v[index], d[node.b])), v[node.b])
        elif node.op == ops.ARCTAN2:
            a, b = v[node.a].high, v[node.b].high
            d[index] = twofold((b * d[node.a].high - a * d[node.b].high) / (a * a + b * b))
        elif node.op == ops.POWER:
            a, b = v[node.a].high, v[node.b].high
            d[index] = product(twofold(b * pow(a, b - 1)), d[node.a])
        elif node.op == ops.SQRT:
            d[index] = product(twofold(0.5 / v[index].high), d[node.a])
        elif ops.is_elementary(node.op):
            d[index] = product(twofold(tape.stages.program.values[node.b]), d[node.a])
        if not isfinite(d[index].high + d[index].low):
            d[index] = twofold(0)
    return 0


cdef inline bint run_linear(TwofoldTape tape, Node node, int index, Twofold* x) noexcept nogil:
    """Values and their derivatives pass through a linear node alike. False if it is none."""
    if node.op == ops.ADD:
        x[index] = plus(x[node.a], x[node.b])
    elif node.op == ops.SUBTRACT:
        x[index] = minus(x[node.a], x[node.b])
    elif node.op == ops.ALIAS or node.op == ops.HIGH_POWER:
        x[index] = x[node.a]
    elif node.op == ops.SELECT:
        x[index] = x[node.a] if tape.values[node.c].high != 0 else x[node.b]
    elif node.op == ops.SUM:
        x[index] = weighted_sum(tape.stages.program.graph.terms + node.a, node.b, x)
    elif node.op == ops.BLOCK and tape.stages.program.graph.blocks[node.a].kind == MATRIX:
        times_matrix(&tape.stages.program.graph.blocks[node.a], tape.stages.program.graph.terms, x,
                     x + index + 1)
    else:
        return False
    return True


cdef inline Twofold weighted_sum(const Term* terms, int count, const Twofold* x) noexcept nogil:
    cdef Twofold total = twofold(0)
    cdef int i
    for i in range(count):
        total = plus_multiple(total, terms[i].weight, x[terms[i].index])
    return total


cdef inline void times_matrix(const Block* block, const Term* terms, const Twofold* x,
                              Twofold* results) noexcept nogil:
    cdef Py_ssize_t rows = block.n_outputs // block.lines, columns = block.n_inputs // block.lines
    cdef Py_ssize_t output, column
    cdef const double* weights
    cdef const Term* inputs
    for output in range(block.n_outputs):
        weights = <double*>block.payload + output % rows * columns
        inputs, results[output] = terms + block.first_input + output // rows * columns, twofold(0)
        for column in range(columns):
            if weights[column]:
                results[output] = plus_multiple(results[output], weights[column],
                                                x[inputs[column].index])


cdef int run_block(TwofoldTape tape, const Block* block, int first) except -1 nogil:
    # The stages' own values of these results are free, as they compute them anew each time.
    cdef double* outputs = tape.stages.values + OCTET * <Py_ssize_t>first
    cdef const Term* inputs = tape.stages.program.graph.terms + block.first_input
    cdef int i
    for i in range(block.n_inputs):
        tape.stages.program.work[i] = tape.values[inputs[i].index].high
    apply_block(block, tape.stages.program.work, outputs)
    for i in range(block.n_outputs):
        tape.values[first + i] = twofold(outputs[i])
    return 0


cdef inline double rounded_value(TwofoldTape tape, Node node) noexcept nogil:
    cdef Node local = Node(0, 1, 2, node.op, node.flags)
    cdef double[3] operands
    if node.op == ops.LOOKUP:
        local.b, local.c, node.b, node.c = node.b, node.c, 0, 0
    operands[0], operands[1] = tape.values[node.a].high, tape.values[node.b].high
    operands[2] = tape.values[node.c].high
    return value_of(&local, operands, NULL, tape.stages.program.graph.tables)
