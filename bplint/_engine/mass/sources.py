"""Sources for a solve with algebraic equations, whose tapes give M y' and not y'."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.limiters.sides import frozen_values
from ..._kernel.series import listing
from ..._kernel.series.program import Program
from ..._kernel.singular.hidden_jumps import last_hidden_jump
from ..sliding.instant import Point, Reals
from ..source import Source
from ..variation.saltation import Crossing
from ..variation.source import VariationalSource

NUDGE = 1e-3  # of a variable, to see whether a switch depends on it


class ConstrainedSource(Source):
    """It slides only where the tape tells all that this needs.

    That is on surfaces of variables whose equations are y_i' = f_i, across which no algebraic
    equation changes. Elsewhere the steps chatter, and fail.
    """

    may_leave_tape = False
    algebraic: Any  # the Algebraic, which sets this

    def regularise(self) -> bool:
        return False

    def cross(self, side: Point) -> None:
        program, here = self.program, self.point(*self.stepper.position())
        if program is not None and not self.blended:
            nodes, operands = map(np.array, listing.switches(program))
            before, after = (frozen_values(program, *point, *here) for point in (side, here))
            if not self.are_explicit(program, operands[before[nodes] != after[nodes]], here):
                self.stepper.halted = False
                return
        super().cross(side)
        motion = self.modes and self.modes.motion
        if motion and (
            motion.values(here, here)[2][:, self.algebraic.form.is_algebraic].any()
            or not self.are_explicit(motion.program, motion.operands, here)
        ):
            self.load(*self.stepper.position())
        self.algebraic.constraints.is_settled = False

    def are_explicit(self, program: Program, nodes: Any, here: Point) -> bool:
        """Whether these nodes depend only on variables whose rates are on the tape."""
        shares = NUDGE * np.random.default_rng(0).uniform(1, 2, len(here.y))
        moved = here.y + shares * (1 + abs(here.y)) * ~self.algebraic.form.is_explicit
        own, other = (frozen_values(program, *here, here.t, y)[nodes] for y in (here.y, moved))
        return bool((own == other).all())


class ConstrainedVariationalSource(VariationalSource):
    """Saltation needs y' on both sides, which comes from the derivatives of the equations.

    The jump then gives M s its right value, and the rest of s is made consistent like that of y.
    """

    may_leave_tape = False
    algebraic: Any

    def regularise(self) -> bool:
        return False

    def rates(self, side: Point, t: float, z: NDArray[Any]) -> Reals:
        if self.stepper.position()[0] != t:
            self.stepper.rewind()
        if self.program is not None:
            self.program.fits(side.t, np.append(side.y, z.view(float)[len(side.y) :]))
        return self.slope(z)

    def slope_at(self, t: float, y: Reals) -> Reals:
        return np.asarray(self.algebraic.slope_at(t, y.view(self.variation.dtype)).view(float))

    def slope(self, z: NDArray[Any]) -> Reals:
        """Of y, with the switches as last decided."""
        found = self.algebraic.slope(z)
        return self.variation.blocks(np.nan * z if found is None else found)[0]

    @np.errstate(all="ignore")
    def cross(self, side: Point) -> None:
        stepper, (t, z) = self.stepper, self.stepper.position()
        stepper.halted, here, s = False, self.point(t, z), self.variation.blocks(z)[1]
        if self.program is None or (side.t == t and np.array_equal(side.y, here.y)):
            return
        step = math.copysign(stepper.planned_step or abs(self.way), self.way)
        crossing = Crossing(self.variational_tapes.extended(self.program), side, here, here, step)
        if not (len(crossing.passed) or self.at_stop) and last_hidden_jump(stepper.step):
            self.warn_of_derivatives(
                f"A rate jumps at t={t!r}, at no switch. The derivatives from there on may be "
                "wrong. Write the jump with a comparison."
            )
        if not crossing.groups(s):
            return  # no direction delays them, whatever the rates
        crossing.before = self.rates(side, t, z)
        groups = crossing.groups(s)
        if len(groups) > 1:
            raise ValueError(
                f"Switches coincide at t={t!r}, and with a singular `mass_matrix` the derivatives "
                "cannot follow them. Move a parameter a little, to part the switches."
            )
        if self.algebraic.settle(is_guess=False) is None:
            after = stepper.position()[1]
            self.algebraic.constraints.decide(after.view(float))
            s += crossing.jumps(s, groups, self.slope(after), np.zeros_like)
        # The next step solves for the algebraic part again, so that events see it jump.
        stepper.displace(z)
        self.algebraic.constraints.is_settled = False
