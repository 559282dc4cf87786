"""The tape of a sliding motion, built from the tapes on the two sides of a switch.

Where the flow on both sides points at the surface g = 0, as with dry friction or a relay, the
solution stays on it. Filippov's rate there is the blend (1 - λ) f₁ + λ f₂ that keeps g constant.
It is the limit of what a Runge-Kutta method does by chattering with ever smaller steps.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernel.series import listing
from .._kernel.series.program import Program
from .._kernel.tape.graph import Dependence, Graph
from .._kernel.tape.operations import Op
from .._kernel.tape.tangent import rate_of

MAX_NODES = 100_000  # on each side; tapes are copied node by node in Python
_SWITCHES = (Op.POSITIVE, Op.NONNEGATIVE, Op.FLOOR, Op.SEARCH)


class Point(NamedTuple):
    t: float
    y: NDArray[np.float64]


class CannotSlide(Exception):
    """The motion is not a sliding along one surface."""


class Side:
    """A copy of one side's tape in `graph`, with the chattering switches held on that side.

    What those switches do not reach is shared with `twin`, an earlier copy of the same tape.
    """

    def __init__(
        self, graph: Graph, program: Program, own: Point, other: Point, twin: "Side | None"
    ) -> None:
        self.graph, self.program = graph, program
        self.nodes = listing.nodes(program.graph)
        program.fits(*other)
        beyond = listing.values(program)
        program.fits(*own)
        values = listing.values(program)

        self.copies: list[int] = []
        moved = set()
        for i, (op, operands, _) in enumerate(self.nodes):
            if op in _SWITCHES and values[i] != beyond[i] and self.varies(operands[0]):
                moved.add(i)
                copy = graph.constant(values[i])
            elif twin and moved.isdisjoint(operands):
                copy = twin.copies[i]
            elif op <= Op.INPUT:
                copy = i if op == Op.INPUT else graph.constant(values[i])
            else:
                moved.add(i)
                copy = self.copy_of(i)
            self.copies.append(copy)
        for i, (op, operands, _) in enumerate(self.nodes):
            if op == Op.INTEGRAL:
                graph.set_integrands(self.copies[i], self.copies[operands[1]])
        self.outputs = [self.copies[node] for node in listing.outputs(program.graph)]
        for node, value in listing.pins(program):
            if graph.pin(self.copies[node]) != value:
                raise CannotSlide

    def varies(self, node: int) -> bool:
        return bool(self.program.graph.dependence(node) & Dependence.VARIES)

    def copy_of(self, i: int) -> int:
        op, operands, detail = self.nodes[i]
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


def blend(
    programs: tuple[Program, Program], points: tuple[Point, Point], switch: int, parameters: Any
) -> Graph:
    """The tape that slides along `switch` of the first program, which lies between the points.

    It holds for as long as both sides push towards the surface.
    """
    if max(program.graph.size for program in programs) > MAX_NODES:
        raise CannotSlide
    graph = Graph(*points[0], () if parameters is None else parameters)
    apply, n = graph.apply, graph.n_states
    near = Side(graph, programs[0], *points, None)
    far = Side(graph, programs[1], *points[::-1], near if programs[0] is programs[1] else None)
    surface = near.copies[near.nodes[switch][1][0]]
    approach, retreat = (rate_of(graph, surface, side.outputs[:n]) for side in (near, far))
    if not np.sign(graph.value_at(approach)) * graph.value_at(retreat) < 0:
        raise CannotSlide
    graph.pin([apply(Op.POSITIVE, approach), apply(Op.POSITIVE, retreat)])

    share = apply(Op.DIVIDE, approach, apply(Op.SUBTRACT, approach, retreat))
    rates = [
        f if f == g else apply(Op.ADD, f, apply(Op.MULTIPLY, share, apply(Op.SUBTRACT, g, f)))
        for f, g in zip(near.outputs[:n], far.outputs[:n], strict=True)
    ]
    graph.finish(rates + near.outputs[n:])
    return graph
