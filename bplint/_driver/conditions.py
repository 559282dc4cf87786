"""The condition of a jump: an event that cuts the step at each root, unless they pile up."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._warnings import warn
from .events import Dense, Event

# Shares of the time since the start. Each is widened by the spacing of the times themselves.
VANISHING_GAP = 1e-11  # between two jumps, at which rounding is about to hide the next root
SHORT_REST = 1e-5  # that a rebound may spend within the rounding of its root
PILE_UP_SPAN = 1e-8  # jumps within this span are examined for an accumulation point
PILE_UP_COUNT = 1000  # jumps within that span, after which the solve is taken to make no progress
HALVINGS = 60  # of a step, in the search for a rebound that its samples have missed


class PileUp(Exception):
    """The jumps of a condition come too close together to be told apart."""

    def __init__(self, entry: int, t: float) -> None:
        super().__init__(
            f"The jumps of `jumps[{entry}]` pile up at t={t!r}: they come ever closer together, "
            "and the solution cannot be followed past that time. Let the action bring the "
            "motion to rest once it is small, or stop there with a terminal event."
        )
        self.t = t


class Condition(Event):
    """The condition of `jumps[entry]`. `rates(t, y)` is the right-hand side."""

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        entry: int,
        rates: Callable[[float, NDArray[Any]], NDArray[Any]],
    ) -> None:
        super().__init__(function, args, f"The condition of `jumps[{entry}]`")
        self.left, self.entry, self.rates = 1, entry, rates

    def start(self, t: float, y: NDArray[Any]) -> None:
        # Without a direction, a start on the root looks the same as a restart just after a jump.
        super().start(t, y)
        if self.at_start and np.asarray(self.function(t, y.copy(), *self.args)).dtype == bool:
            warn(
                f"The condition of `jumps[{self.entry}]` returns False, which counts as zero, so "
                "it will not act on turning True. Write `y[0] - 1` in place of `y[0] > 1`.",
                UserWarning,
            )
        self.owed, self.at_start = self.at_start and self.direction != 0, False
        self.t0, self.origin = t, (t, y)

    def note(self, t: float, y: NDArray[Any]) -> None:
        self.times.append(t)

    def restart(self, t: float, y: NDArray[Any], blur: tuple[float, NDArray[Any]] | None) -> None:
        super().restart(t, y, blur)
        times, self.origin = self.times, (t, y)
        if blur is None or len(times) < 4 or not self.is_within(PILE_UP_SPAN, times[-2], t):
            return
        if len(times) > PILE_UP_COUNT and self.is_within(
            PILE_UP_SPAN, times[-PILE_UP_COUNT], t, 64 * PILE_UP_COUNT
        ):
            raise PileUp(self.entry, t)
        first, second, third = (abs(b - a) for a, b in pairwise(times[-4:]))
        if self.blur and first > second >= third and self.is_within(VANISHING_GAP, times[-2], t):
            raise PileUp(self.entry, t)

    def depart(self, dense: Dense, start: float, a: float, b: float, side: int) -> float:
        """One that set off backwards and turns up beyond its root has crossed it once more."""
        back = self.came_from
        if side != -back or not self.is_within(SHORT_REST, self.origin[0], a):
            return a
        if self.slope(b - self.origin[0]) != back:
            return a
        for halvings in range(1, HALVINGS):
            t = start + (b - start) / 2**halvings
            y = dense(t)
            if self.sign(t, y.copy()) == back and not self.is_at_root(t, y, 0, 0 * y):
                self.side = back
                return t
        raise PileUp(self.entry, start)

    def slope(self, h: float) -> int:
        """The sign of the change along the tangent after the last jump, over h at most."""
        t, y = self.origin
        f = self.rates(t, y.copy())
        with np.errstate(all="ignore"):
            for dt in (1e-9 * h, 1e-6 * h, 1e-3 * h, h):
                change = self.value(t + dt, y + dt * f) - self.value(t - dt, y - dt * f)
                if change and not self.is_at_root(t + dt, y + dt * f, 4 * math.ulp(t), 0 * y):
                    return 1 if change > 0 else -1
        return 0

    def is_within(self, share: float, since: float, t: float, spacings: int = 4096) -> bool:
        return abs(t - since) <= share * abs(t - self.t0) + spacings * math.ulp(t)
