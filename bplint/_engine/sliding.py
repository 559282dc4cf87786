"""The tape of a sliding motion, built from the tapes on the two sides of a switch.

Where the flow on both sides points at the surface g = 0, as with dry friction or a relay, the
solution stays on it. Filippov's rate there is the blend (1 - λ) f₁ + λ f₂ that keeps g constant.
It is the limit of what a Runge-Kutta method does by chattering with ever smaller steps.
"""

from collections import Counter
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernel.series import listing
from .._kernel.series.program import Program
from .._kernel.tape.graph import Dependence, Graph
from .._kernel.tape.operations import Op
from .._kernel.tape.tangent import rate_of
from .singular.copies import MAX_NODES, Copy

MINUS = -1  # stands for the factor -1 among nodes
_SWITCHES = (Op.POSITIVE, Op.NONNEGATIVE, Op.FLOOR, Op.SEARCH)


class Point(NamedTuple):
    t: float
    y: NDArray[np.float64]


class CannotSlide(Exception):
    """The motion is not a sliding along one surface."""


class Side(Copy):
    """A copy of one side's tape in `graph`, with the chattering switches held on that side.

    What those switches do not reach is shared with `twin`, an earlier copy of the same tape.
    """

    def __init__(
        self, graph: Graph, program: Program, own: Point, other: Point, twin: "Side | None"
    ) -> None:
        program.fits(*other)
        beyond = listing.values(program)
        program.fits(*own)
        super().__init__(graph, program)
        values, moved = self.values, set()
        for i, (op, operands, _) in enumerate(self.nodes):
            if op in _SWITCHES and values[i] != beyond[i] and self.varies(operands[0]):
                moved.add(i)
                copy = graph.constant(values[i])
            elif twin and moved.isdisjoint(operands):
                copy = twin.copies[i]
            elif op == Op.DIVIDE and not moved.isdisjoint(operands):
                moved.add(i)
                copy = self.cancelled(i)
            else:
                if op > Op.INPUT:
                    moved.add(i)
                copy = self.copy_of(i)
            self.copies.append(copy)
        if not self.complete():
            raise CannotSlide

    def cancelled(self, i: int) -> int:
        """A copy of a quotient without the common factors that make v / |v| a 0 / 0 on v = 0."""
        top, bottom = (self.factors(node) for node in self.nodes[i][1][:2])
        if not top & bottom:
            return self.copy_of(i)
        graph = self.graph
        products = [
            reduce(
                partial(graph.apply, Op.MULTIPLY),
                [graph.constant(-1) if node == MINUS else self.copies[node] for node in rest],
                graph.constant(1),
            )
            for rest in ((top - bottom).elements(), (bottom - top).elements())
        ]
        return graph.apply(Op.DIVIDE, *products)

    def factors(self, i: int, depth: int = 8) -> Counter[int]:
        """Of a node, with each choice as it is made on this side."""
        op, operands, _ = self.nodes[i]
        if depth and op == Op.MULTIPLY:
            return self.factors(operands[0], depth - 1) + self.factors(operands[1], depth - 1)
        if depth and op == Op.SUBTRACT and operands[0] == 0:
            return self.factors(operands[1], depth - 1) + Counter([MINUS])
        if depth and op == Op.SELECT and not self.graph.dependence(self.copies[operands[2]]):
            return self.factors(operands[0 if self.values[operands[2]] else 1], depth - 1)
        return Counter([i])

    def varies(self, node: int) -> bool:
        return bool(self.program.graph.dependence(node) & Dependence.VARIES)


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
    graph.guard([apply(Op.POSITIVE, approach), apply(Op.POSITIVE, retreat)])

    share = apply(Op.DIVIDE, approach, apply(Op.SUBTRACT, approach, retreat))
    rates = [
        f if f == g else apply(Op.ADD, f, apply(Op.MULTIPLY, share, apply(Op.SUBTRACT, g, f)))
        for f, g in zip(near.outputs[:n], far.outputs[:n], strict=True)
    ]
    graph.finish(rates + near.outputs[n:])
    return graph
