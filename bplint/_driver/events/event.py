"""One element of an event along the solution: which side of zero it is on, and its roots.

Between two turning points a function has at most one root. The turning points come from the
tape's series or from samples; the signs and the roots always come from the user's own function.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernel.control.crossing import Crossing, EventFunction
from .touches import DEEP, with_touches

Dense = Callable[[Any], NDArray[Any]]
Rates = Callable[[float, NDArray[Any]], NDArray[Any]]
Blur = tuple[float, NDArray[Any]]  # how far time and state move within the rounding of an instant
AT_ONCE = 1e-7  # of a step: a function that leaves zero this soon has not stayed there
SMALL = 1e-9  # of the state, or of 1: a larger value that changes its sign is a step, not a zero


class Instant(NamedTuple):
    """A jump from `before` to `y`, which has cut a step of length `h`. The start is number 0."""

    number: int
    t: float
    before: NDArray[Any]
    y: NDArray[Any]
    blur: Blur
    h: float


class Event(Crossing):
    """It is followed only through the steps in which it comes near zero, and then `resume`s."""

    direction = 0
    side = 0  # the sign last seen, or 0 at a root
    came_from = 0  # the sign before the last root
    last_root = math.inf
    at_start = False
    # While it is at zero: how far rounding alone may take it, whether it has a root once it leaves,
    # and the side that it still counts as being on, if any.
    blur: Blur | None = None
    owed = False
    behind = 0
    pushed = False  # whether the first root of the last step was one that it owed
    origin: Instant | None = None  # the jump at its own root, until another jump follows
    # All that is true at the time `reached`, after so many `jumps`.
    reached, jumps = math.nan, 0

    def __init__(self, function: EventFunction, index: int, rates: Rates | None) -> None:
        super().__init__(function, index)
        self.rates = rates
        self.begin_step()

    def begin_step(self) -> None:
        """A jump may cut the step short, so keep what held at its start, and the signs since."""
        self.entered = self.side, self.blur, self.owed
        self.signs: list[tuple[float, int]] = []

    def resume(self, t: float, y: NDArray[Any], last: Instant) -> None:
        """Catch up at the start of a step. `last` is the latest jump."""
        if self.jumps != last.number:
            self.begin_step()
            self.restart(last if last.t == t else Instant(last.number, t, y, y, (0, 0 * y), last.h))
        elif not (self.blur and self.is_at_root(t, y, *self.blur)):
            self.blur, self.side = None, self.sign(t, y.copy())
            self.owed &= not self.side
            self.direction = self.function.direction()

    def leave_root(self, jump: Instant) -> None:
        """Go on after a jump at this function's own root, which does not count a second time."""
        self.blur = jump.blur if self.is_at_root(jump.t, jump.y, *jump.blur) else None
        self.side = 0 if self.blur else self.sign(jump.t, jump.y.copy())
        self.owed, self.origin = False, jump
        self.reached, self.jumps, self.direction = jump.t, jump.number, self.function.direction()

    def restart(self, jump: Instant) -> None:
        """Go on after any other jump. If it is at zero then, the jump may push it through."""
        t, y, blur = jump.t, jump.y, self.entered[1]
        self.reached, self.jumps, self.direction = t, jump.number, self.function.direction()
        value = self.value(t, y.copy())
        if not (blur and self.is_at_root(t, y, *blur)):
            is_small = abs(value) <= SMALL * abs(y).max(initial=1)
            blur = jump.blur if is_small and self.is_at_root(t, y, *jump.blur) else None
        if blur:
            self.behind = self.side_before(jump, blur)
        self.side = 0 if blur else (value > 0) - (value < 0)
        self.blur, self.owed, self.origin = blur, bool(blur), None

    def side_before(self, jump: Instant, blur: Blur) -> int:
        """The side that it was on, or had last been on, when the jump came. 0 if there is none."""
        if not self.is_at_root(jump.t, jump.before, *blur):
            return self.sign(jump.t, jump.before.copy())
        side, _, owed = self.entered
        earlier = [sign for t, sign in self.signs if (jump.t - t) * jump.h > 0]
        if earlier or side:
            return earlier[-1] if earlier else side
        if owed and (self.behind or self.direction):
            return self.behind
        if self.signs:
            return self.signs[0][1]  # where it was going
        return (self.origin and self.slope(self.origin, self.origin.h)) or self.came_from

    def slope(self, jump: Instant, h: float) -> int:
        """The sign of the change along the tangent after a jump, over h at most."""
        assert self.rates is not None
        t, y = jump.t, jump.y
        with np.errstate(all="ignore"):
            f = self.rates(t, y.copy())
            for dt in (1e-9 * h, 1e-6 * h, 1e-3 * h, h):
                change = self.value(t + dt, y + dt * f) - self.value(t - dt, y - dt * f)
                if change and not self.is_at_root(t + dt, y + dt * f, 4 * math.ulp(t), 0 * y):
                    return 1 if change > 0 else -1
        return 0

    def roots(self, dense: Dense, points: list[float], most: float) -> list[float]:
        """The roots from the first point to the last, but no more than `most`."""
        self.begin_step()
        self.reached, self.pushed = points[-1], False
        start = a = points[0]
        values = [self.value(t, dense(t)) for t in points]
        found: list[float] = []
        if self.at_start:
            # As in solve_ivp, a root at the very start counts, by the way the function leaves it.
            leaving = next((value for value in values[1:] if abs(value) > 0), 0)
            found += [a] * (leaving * self.direction >= 0)
            self.at_start = False
        touches: list[float] = []
        sizes = [*map(abs, values[not self.side :])]
        if min(sizes) < DEEP * max(sizes):
            points, values, touches = with_touches(
                lambda t: self.value(t, dense(t)), points, values, self.last_root
            )
        for b, value in zip(points, values, strict=True):
            if len(found) >= most:
                break
            if self.blur and (b == start or self.is_at_root(b, dense(b), *self.blur)):
                a = b
                continue
            side = 1 if value > 0 else -1 if value < 0 else 0
            if self.blur:
                self.blur = None
                a = a if self.owed else self.depart(dense, start, a, b, side)
            if self.side and b in touches:
                found.append(b)
                self.came_from = side = self.side
            elif self.side and side != self.side and value == value:
                self.owed, self.behind = self.direction == self.side and not side, 0
                if self.direction != self.side:
                    found.append(self.root(dense, a, b, value, self.side))
                    self.came_from = self.side
            elif self.owed and side:
                if self.counts(side, start):
                    found.append(self.exit(dense, start, a, b, value))
                    self.came_from, self.pushed = -side, len(found) == 1
                self.owed = False
            a, self.side = b, side
            if side:
                self.signs.append((b, side))
        return found

    def counts(self, side: int, start: float) -> bool:
        """Whether it has a root in leaving zero to this side, in the step from `start`."""
        return side != self.behind and side == (self.direction or -self.behind)

    def exit(self, dense: Dense, start: float, a: float, b: float, at_b: float) -> float:
        """When it leaves zero between a and b. That is the step's `start` if it does so at once."""
        side = 1 if at_b > 0 else -1
        root = self.root(dense, a, b, at_b, -side, True)
        for t in start, a:
            if abs(root - t) <= AT_ONCE * abs(b - start) and self.sign(t, dense(t)) != -side:
                return t
        return root

    def depart(self, dense: Dense, start: float, a: float, b: float, side: int) -> float:
        """At b it is clear of the root that it was on at a. Return where to search on from."""
        return a
