"""The tape for a state that a root traps at the edge of its domain.

A tank with a trickle q rests at a level of q², where √y has a slope of 1 / 2q. That soon defeats
Newton's iteration, and then the spacing of numbers. Within a zone narrower than the tolerance, the
root is therefore replaced by its chord. The chord takes the same values as the root, at levels
within the zone, and leaves a problem that is merely stiff.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.series.program import Program
from ..._kernel.singular.non_lipschitz import NonLipschitz
from ..._kernel.tape.graph import Graph
from ..._kernel.tape.operations import Op
from ..tapes import Tapes
from .copies import MAX_NODES, Copy

CLEARANCE = 1e-4  # of the zone: the chord's zero is this far from the switch that guards the root


def regularised(
    point: NonLipschitz, program: Program, tapes: Tapes, t: float, y: NDArray[np.float64], skip: int
) -> Graph | None:
    """The tape that holds for as long as the roots that trap (t, y) do, or None without any.

    The tape that is being stepped has `skip` more states than the program, for the derivatives.
    """
    roots, events = point.zones() if program.graph.size <= MAX_NODES else ([], [])
    roots = [(root[0] - skip, *root[1:]) for root in roots if root[0] - skip < program.graph.size]
    if not roots:
        return None
    # A solve that is to end at the edge must get there, once the inflow is too small to tell.
    side = -1 if any(_is_terminal(tapes.recordings.events[i]) for i in events) else 1
    program.fits(t, y)
    graph = Graph(t, y, () if tapes.parameters is None else tapes.parameters)
    copy, apply = Copy(graph, program), graph.apply
    # A root that divides keeps v / |v| bounded by staying at its largest value.
    zones = {root: zone for root, *zone in sorted(roots, key=lambda hold: hold[-1])}
    for i, (op, operands, _) in enumerate(copy.nodes):
        if i not in zones:
            copy.copies.append(copy.copy_of(i))
            continue
        width, noise, divides = zones[i]
        base, top = copy.copies[operands[0]], graph.constant(width)
        graph.guard([apply(Op.POSITIVE, apply(way, top, base)) for way in (Op.ADD, Op.SUBTRACT)])
        power = 1 / 3 if op == Op.CBRT else copy.values[operands[1]]
        height = apply(Op.SUBTRACT, base, graph.constant(side * max(noise, CLEARANCE * width)))
        chord = apply(Op.MULTIPLY, graph.constant(width ** (power - 1)), height)
        copy.copies.append(graph.constant(width**power) if divides else chord)
    if not copy.complete():
        return None
    graph.finish(copy.outputs)
    return graph


def _is_terminal(event: Any) -> bool:
    return bool(getattr(event, "terminal", False))
