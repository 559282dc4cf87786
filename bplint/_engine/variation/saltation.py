"""The jumps of the derivatives at switches.

A direction that delays a switch by τ keeps the rate f⁻ for that much longer in place of f⁺. So its
derivative jumps by (f⁻ - f⁺) τ, which is known as saltation. The switch is at g = 0, and
τ = -(g_y s + g_p) / (g_t + g_y f⁻).

Switches that coincide are taken one after the other, each with the rates that hold between them.
If they are independent, the order makes no difference. If it does, there is no derivative.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from ..._kernel.series.program import Program
from ..sliding.blend import Motion
from ..sliding.decision import decide, least_squares
from ..sliding.instant import CLEAR, EPSILONS, SPACINGS, Instant, Point, Reals
from .directions import Slopes
from .parametric import ParametricInstant, holds_of
from .systems import VariationalSystem, VariationalTapes

TOGETHER = 1e-6  # the relative difference between delays that are the same
JUST_BEFORE = 1e-12  # of a step: clear of the rounding of its end
Switches = NDArray[np.intp]


class Crossing:
    """Of the switches of `near` that lie between `side` and `beyond`, at the point `here`.

    `step` is the signed length of a step there.
    """

    def __init__(
        self, near: VariationalSystem, side: Point, here: Point, beyond: Point, step: float
    ) -> None:
        self.near, self.side, self.here, self.step = near, side, here, step
        self.passed = np.flatnonzero(near.passed(side, beyond))
        self.known: dict[frozenset[int], Reals] = {}

    @cached_property
    def before(self) -> Reals:
        """f⁻. A step ends just past its switch, where the old branch may not continue it.

        A root has no value there, and an angle has jumped if its path went through the origin.
        """
        side, here = self.side, self.here
        share = min(JUST_BEFORE + SPACINGS * math.ulp(here.t) / (abs(here.t - side.t) or 1), 0.5)
        past, near, far = (
            self.near.rates(side, here.t + k * (side.t - here.t), here.y + k * (side.y - here.y))
            for k in (0, share, 2 * share)
        )
        if share == 0.5:
            near = far  # the whole step lies within rounding of the switch
        continues = abs(past - near) <= 4 * abs(near - far) + TOGETHER * abs(near)
        return np.where(continues | ~np.isfinite(near), past, near)

    def delays(self, s: Reals, f: Reals) -> Reals:
        return self.near.delays(self.side, self.here, s, f, self.step)

    def groups(self, s: Reals) -> list[Switches]:
        """The switches that every direction delays alike, and no groups if none is delayed."""
        if not len(self.passed):
            return []
        delays, groups = self.delays(s, self.before)[:, self.passed].T, []
        left = np.full(len(delays), delays.any())
        while left.any():
            first = left.argmax()
            own = delays[first]
            alike = left & (abs(delays - own) <= TOGETHER * abs(own)).all(axis=1)
            alike[first] = True
            groups.append(self.passed[alike])
            left &= ~alike
        return groups

    def jumps(
        self, s: Reals, groups: list[Switches], after: Reals, between: Callable[[Switches], Reals]
    ) -> Reals:
        """Of the s_j, with the groups in this order. `between` gives f while some are pending."""
        jumps, f = np.zeros_like(s), self.before
        for k, group in enumerate(groups):
            delays = self.delays(s + jumps, f)[:, group[:1]]
            new = between(np.concatenate(groups[k + 1 :])) if k + 1 < len(groups) else after
            gap, f = f - new, new
            # A kink that rounding has crossed at no speed has an infinite delay, and no effect.
            if np.isfinite(delays).all() or abs(self.step * gap).max() > EPSILONS * CLEAR * (
                abs(self.here.y).max()
            ):
                jumps += np.where(gap == 0, 0, delays * gap)
        return jumps

    def rates_between(
        self, instant_for: Callable[..., Instant], program: Program, pending: Switches
    ) -> Reals:
        """The motion once all switches but the pending ones are crossed. It may slide."""
        key = frozenset(pending.tolist())
        if key not in self.known:
            instant = instant_for(program, self.here)
            self.near.base.fits(*self.side)
            instant.fix(self.near.base, holds_of(self.near.base), pending)
            self.known[key] = decide(instant, program).rates
        return self.known[key]


def onto_surfaces(motion: Motion, slopes: Slopes, here: Point, s: Reals) -> Reals:
    """The jumps that keep the neighbouring solutions on the surfaces too: g_y s + g_p = 0."""
    _, matrix, changes = motion.values(here, here)
    slopes.decide(*here)
    return np.asarray(-least_squares(matrix, slopes.at(*here, s)[2].T).T @ changes)


def with_parameters(tapes: VariationalTapes) -> Callable[..., Instant]:
    return partial(ParametricInstant, tapes)
