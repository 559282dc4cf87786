"""The rates of a tape at all the stages of a step, in one pass."""

cimport cython
from libc.stdlib cimport free

from ..memory cimport zeroed
from ..tape cimport operations as ops
from ..tape.blocks cimport Block, apply_block
from ..tape.graph cimport VARIES, Graph, Node
from ..tape.values cimport value_of
from ..wide cimport wide
from .octets cimport OCTET, accumulate, add, copy, divide, fill, multiply, subtract


@cython.final
cdef class Stages:
    def __cinit__(self, Program program not None):
        cdef Graph graph = program.graph
        cdef Node node
        cdef int i
        self.program = program
        self.values = <double*>zeroed(OCTET * <Py_ssize_t>graph.size, sizeof(double))
        self.code = <Instruction*>zeroed(graph.size, sizeof(Instruction))
        self.held = <int*>zeroed(graph.size, sizeof(int))
        # First the nodes that the rates need are marked, and then the marks are overwritten.
        for i in range(graph.n_states):
            self.held[graph.outputs[i]] = True
        for i in range(graph.size - 1, -1, -1):
            if self.held[i] and graph.nodes[i].flags & VARIES:
                mark_operands(graph, graph.nodes[i], self.held)
        for i in range(graph.size):
            node = graph.nodes[i]
            if self.held[i] and not node.flags & VARIES:
                self.held[self.n_held] = i
                self.n_held += 1
            elif self.held[i] and node.op != ops.INPUT and node.op != ops.RESULT:
                self.code[self.n_code] = Instruction(node.op, i, node.a, node.b)
                self.n_code += 1
                self.cost += 1.5 + (node.b if node.op == ops.SUM else 0)
                if node.op == ops.BLOCK:
                    self.stage_cost += block_cost(&graph.blocks[node.a])
                elif node.op == ops.POWER or ops.is_elementary(node.op):
                    self.stage_cost += 15

    def __dealloc__(self):
        free(self.values)
        free(self.code)
        free(self.held)

    cdef void hold(self) noexcept nogil:
        """Take over the switches and constants, as the program last had them."""
        cdef Py_ssize_t i
        for i in range(self.n_held):
            fill(self.values + OCTET * <Py_ssize_t>self.held[i], self.program.values[self.held[i]])

    cdef int evaluate(self, int count) except -1 nogil:
        """From the time and the state in the first `count` lanes of their nodes."""
        return run(self, count)


cdef double block_cost(const Block* block) noexcept:
    return min(0.2 * block.n_inputs * block.n_outputs / block.lines, 1e4 + 20.0 * block.n_inputs)


cdef void mark_operands(Graph graph, Node node, int* marks) noexcept:
    """Those that the value needs. A derivative serves only the series."""
    cdef int first = node.a, count = node.b, i
    if node.op == ops.SUM or node.op == ops.BLOCK:
        if node.op == ops.BLOCK:
            first, count = graph.blocks[node.a].first_input, graph.blocks[node.a].n_inputs
        for i in range(first, first + count):
            marks[graph.terms[i].index] = True
    elif node.op > ops.INPUT and node.op != ops.INTEGRAL:
        marks[node.a] = True
        if not (ops.is_elementary(node.op) or node.op == ops.ALIAS or node.op == ops.LOOKUP):
            marks[node.b] = marks[node.c] = True


cdef wide run(Stages stages, int count) except -1 nogil:
    cdef double* values = stages.values
    cdef double* result
    cdef double[OCTET] total = [0] * 8  # or GCC takes filling half of it for reading the rest
    cdef const Instruction* next
    cdef Py_ssize_t i, j, a, b
    for i in range(stages.n_code):
        next = &stages.code[i]
        result, a, b = values + OCTET * <Py_ssize_t>next.node, next.a, next.b
        if next.op == ops.MULTIPLY:
            multiply(result, values + OCTET * a, values + OCTET * b)
        elif next.op == ops.ADD:
            add(result, values + OCTET * a, values + OCTET * b)
        elif next.op == ops.SUBTRACT:
            subtract(result, values + OCTET * a, values + OCTET * b)
        elif next.op == ops.DIVIDE:
            divide(result, values + OCTET * a, values + OCTET * b)
        elif next.op == ops.SUM:
            fill(total, 0)
            for j in range(a, a + b):
                accumulate(total, stages.program.graph.terms[j].weight,
                           values + OCTET * <Py_ssize_t>stages.program.graph.terms[j].index)
            copy(result, total)
        elif next.op == ops.BLOCK:
            run_block(stages, &stages.program.graph.blocks[a], result + OCTET, count)
        else:
            run_singly(stages, stages.program.graph.nodes[next.node], result, count)
    return 0


cdef void run_singly(Stages stages, Node node, double* result, int count) noexcept nogil:
    cdef Node local = Node(0, 1, 2, node.op, node.flags)
    cdef double[3] operands
    cdef int lane
    if node.op == ops.LOOKUP:
        local.b, local.c, node.b, node.c = node.b, node.c, 0, 0
    for lane in range(count):
        operands[0] = stages.values[OCTET * <Py_ssize_t>node.a + lane]
        operands[1] = stages.values[OCTET * <Py_ssize_t>node.b + lane]
        operands[2] = stages.values[OCTET * <Py_ssize_t>node.c + lane]
        result[lane] = value_of(&local, operands, NULL, stages.program.graph.tables)


cdef int run_block(Stages stages, const Block* block, double* results, int count) except -1 nogil:
    # The program's own values of these results are free, as it computes them anew each time.
    cdef double* outputs = stages.program.values + (results - stages.values) // OCTET
    cdef Py_ssize_t i, index
    cdef int lane
    for lane in range(count):
        for i in range(block.n_inputs):
            index = stages.program.graph.terms[block.first_input + i].index
            stages.program.work[i] = stages.values[OCTET * index + lane]
        apply_block(block, stages.program.work, outputs)
        for i in range(block.n_outputs):
            results[OCTET * i + lane] = outputs[i]
    return 0
