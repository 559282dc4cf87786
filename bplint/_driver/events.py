"""Finds every root of the events, and of the conditions of jumps, within a step.

Between two turning points a function has at most one root. The turning points come from the
tape's series or from samples; the signs and the roots always come from the user's own function.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.run import Run
from .._kernel.control.crossing import Crossing
from .plain_run import PlainRun
from .turning_points import sampled_turns

Dense = Callable[[Any], NDArray[Any]]
SAME_INSTANT = 32 * 2.0**-52  # of the time: roots this close differ by rounding alone
AT_ONCE = 1e-7  # of a step: a function that leaves zero this soon has not stayed there


def check_events(events: Any) -> list[Callable[..., Any]]:
    functions = list(events) if np.iterable(events) and not callable(events) else [events]
    for function in functions:
        if not callable(function):
            raise ValueError(f"An event must be a function of (t, y), not {function!r}.")
        terminal = getattr(function, "terminal", None) or 0
        if isinstance(terminal, str) or not (terminal >= 0 and terminal % 1 == 0):
            raise ValueError(
                "The `terminal` attribute of each event must be a boolean or positive integer, "
                f"not {terminal!r}."
            )
    return functions


class Event(Crossing):
    """One function along the solution, with what has been found of it."""

    def __init__(
        self, function: Callable[..., Any], args: tuple[Any, ...], name: str = "An event"
    ) -> None:
        super().__init__(function, args, name)
        self.left = getattr(function, "terminal", None) or math.inf  # roots until the step is cut
        self.direction = self.read_direction()
        self.times: list[float] = []
        self.states: list[NDArray[Any]] = []
        self.side = 0  # the sign last seen
        self.came_from = 0  # the sign before the last root
        self.owed = False  # whether it is at a root that counts once it leaves in its direction
        self.at_start = False
        # How far from zero rounding alone may put the function. It is set by a jump at the
        # function's own root, and applies until the function has moved further than that.
        self.blur: tuple[float, NDArray[Any]] | None = None

    def read_direction(self) -> int:
        direction = getattr(self.function, "direction", None) or 0
        return 1 if direction > 0 else -1 if direction < 0 else 0

    def start(self, t: float, y: NDArray[Any]) -> None:
        self.side = self.sign(t, y.copy())
        self.at_start = not self.side and self.value(t, y.copy()) == 0

    def restart(self, t: float, y: NDArray[Any], blur: tuple[float, NDArray[Any]] | None) -> None:
        """Go on after a jump. `blur` is given if that was at a root of this function."""
        blur = blur or self.blur
        self.blur = blur if blur and self.is_at_root(t, y, *blur) else None
        self.side, self.owed = 0 if self.blur else self.sign(t, y.copy()), False
        self.direction = self.read_direction()

    def note(self, t: float, y: NDArray[Any]) -> None:
        self.times.append(t)
        self.states.append(y)
        self.left -= 1

    def roots(self, dense: Dense, points: list[float]) -> list[float]:
        """The roots after the first point, as far as one that cuts the step."""
        found: list[float] = []
        a = points[0]
        if self.at_start:
            # As in solve_ivp, a root at the very start counts, by the way the function leaves it.
            leaving = next(filter(None, (self.sign(t, dense(t)) for t in points[1:])), 0)
            found += [a] * (leaving * self.direction >= 0)
            self.at_start = False
        # Steps that were not searched may have taken it away from zero.
        for b in points[1:] if self.side else points:
            if len(found) >= self.left:
                break
            y = dense(b)
            if self.blur and self.is_at_root(b, y, *self.blur):
                a = b
                continue
            value = self.value(b, y)
            side = 1 if value > 0 else -1 if value < 0 else 0
            if self.blur:
                self.blur, a = None, self.depart(dense, points[0], a, b, side)
            if self.side and side != self.side and value == value:
                self.owed = self.direction == self.side and not side
                if self.direction != self.side:
                    found.append(self.root(dense, a, b, value, self.side))
                    self.came_from = self.side
            elif self.owed and side:
                if side == self.direction:
                    root = self.root(dense, a, b, value, -side, True)
                    found.append(root if abs(root - a) > AT_ONCE * abs(b - a) else a)
                    self.came_from = -side
                self.owed = False
            a, self.side = b, side
        return found

    def depart(self, dense: Dense, start: float, a: float, b: float, side: int) -> float:
        """At b it is clear of the root that it was on at a. Return where to search on from."""
        return a


class Events:
    """The user's events, and then the conditions of jumps, in the order of the tape."""

    def __init__(self, each: Sequence[Event], t: float, y: NDArray[Any]) -> None:
        self.each = each
        self.pieces = 0  # the most that sampling needed in the last step
        self.fired: list[Event] = []  # at the instant where the last step is to be cut
        for event in each:
            event.start(t, y)

    def search(self, run: Run | PlainRun, jumps_at_end: bool) -> float | None:
        """Note the roots in the last step, and return the time at which to cut it, if any."""
        (t_old, t), dense = run.last_step, run.at
        sign, found = 1 if t > t_old else -1, []
        self.pieces, self.fired = 0, []
        for index, event in enumerate(self.each):
            turns = run.turns(index)
            if turns is None:
                turns, pieces = sampled_turns(_sampler(event, run.last_sum()), t_old, t)
                self.pieces = max(self.pieces, pieces)
            if turns:
                turns = [x for x in turns if sign * t_old < sign * x < sign * t]
                turns.sort(reverse=sign < 0)
            for count, root in enumerate(event.roots(dense, [t_old, *turns, t]), 1):
                found.append((sign * root, index, count >= event.left))
        if not found:
            return None

        found.sort()
        stops = [position for position, _, cuts in found if cuts] + [sign * t] * jumps_at_end
        first = stops[0] if stops else math.inf
        near = SAME_INSTANT * (abs(first) + abs(first - sign * t_old)) if stops else 0
        # The latest of several at one instant, so that each of them has been reached.
        last = max([position for position in stops if position <= first + near], default=first)
        for position, index, _ in found:
            if position > first + near:
                break
            event, root = self.each[index], sign * min(position, last)
            event.note(root, dense(root))
            if position >= first - near:
                self.fired.append(event)
        return sign * last if stops else None

    def blur(self, run: Run | PlainRun, t: float) -> tuple[float, NDArray[Any]]:
        """How far time and state move within the instant t of the last step."""
        t_old, t_new = run.last_step
        dt = math.copysign(2 * SAME_INSTANT * (abs(t) + abs(t - t_old)), t_new - t_old)
        return dt, run.at(t) - run.at(t - dt)

    def restart(self, t: float, y: NDArray[Any], blur: tuple[float, NDArray[Any]] | None) -> None:
        for event in self.each:
            event.restart(t, y, blur if event in self.fired else None)
        self.fired = []


def _sampler(event: Event, dense: Dense) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
    return lambda times: np.array([*map(event.value, times, dense(times).T)])
