"""An instant whose surfaces move with the parameters too."""

from typing import Any, Protocol

import numpy as np

from ..._kernel.limiters.sides import switch_table
from ..._kernel.series.program import Program
from ..sliding.instant import (
    BOUND,
    EPSILONS,
    NODE,
    NORMALS,
    VALUE,
    Instant,
    Point,
    Reals,
    Sides,
    Undecided,
    projections,
    shift_to,
)


class ParametricTapes(Protocol):
    parameters: Any

    def by_parameters(self, program: Program, holds: Reals, here: Point) -> Reals: ...
    def nudged(self, t: float, y: Reals, nudges: Reals) -> Program: ...


class ParametricInstant(Instant):
    """Tells apart the surfaces that only a parameter moves apart, as `t < lag` and `t < 2`."""

    def __init__(self, tapes: ParametricTapes, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.tapes = tapes
        self.parameters = np.zeros(0) if tapes.parameters is None else tapes.parameters
        self.sizes = np.where(self.parameters, abs(self.parameters), 1)

    def by_parameters(self, program: Program) -> Reals:
        """g_p for each switch, by the parameters in their sizes, at the point last evaluated."""
        slopes = self.tapes.by_parameters(program, holds_of(program), self.here)
        return np.asarray(slopes[: len(self.sizes)].T * self.sizes)

    def normals_of(self, program: Program, slopes: Reals) -> Reals:
        weights = projections(self.scales.size + self.sizes.size)[-NORMALS:, self.scales.size :]
        return np.asarray(slopes.T + self.by_parameters(program) @ weights.T)

    def gradients_of(self, program: Program) -> Reals:
        return np.hstack([super().gradients_of(program), EPSILONS * self.by_parameters(program)])

    def branch_for(self, sides: Sides) -> Program:
        (gradients, gaps), width = self.gradients(), self.scales.size
        try:
            shift = np.append(shift_to(sides, gradients[:, :width], gaps), 0 * self.sizes)
        except Undecided:
            shift = shift_to(sides, gradients, gaps)
        moves, nudges = self.units() * shift[:width], EPSILONS * self.sizes * shift[width:]
        t, y = self.here.t + moves[0], self.here.y + moves[1:]
        return self.tapes.nudged(t, y, nudges) if nudges.any() else self.tape_at(t, y)


def holds_of(program: Program) -> Reals:
    """Those that keep every switch as it is now."""
    table = switch_table(program)
    return np.array([table[:, NODE], table[:, VALUE], table[:, BOUND], np.inf + table[:, 0]]).T
