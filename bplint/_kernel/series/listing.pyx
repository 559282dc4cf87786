"""A finished tape as Python objects, for code that builds one tape from others."""

from ..tape cimport operations as ops
from ..tape.blocks cimport Block
from ..tape.graph cimport Graph, Node
from .program cimport Program


def nodes(Graph graph not None):
    """(op, operands, detail) for each node.

    The detail is a sum's weights, a table's entries, or a block's (kind, n_outputs, lines,
    payload).
    """
    cdef Node node
    cdef Block block
    cdef int i, first, count
    listed = []
    for i in range(graph.size):
        node = graph.nodes[i]
        operands, detail = [node.a, node.b, node.c], None
        if node.op == ops.SUM or node.op == ops.BLOCK:
            first, count = node.a, node.b
            if node.op == ops.BLOCK:
                block = graph.blocks[node.a]
                first, count = block.first_input, block.n_inputs
                detail = block.kind, block.n_outputs, block.lines, graph.payloads[node.a]
            else:
                detail = [term.weight for term in graph.terms[first:first + count]]
            operands = [term.index for term in graph.terms[first:first + count]]
        elif node.op == ops.SEARCH or node.op == ops.LOOKUP:
            operands, detail = [node.a], [x for x in graph.tables[node.b:node.b + node.c]]
        elif node.op <= ops.INPUT:
            operands = []
        listed.append((node.op, operands, detail))
    return listed


def outputs(Graph graph not None):
    if graph.outputs == NULL:
        raise ValueError("This tape is not finished.")
    return [node for node in graph.outputs[:graph.n_states + graph.n_events]]


def trace_guards(Program program not None):
    """(node, value) for each."""
    return [(g.index, g.weight) for g in program.graph.trace_guards[:program.graph.n_trace_guards]]


def values(Program program not None):
    """The value of every node, at the point last evaluated."""
    return [value for value in program.values[:program.graph.size]]


def switches(Program program not None):
    """The nodes of the switches that can end a step, and those of their operands."""
    found = [each.node for each in program.plan.indicators[:program.plan.n_switches]]
    return found, [program.graph.nodes[<int>node].a for node in found]
