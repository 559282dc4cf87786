"""Copies a tape node by node, so that some nodes can be changed on the way."""

from typing import Any

from ..._kernel.series import listing
from ..._kernel.series.program import Program
from ..._kernel.tape.graph import Graph
from ..._kernel.tape.operations import Op

MAX_NODES = 100_000  # as this is done in Python


class Copy:
    """The user fills `copies` with a node of `graph` for each of the program's, and completes it.

    The program must have been evaluated at the point of `graph`.
    """

    def __init__(self, graph: Graph, program: Program, twin: "Copy | None" = None) -> None:
        self.graph, self.program = graph, program
        self.values: list[float] = twin.values if twin else listing.values(program)
        self.nodes: list[Any] = twin.nodes if twin else listing.nodes(program.graph)
        self.integrals: list[int] = (
            twin.integrals if twin else [i for i, x in enumerate(self.nodes) if x[0] == Op.INTEGRAL]
        )
        self.copies: list[int] = []
        self.outputs: list[int] = []

    def copy_of(self, i: int) -> int:
        op, operands, detail = self.nodes[i]
        if op <= Op.INPUT:
            return i if op == Op.INPUT else self.graph.constant(self.values[i])
        if op == Op.RESULT:
            return self.copies[operands[0]] + i - operands[0]
        if op >= Op.EXP or (op == Op.INTEGRAL and operands[1] >= i):
            operands = operands[:1]
        return self.record(op, [self.copies[node] for node in operands], detail)

    def record(self, op: int, operands: list[int], detail: Any) -> int:
        if op == Op.SUM:
            return int(self.graph.sums([0, len(operands)], operands, detail)[0])
        if op in (Op.SEARCH, Op.LOOKUP):
            return int(self.graph.tabulated(op, operands, detail)[0])
        if op == Op.BLOCK:
            return int(self.graph.block(detail[0], operands, *detail[1:])[0]) - 1
        return self.graph.apply(op, *operands)

    def complete(self) -> bool:
        """Find the outputs, and tell whether the copy is on the program's branch."""
        for i in self.integrals:
            self.graph.set_integrands(self.copies[i], self.copies[self.nodes[i][1][1]])
        self.outputs = [self.copies[node] for node in listing.outputs(self.program.graph)]
        trace_guards = listing.trace_guards(self.program)
        return all(self.graph.guard(self.copies[node]) == value for node, value in trace_guards)
