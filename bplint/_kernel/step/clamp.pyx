"""Values of a tape beyond the edge of the domain of its roots."""

from libc.math cimport floor

from ..tape cimport operations as ops
from ..tape.graph cimport FIRST_STATE, VARIES, Node
from ..tape.values cimport value_of


cdef int clamp_roots(Program program, double* f, int held, double value) except -1 nogil:
    """The rates at the point last evaluated, with the negative base of a root taken as zero.

    That continues a branch past the switch that guards its root. Node `held` is given `value`.
    """
    cdef double* values = program.values
    cdef const Node* node
    cdef int i
    for i in range(FIRST_STATE + program.size, program.graph.size):
        node = &program.graph.nodes[i]
        if not (node.flags & VARIES and program.plan.used[i]) or node.op in (ops.INPUT, ops.RESULT):
            continue
        if i == held:
            values[i] = value
        elif node.op == ops.BLOCK:
            program.graph.run_block(i, values, program.work)
        elif node.op in (ops.SQRT, ops.POWER) and values[node.a] < 0 < values[node.b] and (
                values[node.b] != floor(values[node.b])):
            values[i] = 0
        else:
            values[i] = value_of(node, values, program.graph.terms, program.graph.tables)
    for i in range(program.size):
        f[i] = values[program.graph.outputs[i]]
    return 0
