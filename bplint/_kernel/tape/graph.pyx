"""The tape: every real number that `fun` computed, as a node with its operation and operands.

Python refers to a node by its index, and to an array of nodes by a float array of indices.
Whole arrays are recorded in one call.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, M_2_SQRTPI, fabs, floor, isfinite
from libc.stdint cimport uint64_t
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy

from . cimport operations as ops
from .blocks cimport MATRIX, SOLVE, BlockKind, apply_block, workspace
from .edges cimport switch_at_edges, is_square
from ..memory cimport as_doubles, as_sized, doubles, new_vector, reserve, zeroed
from .values cimport value_of

cnp.import_array()

cdef double ELEMENTS = 2.0**32  # from here on, a number names an element of an array tape

MAX_NODES = 2**24
MAX_TERMS = 2**26
cdef Py_ssize_t node_limit = MAX_NODES, term_limit = MAX_TERMS
cdef cnp.ndarray NO_NUMBERS = new_vector(0, cnp.NPY_DOUBLE)


class TapeTooLarge(Exception):
    """The tape, or the table of its series, would pass a size limit."""


cdef cnp.ndarray shaped_like(cnp.ndarray array):
    return cnp.PyArray_EMPTY(cnp.PyArray_NDIM(array), cnp.PyArray_DIMS(array), cnp.NPY_DOUBLE, 0)


cdef inline int bucket(uint64_t key) noexcept:
    return (key * 0x9E3779B97F4A7C15ULL >> 40) % MEMO_SIZE


@cython.final
cdef class Graph:
    """A tape whose inputs have the values `t`, `state` and `parameters`."""

    def __cinit__(self, double t, state, parameters=None):
        cdef cnp.ndarray y = as_doubles(state)
        cdef cnp.ndarray p = NO_NUMBERS if parameters is None else as_doubles(parameters)
        cdef int i
        self.make_room(cnp.PyArray_SIZE(y) + cnp.PyArray_SIZE(p) + 16, 0)
        self.n_states, self.n_parameters = cnp.PyArray_SIZE(y), cnp.PyArray_SIZE(p)
        self.payloads = []
        self.values[self.append(ops.CONSTANT, 0, 0, 0, 0)] = 0
        self.values[self.append(ops.INPUT, 0, 0, 0, VARIES)] = t
        for i in range(self.n_states):
            self.values[self.append(ops.INPUT, 0, 0, 0, VARIES | ON_STATE)] = doubles(y)[i]
        for i in range(self.n_parameters):
            self.values[self.append(ops.INPUT, 0, 0, 0, ON_PARAMETER)] = doubles(p)[i]

    def __dealloc__(self):
        free(self.nodes)
        free(self.values)
        free(self.terms)
        free(self.trace_guards)
        free(self.tables)
        free(self.blocks)
        free(self.outputs)

    def constant(self, double value):
        return self.number(value)

    def constants(self, values):
        cdef cnp.ndarray given = as_doubles(values), result = shaped_like(given)
        cdef Py_ssize_t i
        for i in range(cnp.PyArray_SIZE(given)):
            doubles(result)[i] = self.number(doubles(given)[i])
        return result

    def apply(self, int op, int a, int b=0, int c=0):
        """Record one operation on nodes."""
        check_elementwise(op)
        return self.node(op, self.check(a), self.check(b), self.check(c))

    def apply_all(self, int op, a, b=0.0, c=0.0):
        """Record an operation on arrays of nodes, broadcast against each other."""
        check_elementwise(op)
        cdef cnp.broadcast each = cnp.PyArray_MultiIterNew3(
            as_doubles(a), as_doubles(b), as_doubles(c))
        self.make_room(each.size, 0)
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(each.nd, each.dimensions, cnp.NPY_DOUBLE, 0)
        cdef Py_ssize_t i, before = self.size
        for i in range(each.size):
            doubles(result)[i] = self.node(
                op,
                self.check((<double*>cnp.PyArray_MultiIter_DATA(each, 0))[0]),
                self.check((<double*>cnp.PyArray_MultiIter_DATA(each, 1))[0]),
                self.check((<double*>cnp.PyArray_MultiIter_DATA(each, 2))[0]))
            cnp.PyArray_MultiIter_NEXT(each)
        if each.size >= BULK:
            self.n_in_bulk += self.size - before
        return result

    def sums(self, starts, operands, weights):
        """Record weighted sums: the i-th is of the operands from starts[i] up to starts[i + 1]."""
        cdef cnp.ndarray x = as_doubles(operands), edges = as_doubles(starts)
        cdef Py_ssize_t count = cnp.PyArray_SIZE(x), i, j
        cdef cnp.ndarray w = as_sized(weights, count, cnp.NPY_DOUBLE)
        cdef cnp.ndarray result = new_vector(cnp.PyArray_SIZE(edges) - 1, cnp.NPY_DOUBLE)
        cdef int first, flags, index
        for i in range(cnp.PyArray_SIZE(result)):
            if not 0 <= doubles(edges)[i] <= doubles(edges)[i + 1] <= count:
                raise ValueError("The rows of a sum must be in order and within its terms.")
            self.make_room(1, <Py_ssize_t>(doubles(edges)[i + 1] - doubles(edges)[i]) + 1)
            first, flags = self.n_terms, 0
            for j in range(<Py_ssize_t>doubles(edges)[i], <Py_ssize_t>doubles(edges)[i + 1]):
                index = self.check(doubles(x)[j])
                if index != ZERO and doubles(w)[j] != 0:
                    self.terms[self.n_terms] = Term(index, doubles(w)[j])
                    self.n_terms += 1
                    flags |= self.nodes[index].flags
            doubles(result)[i] = self.append(ops.SUM, first, self.n_terms - first, 0, flags)
        return result

    def tabulated(self, int op, operands, table):
        """Record SEARCH in sorted knots, or LOOKUP by an index, for each operand."""
        cdef cnp.ndarray x = as_doubles(operands), entries = as_doubles(table)
        cdef cnp.ndarray result = shaped_like(x)
        cdef Py_ssize_t count = cnp.PyArray_SIZE(entries), i
        cdef Node first
        cdef int index
        if op != ops.SEARCH and (op != ops.LOOKUP or count == 0):
            raise ValueError(f"Operation {op} does not take a table of {count} entries.")
        for i in range(cnp.PyArray_SIZE(x)):
            index = self.check(doubles(x)[i])
            if i == 0:
                doubles(result)[0] = self.from_table(op, index, doubles(entries), count)
                first = self.nodes[<int>doubles(result)[0]]
            else:
                doubles(result)[i] = self.append(
                    op, index, first.b, first.c, self.nodes[index].flags)
        return result

    def block(self, BlockKind kind, operands, int n_outputs, int lines=1, payload=None):
        """Record an operation on a whole vector, and return the nodes of its outputs."""
        cdef cnp.ndarray x = as_doubles(operands)
        cdef Py_ssize_t count = cnp.PyArray_SIZE(x), i
        if count < 1 or n_outputs < 1 or lines < 1 or n_outputs % lines:
            raise ValueError(f"A block cannot have {n_outputs} outputs in {lines} lines.")
        cdef Py_ssize_t rows = n_outputs // lines
        cdef void* address = <void*>payload
        if kind == MATRIX:
            payload = as_sized(payload, rows * (count // lines), cnp.NPY_DOUBLE).copy()
            address = doubles(payload)
        if kind == MATRIX and count % lines or kind == SOLVE and count != rows * (rows + lines):
            raise ValueError(f"A block of {n_outputs} outputs cannot have {count} inputs.")
        self.payloads.append(payload)
        self.make_room(<Py_ssize_t>n_outputs + 1, count)
        reserve(&self.blocks, &self.block_room, self.n_blocks + 1, sizeof(Block))
        cdef int flags = 0, index
        for i in range(count):
            index = self.check(doubles(x)[i])
            self.terms[self.n_terms + i] = Term(index, 1)
            flags |= self.nodes[index].flags
        self.blocks[self.n_blocks] = Block(kind, self.n_terms, count, n_outputs, lines, address)
        self.work_size = max(self.work_size, workspace(&self.blocks[self.n_blocks]))
        self.n_terms += count
        self.n_blocks += 1
        cdef int head = self.append(ops.BLOCK, self.n_blocks - 1, 0, 0, flags)
        cdef cnp.ndarray result = new_vector(n_outputs, cnp.NPY_DOUBLE)
        for i in range(n_outputs):
            doubles(result)[i] = self.append(ops.RESULT, head, 0, 0, flags)
        cdef cnp.ndarray work = new_vector(self.work_size, cnp.NPY_DOUBLE)
        self.run_block(head, self.values, doubles(work))
        return result

    def set_integrands(self, integrals, integrands):
        """Complete INTEGRAL nodes, whose integrands may depend on the integrals themselves."""
        cdef cnp.ndarray w = as_doubles(integrals)
        cdef cnp.ndarray d = as_sized(integrands, cnp.PyArray_SIZE(w), cnp.NPY_DOUBLE)
        cdef Node* node
        cdef Py_ssize_t i
        self.make_room(0, 0)
        for i in range(cnp.PyArray_SIZE(w)):
            node = &self.nodes[self.check(doubles(w)[i])]
            if node.op == ops.INTEGRAL:
                node.b = self.check(doubles(d)[i])

    def guard(self, nodes):
        """Make the tape hold only while these step-like nodes keep their values; return those."""
        cdef cnp.ndarray x = as_doubles(nodes)
        cdef Py_ssize_t i
        self.make_room(0, 0)
        for i in range(cnp.PyArray_SIZE(x)):
            self.hold(self.check(doubles(x)[i]))
        return self.values_at(x)

    def finish(self, outputs):
        """Name the nodes of the rates, and after them of the events. No more can be recorded."""
        cdef cnp.ndarray x = as_doubles(outputs)
        cdef Py_ssize_t count = cnp.PyArray_SIZE(x), i
        self.make_room(0, count)
        if count < self.n_states:
            raise ValueError(f"Expected {self.n_states} rates, not {count}.")
        for i in range(count):
            self.check(doubles(x)[i])
        switch_at_edges(self, doubles(x), count)
        self.outputs = <int*>zeroed(count, sizeof(int))
        self.n_events = count - self.n_states
        for i in range(count):
            self.outputs[i] = <int>doubles(x)[i]

    def affine(self, int node):
        """(x, slope, offset) such that the node is slope * x + offset, for the earliest node x."""
        cdef double slope = 1, offset = 0, number
        cdef Node step = self.nodes[self.check(node)]
        cdef bint first
        while ops.ADD <= step.op <= ops.DIVIDE:
            first = self.nodes[step.a].flags
            if first and self.nodes[step.b].flags or not first and step.op == ops.DIVIDE:
                break
            node, number = step.a if first else step.b, self.values[step.b if first else step.a]
            if step.op == ops.MULTIPLY or step.op == ops.DIVIDE:
                slope = slope * number if step.op == ops.MULTIPLY else slope / number
            else:
                offset += slope * (-number if step.op == ops.SUBTRACT and first else number)
                slope = -slope if step.op == ops.SUBTRACT and not first else slope
            step = self.nodes[node]
        return node, slope, offset

    def value_at(self, int node):
        return self.values[self.check(node)]

    def values_at(self, nodes):
        cdef cnp.ndarray x = as_doubles(nodes), result = shaped_like(x)
        cdef Py_ssize_t i
        for i in range(cnp.PyArray_SIZE(x)):
            doubles(result)[i] = self.values[self.check(doubles(x)[i])]
        return result

    def dependence(self, nodes):
        """The Dependence flags that any of the nodes has: 0 when all are constants."""
        if type(nodes) is int and nodes < ELEMENTS:
            return self.nodes[self.check(nodes)].flags
        cdef cnp.ndarray x = as_doubles(nodes)
        cdef Py_ssize_t i
        cdef int flags = 0
        for i in range(cnp.PyArray_SIZE(x)):
            if doubles(x)[i] >= ELEMENTS:
                return flags | VARIES | ON_STATE
            flags |= self.nodes[self.check(doubles(x)[i])].flags
        return flags

    cdef int check(self, double index) except -1:
        if not 0 <= index < self.size:
            raise ValueError(f"{index} is not a node of this tape.")
        return <int>index

    cdef int make_room(self, Py_ssize_t nodes, Py_ssize_t terms) except -1:
        if self.outputs != NULL:
            raise ValueError("This tape is finished.")
        if self.size + nodes > node_limit:
            raise TapeTooLarge(f"it computes more than {MAX_NODES} numbers")
        if self.n_terms + terms > term_limit:
            raise TapeTooLarge(f"its sums have more than {MAX_TERMS} terms")
        reserve(&self.nodes, &self.node_room, self.size + nodes, sizeof(Node))
        reserve(&self.values, &self.value_room, self.size + nodes, sizeof(double))
        return reserve(&self.terms, &self.term_room, self.n_terms + terms, sizeof(Term))

    cdef int append(self, int op, int a, int b, int c, int flags) except -1:
        """Add a node with its value. One that depends on nothing becomes a constant."""
        if self.size >= min(self.node_room, self.value_room, node_limit) or self.outputs != NULL:
            self.make_room(1, 0)
        cdef Node* node = &self.nodes[self.size]
        if ops.is_switch(op) and flags & VARIES:
            flags = flags & ~VARIES | JUMPS
        node[0] = Node(a, b, c, op, flags)
        self.values[self.size] = 0
        if op > ops.INPUT and op != ops.BLOCK and op != ops.RESULT:
            self.values[self.size] = value_of(node, self.values, self.terms, self.tables)
        if not flags:
            node.op = ops.CONSTANT if op != ops.BLOCK else op
        self.size += 1
        return self.size - 1

    cdef int number(self, double value) except -1:
        cdef uint64_t bits
        memcpy(&bits, &value, sizeof(double))
        if bits == 0:
            return ZERO
        cdef int* known = &self.memo[bucket(bits ^ bits >> 32)]
        if self.nodes[known[0]].flags or memcmp(&self.values[known[0]], &value, sizeof(double)):
            known[0] = self.append(ops.CONSTANT, 0, 0, 0, 0)
            self.values[known[0]] = value
        return known[0]

    cdef int from_table(self, int op, int x, const double* entries, Py_ssize_t count) except -1:
        """The node of a SEARCH or a LOOKUP. A table that was used lately is not stored again."""
        cdef uint64_t[2] bits = [0, 0]
        if count:
            memcpy(&bits[0], entries + count // 2, sizeof(double))
            memcpy(&bits[1], entries + count - 1, sizeof(double))
        bits[0] += 3 * bits[1] + 2 * count + op
        cdef int* known = &self.memo[bucket(bits[0] ^ bits[0] >> 32)]
        cdef Node old = self.nodes[known[0]]
        if old.op != op or old.c != count or memcmp(
                self.tables + old.b, entries, count * sizeof(double)):
            if self.n_tables + count > term_limit:
                raise TapeTooLarge(f"its tables have more than {MAX_TERMS} entries")
            reserve(&self.tables, &self.table_room, self.n_tables + count + 1, sizeof(double))
            memcpy(self.tables + self.n_tables, entries, count * sizeof(double))
            old.b = self.n_tables
            self.n_tables += count
        elif old.a == x:
            return known[0]
        known[0] = self.append(op, x, old.b, count, self.nodes[x].flags)
        return known[0]

    cdef int hold(self, int node) except -1:
        cdef int i
        for i in range(max(self.n_trace_guards - RECENT_GUARDS, 0), self.n_trace_guards):
            if self.trace_guards[i].index == node:
                return 0
        if self.nodes[node].flags:
            if self.n_trace_guards >= term_limit:
                raise TapeTooLarge(f"it takes more than {MAX_TERMS} decisions")
            reserve(&self.trace_guards, &self.guard_room, self.n_trace_guards + 1, sizeof(Term))
            self.trace_guards[self.n_trace_guards] = Term(node, self.values[node])
            self.n_trace_guards += 1
        return 0

    cdef int node(self, int op, int a, int b, int c) except -1:
        cdef int result = self.simplified(op, a, b, c)
        if result >= 0:
            return result
        if op == ops.SQRT:
            b = self.number(0.5)
        return self.shared(op, a, b, c)

    cdef int shared(self, int op, int a, int b, int c) except -1:
        """The node for an operation, found among the recent ones if it was recorded before."""
        cdef int result
        cdef int* known = &self.memo[bucket(op + (<uint64_t>a << 6) + (<uint64_t>b << 30))]
        cdef Node old = self.nodes[known[0]]
        if old.op == op and old.a == a and op != ops.INTEGRAL and (
                ops.is_elementary(op) or old.b == b and old.c == c):
            return known[0]
        cdef int flags = self.nodes[a].flags | self.nodes[b].flags | self.nodes[c].flags
        result = known[0] = self.append(op, a, b, c, flags)
        if ops.is_elementary(op) and flags & VARIES:
            b = self.derivative(op, a, result)
            self.nodes[result].b = b
        return result

    cdef int simplified(self, int op, int a, int b, int c) except -2:
        """A node that makes the operation unnecessary, or -1."""
        cdef int x = self.nodes[a].a
        # Terms that are NaN for good can only be discarded, so they need no series and no switch.
        if ops.ADD <= op <= ops.DIVIDE and (is_nan(self, a) or is_nan(self, b)):
            return a if is_nan(self, a) else b
        if op == ops.ADD and is_constant(self, a, 0):
            return b
        if (op == ops.ADD or op == ops.SUBTRACT) and is_constant(self, b, 0):
            return a
        if op == ops.MULTIPLY and is_constant(self, a, 1):
            return b
        if (op == ops.MULTIPLY or op == ops.DIVIDE) and is_constant(self, b, 1):
            return a
        if op == ops.MULTIPLY and (is_constant(self, a, 0) or is_constant(self, b, 0)) and (
                isfinite(self.values[a] + self.values[b])):
            return ZERO
        if op == ops.NONNEGATIVE and self.nodes[a].op == ops.SUBTRACT:
            return at_least_infinite(self, a)
        if op == ops.SELECT and (a == b or not self.nodes[c].flags):
            return a if self.values[c] != 0 else b
        if op == ops.POWER and (self.nodes[a].flags | self.nodes[b].flags) & VARIES:
            return self.power(a, b)
        # |z|² has a series where z is zero, but the square of a root has none.
        if op == ops.MULTIPLY and a == b and self.nodes[a].op == ops.SQRT and is_square(self, x, 2):
            return x
        if op == ops.SQRT and self.nodes[a].op == ops.MULTIPLY and x == self.nodes[a].b:
            return self.node(ops.SELECT, x, self.node(ops.SUBTRACT, ZERO, x, 0),
                             self.node(ops.NONNEGATIVE, x, 0, 0))
        return -1

    cdef int power(self, int a, int b) except -1:
        cdef double p = self.values[b]
        cdef int result, factor = a, bits
        if self.nodes[b].flags & VARIES and is_constant(self, a, 0):
            result = self.node(ops.NONNEGATIVE, b, 0, 0)
            result = self.node(ops.SELECT, self.number(1), self.number(INFINITY), result)
            return self.node(ops.SELECT, ZERO, result, self.node(ops.POSITIVE, b, 0, 0))
        if self.nodes[b].flags & VARIES:
            result = self.node(ops.MULTIPLY, b, self.node(ops.LOG, a, 0, 0), 0)
            return self.node(ops.EXP, result, 0, 0)
        if p == 0.5 and not self.nodes[b].flags:
            return self.node(ops.SQRT, a, 0, 0)
        if self.nodes[b].flags or p != floor(p) or not 0 <= p <= 1024:
            result = self.shared(ops.POWER, a, b, 0)
        else:
            # Products keep their series where the base is zero; the power rule does not.
            result, bits = self.number(1), <int>p
            while bits:
                if bits & 1:
                    result = self.node(ops.MULTIPLY, result, factor, 0)
                bits >>= 1
                if bits:
                    factor = self.node(ops.MULTIPLY, factor, factor, 0)
        return self.node(ops.HIGH_POWER, result, a, b) if fabs(p) >= 8 else result

    cdef int derivative(self, int op, int x, int w) except -1:
        """The node of dw/dx for the elementary function w of x."""
        cdef int one = self.number(1), other, back
        if op == ops.EXP:
            return w
        if op == ops.EXPM1:
            return self.node(ops.EXP, x, 0, 0)
        if op == ops.LOG or op == ops.LOG1P:
            return self.node(ops.DIVIDE, one, x if op == ops.LOG else plus(self, x, one), 0)
        if op in (ops.SIN, ops.COS, ops.SINH, ops.COSH):
            # Each is the derivative of its partner, so the two are recorded together.
            op += 1 if op == ops.SIN or op == ops.SINH else -1
            back = times(self, -1 if op == ops.COS else 1, w)
            other = self.append(op, x, back, 0, self.nodes[x].flags)
            self.memo[bucket(op + (<uint64_t>x << 6))] = other
            return times(self, -1 if op == ops.SIN else 1, other)
        if op == ops.TAN or op == ops.TANH:
            return plus(self, one, square(self, 1 if op == ops.TAN else -1, w))
        if op == ops.ARCTAN or op == ops.ARCTANH:
            other = plus(self, one, square(self, 1 if op == ops.ARCTAN else -1, x))
            return self.node(ops.DIVIDE, one, other, 0)
        if op == ops.CBRT:
            return self.node(ops.DIVIDE, w, times(self, 3, x), 0)
        if op == ops.ERF or op == ops.ERFC:
            other = self.node(ops.EXP, square(self, -1, x), 0, 0)
            return times(self, M_2_SQRTPI if op == ops.ERF else -M_2_SQRTPI, other)
        # The other inverse functions: ±(±1 ± x²)^(-1/2).
        other = plus(self, times(self, -1 if op == ops.ARCCOSH else 1, one),
                     square(self, -1 if op == ops.ARCSIN or op == ops.ARCCOS else 1, x))
        other = self.node(ops.POWER, other, self.number(-0.5), 0)
        return times(self, -1 if op == ops.ARCCOS else 1, other)

    cdef int evaluate(self, double* values, double* work, bint frozen) except -1 nogil:
        """Fill `values` from the inputs at their start. `frozen` keeps the switches as they are."""
        cdef const Node* node
        cdef int i
        for i in range(FIRST_STATE + self.n_states + self.n_parameters, self.size):
            node = &self.nodes[i]
            if node.op == ops.MULTIPLY:
                values[i] = values[node.a] * values[node.b]
            elif node.op == ops.ADD:
                values[i] = values[node.a] + values[node.b]
            elif node.op == ops.SUBTRACT:
                values[i] = values[node.a] - values[node.b]
            elif node.op == ops.BLOCK:
                self.run_block(i, values, work)
            elif node.op != ops.CONSTANT and node.op != ops.RESULT:
                if not (frozen and ops.is_switch(node.op)):
                    values[i] = value_of(node, values, self.terms, self.tables)
        return 0

    cdef int run_block(self, int node, double* values, double* work) except -1 nogil:
        cdef const Block* block = &self.blocks[self.nodes[node].a]
        cdef int i
        for i in range(block.n_inputs):
            work[i] = values[self.terms[block.first_input + i].index]
        return apply_block(block, work, values + node + 1)


cdef int check_elementwise(int op) except -1:
    if not (ops.ADD <= op <= ops.INTEGRAL or ops.POSITIVE <= op <= ops.ERFC) or op == ops.SEARCH:
        raise ValueError(f"{op} is not an elementwise operation.")
    return 0


cdef inline bint is_constant(Graph graph, int index, double value) noexcept:
    return not graph.nodes[index].flags and graph.values[index] == value


cdef inline bint is_nan(Graph graph, int index) noexcept:
    return graph.values[index] != graph.values[index] and not graph.nodes[index].flags


cdef int at_least_infinite(Graph graph, int difference) except -2:
    """a >= b where one is an infinite constant, so that a - b is NaN if they are equal; or -1."""
    cdef int a = graph.nodes[difference].a, b = graph.nodes[difference].b, x
    if is_constant(graph, a, INFINITY) or is_constant(graph, b, -INFINITY):
        x = a if graph.nodes[a].flags else b
        x = graph.node(ops.ALIAS, square(graph, 1, x), ZERO, 0)
        return graph.node(ops.NONNEGATIVE, x, 0, 0)
    if is_constant(graph, a, -INFINITY) or is_constant(graph, b, INFINITY):
        x = a if graph.nodes[a].flags else times(graph, -1, b)
        x = graph.node(ops.ALIAS, plus(graph, x, graph.number(-DBL_MAX)), ZERO, 0)
        return graph.node(ops.POSITIVE, x, 0, 0)
    return -1


cdef int plus(Graph graph, int a, int b) except -1:
    return graph.node(ops.ADD, a, b, 0)


cdef int times(Graph graph, double factor, int x) except -1:
    return graph.node(ops.MULTIPLY, graph.number(factor), x, 0)


cdef int square(Graph graph, double factor, int x) except -1:
    return times(graph, factor, graph.node(ops.MULTIPLY, x, x, 0))
