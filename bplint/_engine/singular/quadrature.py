"""Singular quadrature over the last few floating-point times, where no method can take a step."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.control.loop import Outcome
from ..._kernel.control.stepper import Stepper
from ..problem import Problem
from ..settings import Limits

Vector = NDArray[np.float64]

# Distances from the singularity, in spacings of floating-point times.
REACH = 256  # steps give up closer than this
SHELLS = 2 ** np.arange(4, 13)  # the quadrature's nodes between two of these are whole numbers
DECAY = 0.97  # from shell to shell inwards, of an integral that exists: 1/t has 1, 1/√t has 0.71
ALLOWED = 30  # tolerances: one such step stands for the many steps that finer times would allow


def step_by_quadrature(stepper: Stepper, outcome: int, problem: Problem, limits: Limits) -> bool:
    """Go on from a step that failed with `outcome`, if there is a spike or an event to go to."""
    t, y = stepper.position()
    if t != stepper.t and (t < stepper.t) == (t < stepper.t_bound):
        return False  # the last step went out of the domain
    with np.errstate(all="ignore"):
        start = Start(stepper, t, y, limits)
        end, then = start.across_spike(), int(Outcome.STEPPED)
        if end is None:
            end, then = start.past_event(problem, stepper.t, stepper.current()), outcome
    if end is not None:
        stepper.step_to(end[0], end[1].view(y.dtype), then)
    return end is not None


class Start:
    """The point that no step leaves. All vectors are of real numbers."""

    def __init__(self, stepper: Stepper, t: float, y: NDArray[Any], limits: Limits) -> None:
        self.t, self.y, self.dtype, self.limits = t, y.view(float), y.dtype, limits
        self.rates = stepper.function.trial_call
        self.tick = math.copysign(max(math.ulp(t), 1e-300), stepper.t_bound - t)
        self.ticks_left = (stepper.t_bound - t) / self.tick

    def in_tolerances(self, error: Vector, y: Vector) -> float:
        tolerance = self.limits.atol + self.limits.rtol * abs(y.view(self.dtype))
        return float(np.max(abs(error.view(self.dtype)) / (tolerance + 1e-300)))

    def past_event(
        self, problem: Problem, t_old: float, y_old: NDArray[Any]
    ) -> tuple[float, Vector] | None:
        """A point just outside the domain, if an event has a root since the last point reported."""

        def signs(t: float, y: Vector) -> Vector:
            state = y.view(self.dtype)
            values = [event(t, state.copy(), *problem.args) for event in problem.recordings.events]
            return np.sign([np.ravel(value)[0] for value in values])

        f, before, ticks = self.rates(self.t, self.y), signs(t_old, y_old.view(float)), 1.0
        while before.any() and np.isfinite(f).all() and ticks <= self.ticks_left:
            t, change = self.t + ticks * self.tick, ticks * self.tick * f
            if ticks > SHELLS[-1] and not 0 < self.in_tolerances(change, self.y) < 1:
                break
            try:
                after = signs(t, self.y + change)
            except (ValueError, ArithmeticError):
                break
            if ((before * after <= 0) & (before != 0)).any():
                return t, self.y + change
            ticks *= 2
        return None

    def across_spike(self) -> tuple[float, Vector] | None:
        """The point at a spike in time just ahead, or well past one just behind, by quadrature."""
        spike = self.find_spike()
        if spike is None or not -REACH < spike < REACH:
            return None
        if spike <= 0 and spike + SHELLS[-1] > self.ticks_left:
            return None
        first, error = self.integral(spike, self.y)
        if not np.isfinite(first + error).all():
            return None
        # The state moves little, so its effect on the rates is taken at the midpoint.
        change, error = self.integral(spike, self.y + first / 2)
        error += np.nan_to_num((change - first) ** 2 / np.maximum(abs(change), abs(first)))
        y = self.y + change
        if not self.in_tolerances(error, np.maximum(abs(y), abs(self.y))) <= ALLOWED:
            return None
        return self.t + (spike if spike > 0 else spike + int(SHELLS[-1])) * self.tick, y

    def find_spike(self) -> int | None:
        """Where the rates peak or cease to be finite, in ticks from the start."""
        sizes = {}
        for ticks in sorted(range(-REACH, int(min(REACH, self.ticks_left)) + 1), key=abs):
            sizes[ticks] = self.in_tolerances(self.rates(self.time(ticks), self.y), self.y)
            if not math.isfinite(sizes[ticks]):
                return ticks
        peak = max(sizes, key=sizes.__getitem__)
        # A branch like `if t > lag` stops one short of it.
        for side in (-1, 1):
            if sizes.get(peak + side, math.inf) < 0.1 * sizes.get(peak - side, 0):
                return peak + side
        return peak if sizes[peak] > 2 * min(sizes.values()) else None

    def time(self, ticks: float) -> float:
        return self.t + ticks * self.tick

    def integral(self, spike: int, y: Vector) -> tuple[Vector, Vector]:
        """The change of y over the step, and an estimate of its error."""
        side, distance = -1 if spike > 0 else 1, abs(spike)

        def rates(ticks: float) -> Vector:
            return self.tick * self.rates(self.time(spike + side * ticks), y)

        shells = np.array([_romberg(rates, inner) for inner in SHELLS[:-1]])
        whole, error = _limit(np.cumsum(shells[::-1], axis=0))
        error[abs(shells[0]) > DECAY * abs(shells[1])] = np.inf
        if side > 0 and distance <= 1:
            # The branch has only just begun, so nothing of the spike has been counted yet.
            return whole, error
        # The integral of a power law up to d is a fixed multiple of d f(d).
        near, far = (
            np.nan_to_num((whole - shells[k:].sum(axis=0)) / (SHELLS[k] * rates(SHELLS[k])))
            * (distance * rates(distance))
            for k in (0, 1)
        )
        return near if side < 0 else whole - near, error + 2 * abs(near - far)


def _romberg(function: Callable[[float], Vector], inner: float) -> Vector:
    """The integral from `inner` to twice that, from 17 values."""
    values = np.array([function(x) for x in np.linspace(inner, 2 * inner, 17)])
    ends = (values[0] + values[-1]) / 2
    sums = np.array([(values[::n].sum(axis=0) - ends) * n for n in (16, 8, 4, 2, 1)])
    for order in range(1, 5):
        sums = sums[1:] + np.diff(sums, axis=0) / (4**order - 1)
    return np.asarray(sums[0] * inner / 16)


def _limit(sums: Vector) -> tuple[Vector, Vector]:
    """The limit of each column and its error, by Wynn's epsilon algorithm."""
    best, least = sums[-1], abs(sums[-1] - sums[-2])
    older = np.zeros_like(sums)
    while len(sums) >= 4:
        for _ in range(2):
            older, sums = sums, older[1 : len(sums)] + 1 / np.diff(sums, axis=0)
        error = abs(sums[-1] - sums[-2])
        best, least = np.where(error < least, sums[-1], best), np.fmin(error, least)
    return best, least
