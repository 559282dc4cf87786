"""Finds every root of the event functions within a step.

Between two turning points a function has at most one root. The turning points come from the
tape's series or from samples; the signs and the roots always come from the user's own function.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from .turning_points import sampled_turns

Dense = Callable[[Any], NDArray[Any]]
EPS = 2.0**-52


class Event:
    """One event function, with what has been found of it."""

    def __init__(self, function: Callable[..., Any], args: Sequence[Any], t0: float) -> None:
        terminal = getattr(function, "terminal", None) or 0
        if not callable(function):
            raise ValueError(f"An event must be a function of (t, y), not {function!r}.")
        if isinstance(terminal, str) or not (terminal >= 0 and terminal % 1 == 0):
            raise ValueError(
                "The `terminal` attribute of each event must be a boolean or positive integer, "
                f"not {terminal!r}."
            )
        self.function, self.args, self.t0 = function, args, t0
        self.limit = terminal or math.inf
        self.direction = getattr(function, "direction", 0)
        self.times: list[float] = []
        self.states: list[NDArray[Any]] = []

    def __call__(self, t: float, y: NDArray[Any]) -> float:
        value = self.function(t, y, *self.args)
        if not isinstance(value, float) and (np.size(value) != 1 or value is None):
            raise ValueError(f"An event must return one real number, not {value!r}.")
        return float(value if isinstance(value, float) else np.ravel(value)[0])

    def roots(self, dense: Dense, points: list[float]) -> list[float]:
        """The roots from the first point to the last. One on a boundary belongs to the earlier."""
        found = []
        values = [self(t, dense(t)) for t in points]
        if points[0] == self.t0 and values[0] == 0:
            # As in solve_ivp, a root at the very start counts, by the way the function leaves it.
            leaving = next((value for value in values if value), 0)
            found += [points[0]] * bool(leaving * self.direction >= 0)
        for a, b, before, after in zip(points, points[1:], values, values[1:], strict=False):
            crosses = before < 0 <= after or before > 0 >= after
            if crosses and (not self.direction or (before < 0) == (self.direction > 0)):
                found.append(b if after == 0 else self.root(dense, a, b))
        return found

    def root(self, dense: Dense, a: float, b: float) -> float:
        accuracy = {"xtol": EPS * abs(b - a) + 1e-300, "rtol": 4 * EPS}
        return float(brentq(lambda t: self(t, dense(t)), a, b, maxiter=500, disp=False, **accuracy))


class Events:
    def __init__(self, events: Any, args: Sequence[Any], t0: float) -> None:
        self.each = [Event(event, args, t0) for event in ([events] if callable(events) else events)]
        self.pieces = 0  # the most that sampling needed in the last step

    def search(
        self, dense: Dense, t_old: float, t: float, turns_of: Callable[[int], list[float] | None]
    ) -> float | None:
        """Note the roots in a step, and return the one that ends the solve, if any."""
        sign, found = math.copysign(1, t - t_old), []
        self.pieces = 0
        for index, event in enumerate(self.each):
            turns = turns_of(index)
            if turns is None:
                turns, pieces = sampled_turns(_sampler(event, dense), t_old, t)
                self.pieces = max(self.pieces, pieces)
            inside = {x for x in turns if sign * t_old < sign * x < sign * t}
            points = [t_old, *sorted(inside, reverse=sign < 0), t]
            found += [(sign * root, index) for root in event.roots(dense, points)]
        end = None
        for position, index in sorted(found):
            root, event = sign * position, self.each[index]
            if end is not None and root != end:
                break
            event.times.append(root)
            event.states.append(dense(root))
            if len(event.times) >= event.limit:
                end = root
        return end

    def results(self) -> tuple[list[NDArray[Any]], list[NDArray[Any]]]:
        return [np.array(e.times) for e in self.each], [np.array(e.states) for e in self.each]


def _sampler(event: Event, dense: Dense) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
    return lambda times: np.array([*map(event, times, dense(times).T)])
