"""Finds a branch that `fun` takes for one value alone, and that hides a derivative.

`0 if x == 0 else sin(x)` has the slope 1 at 0, but its tape there has the slope 0. That matters
while the solution rests on x = 0 and its neighbours do not.
"""

from collections.abc import Callable

import numpy as np

from ..._kernel.limiters.sides import hold, switch_table
from ..._kernel.series import listing
from ..._kernel.series.program import Program
from ..sliding.instant import BOUND, OPERAND, Instant, Point, Reals, Side, Undecided
from .directions import Slopes

SOON = 1e-3  # of the reach of the series: long enough for any of its terms to show
ALIKE = 1e-9  # the relative difference between rates that are the same


def hides_derivative(
    base: Program,
    whole: Program,
    t: float,
    z: Reals,
    parameters: Reals | None,
    instant_at: Callable[[Point], Instant],
) -> bool:
    """Whether the two sides of such a surface agree on the variational rates, but not with it."""
    n = base.graph.n_states
    if ties(base, Point(t, z[:n])) < 2:
        return False
    terms = np.nan_to_num(whole.series(t, z, 1.0), posinf=0, neginf=0)
    sizes = abs(terms[1:]).max(axis=1) / (1 + abs(z).max())
    h = SOON / max(1, (sizes ** (1 / np.arange(1, len(terms)))).max())
    z = h ** np.arange(len(terms)) @ terms
    here = Point(t + h, z[:n])
    if ties(base, here) < 2:
        return False

    def rates(side: Side) -> Reals:
        graph = side.program.graph
        slopes = Slopes(graph, listing.outputs(graph)[:n], z.size // n - 1, parameters)
        holds = np.add(side.holds, [z.size - n, 0, 0, 0])
        outputs = hold(slopes.program, here.t, z, holds)[0][z.size :]
        return np.delete(outputs.reshape(n, -1), 1, axis=1)

    instant = instant_at(here)
    instant.contacts(base)
    for surface in np.flatnonzero(instant.sides == 0).tolist():
        choice = np.arange(len(instant.sides)) == surface
        try:
            on, above, below = (
                rates(instant.side(np.where(choice, way, instant.sides[: len(choice)]), base))
                for way in (0, 1, -1)
            )
        except Undecided:
            continue
        if np.allclose(above, below, ALIKE, 0) and (abs(above - on) > ALIKE * abs(above)).any():
            return True
    return False


def ties(program: Program, point: Point) -> int:
    """The switches that are exactly at their bound. A test for equality has two."""
    if not program.has_switches or not program.fits(*point):
        return 0
    table = switch_table(program)
    return int((table[:, OPERAND] == table[:, BOUND]).sum())
