"""The values of a tape, from a list of the operations that are needed and can change.

Each keeps the user's own arithmetic. The elements of an array share one instruction.
"""

from ..memory cimport reserve
from ..tape cimport operations as ops
from ..tape.graph cimport FIRST_STATE, JUMPS, VARIES, Node
from ..tape.values cimport value_of

cdef enum:
    # What a node is needed for, in Schedule.used.
    SERIES = 1
    VALUES = 2


cdef int translate(Code* code, Schedule plan) except -1:
    mark_values(plan)
    append_all(code, plan, VALUES)
    code.n_values = code.count
    return append_all(code, plan, SERIES)


cdef void mark_values(Schedule plan) noexcept:
    """Set apart what a value needs from what only a series does, like the cosine beside a sine."""
    cdef Graph graph = plan.graph
    cdef char* used = plan.used
    cdef Node node
    cdef int i, j, first, count
    for i in range(graph.n_states + graph.n_events):
        used[graph.outputs[i]] = VALUES
    for i in range(graph.n_trace_guards):
        used[graph.trace_guards[i].index] = VALUES
    for i in range(plan.n_indicators):
        used[plan.sources[plan.indicators[i].slot]] = VALUES
    for i in range(graph.size - 1, FIRST_STATE + graph.n_states - 1, -1):
        node = graph.nodes[i]
        if used[i] and (node.op == ops.BLOCK or node.op == ops.RESULT or ops.is_switch(node.op)):
            used[i] = VALUES
        if used[i] != VALUES or node.op <= ops.INPUT:
            continue
        if node.op == ops.SUM or node.op == ops.BLOCK:
            first = node.a if node.op == ops.SUM else graph.blocks[node.a].first_input
            count = node.b if node.op == ops.SUM else graph.blocks[node.a].n_inputs
            for j in range(first, first + count):
                used[graph.terms[j].index] = VALUES
            continue
        used[node.a] = VALUES
        if not (ops.is_elementary(node.op)
                or node.op in (ops.ALIAS, ops.INTEGRAL, ops.SEARCH, ops.LOOKUP)):
            used[node.b] = used[node.c] = VALUES


cdef int append_all(Code* code, Schedule plan, char purpose) except -1:
    cdef const Node* node
    cdef int i, start = code.count
    for i in range(FIRST_STATE + plan.graph.n_states, plan.graph.size):
        node = &plan.graph.nodes[i]
        if plan.used[i] != purpose or not node.flags & (VARIES | JUMPS) or node.op == ops.RESULT:
            continue
        if code.count == start or not extended(&code.first[code.count - 1], node, i):
            reserve(&code.first, &code.room, code.count + 1, sizeof(Instruction))
            code.first[code.count] = Instruction(node.op, 0, 0, 1, i, node.a, node.b)
            code.count += 1
    return 0


cdef inline bint extended(Instruction* last, const Node* node, int index) noexcept:
    """Add a node to the last instruction, if it continues its pattern."""
    cdef int a_step = node.a != last.a, b_step = node.b != last.b
    if last.op != node.op or last.out + last.count != index or node.op == ops.BLOCK:
        return False
    if ops.ADD <= node.op <= ops.DIVIDE:
        if (max(node.a, node.b) >= last.out or not (a_step or b_step)
                or node.a != last.a + a_step * last.count or node.b != last.b + b_step * last.count
                or last.count > 1 and (a_step != last.a_step or b_step != last.b_step)):
            return False
        last.a_step, last.b_step = a_step, b_step
    last.count += 1
    return True


cdef int run(const Instruction* instruction, const Instruction* end, Graph graph, double* values,
             double* work, bint frozen) except -1 nogil:
    """Fill `values` from the inputs at their start. `frozen` keeps the switches as they are."""
    cdef int op, i
    while instruction < end:
        op = instruction.op
        if op == ops.MULTIPLY:
            arithmetic(ops.MULTIPLY, instruction, values)
        elif op <= ops.SUBTRACT:
            if op == ops.ADD:
                arithmetic(ops.ADD, instruction, values)
            else:
                arithmetic(ops.SUBTRACT, instruction, values)
        elif op == ops.DIVIDE:
            arithmetic(ops.DIVIDE, instruction, values)
        elif op == ops.BLOCK:
            graph.run_block(instruction.out, values, work)
        elif not (frozen and ops.is_switch(op)):
            for i in range(instruction.out, instruction.out + instruction.count):
                values[i] = value_of(&graph.nodes[i], values, graph.terms, graph.tables)
        instruction += 1
    return 0


cdef inline void arithmetic(int op, const Instruction* instruction, double* values) noexcept nogil:
    cdef const double* a = values + instruction.a
    cdef const double* b = values + instruction.b
    cdef double* out = values + instruction.out
    cdef double x = a[0], y = b[0]
    cdef int i
    if instruction.count == 1:
        out[0] = applied(op, x, y)
    elif not instruction.a_step:
        for i in range(instruction.count):
            out[i] = applied(op, x, b[i])
    elif not instruction.b_step:
        for i in range(instruction.count):
            out[i] = applied(op, a[i], y)
    else:
        for i in range(instruction.count):
            out[i] = applied(op, a[i], b[i])


cdef inline double applied(int op, double x, double y) noexcept nogil:
    if op == ops.ADD:
        return x + y
    if op == ops.SUBTRACT:
        return x - y
    return x * y if op == ops.MULTIPLY else x / y
