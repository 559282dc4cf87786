"""Recognise a solve that creeps along a jump of ``fun``, the edge of its domain, or at rest.

Steps there are accepted but never grow, so no limit on the step size would end the run.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .equation import rms

# A solve is given up only if it needs more than this many further calls of fun: on a jump, where
# it seldom recovers, and amid breakdowns, where it might.
HOPELESS_ON_A_JUMP = 1e6
HOPELESS = 3e7
# A solve at rest would end with the right answer, so it is given up only if that would take hours.
HOPELESS_AT_REST = 1e9
# The rest must also have lasted this many calls, as the user may be waiting for an event in time.
PATIENCE = 1e5
# At the limit of stability, a state at rest jitters by up to this many tolerances.
JITTER = 30


class StallDetector:
    """Sets `message` when progress is hopelessly slow and stiffness is not the reason."""

    #: Steps between inspections.
    WINDOW = 500

    def __init__(
        self, fun: Callable[[float, NDArray[Any]], NDArray[Any]], t0: float, t_bound: float
    ) -> None:
        self.message: str | None = None
        self._breakdowns: list[tuple[float, str]] = []
        self._fun = fun
        self._t, self._t_bound = t0, t_bound
        self._nfev = 0
        self._mean_step = 0.0
        self._sliding = False
        self._calls = 0
        # Of an endless solve: the time, the state and the count of calls at recent inspections.
        self._trail: list[tuple[float, NDArray[Any], int]] = []

    def note(self, h_abs: float, cause: str) -> None:
        """Record that a trial step of `h_abs` failed for a reason other than accuracy."""
        self._breakdowns.append((h_abs, cause))

    def inspect(
        self, t: float, y: NDArray[Any], scale: NDArray[Any], max_step: float, nfev: int
    ) -> int:
        """Judge the window that ends at `t`. Return the number of calls of ``fun`` made."""
        h = (t - self._t) / self.WINDOW
        remaining = abs(self._t_bound - t) if math.isfinite(self._t_bound) else max(abs(t), 1)
        calls_to_go = remaining / abs(t - self._t) * (nfev - self._nfev)
        # Failures of steps far below the mean, as in crossing a jump, do not limit progress.
        breakdowns = [cause for tried, cause in self._breakdowns if tried > abs(h) / 4]
        self._breakdowns, self._nfev = [], nfev
        slow = calls_to_go > HOPELESS_ON_A_JUMP and abs(h) < max_step / 2
        recovering = abs(h) > 2 * abs(self._mean_step)
        self._t, self._mean_step, self._calls = t, h, 0
        was_sliding = self._sliding
        self._sliding = slow and self._slides(t, y, 30 * h, scale)
        endless = calls_to_go > HOPELESS_AT_REST or math.isinf(self._t_bound)
        if endless and abs(h) < max_step / 2 and self._rests(t, y, h, scale, nfev):
            self.message = (
                f"Stalled at t = {t!r} with steps of {abs(h):.1e}: the solution is at rest, but "
                "longer steps would be unstable. Give a nearer end or a terminal event that "
                "occurs, or use GAU."
            )
        if recovering or not slow:
            return self._calls
        if was_sliding and self._sliding:
            cause = (
                "the solution is trapped on a jump or pole of `fun`. Smooth it, or stop there "
                "with a terminal event"
            )
        elif len(breakdowns) > self.WINDOW / 5 and calls_to_go > HOPELESS:
            cause = breakdowns[-1]
        else:
            return self._calls
        self.message = f"Stalled at t = {t!r} with steps of {abs(h):.1e}: {cause}."
        return self._calls

    def _rests(self, t: float, y: NDArray[Any], h: float, scale: NDArray[Any], nfev: int) -> bool:
        """Tell if the state has long stood still, and no input within reach will move it."""
        self._trail.append((t, y, nfev))
        since, start, calls = self._trail[0]
        if nfev - calls < PATIENCE:
            return False
        moves = np.abs(np.diff([state for _, state, _ in self._trail], axis=0))
        self._trail = []
        drifts = np.abs(y - start) > scale + moves.sum(axis=0) / 2
        if drifts.any() or not rms(moves / scale) < JITTER:
            return False
        waits = (t - since) * np.geomspace(0.1, HOPELESS / PATIENCE, 100)
        ahead = [time for time in t + waits if (self._t_bound - time) * h > 0]
        self._calls += 1 + len(ahead)
        f = self._fun(t, y)
        return all(rms(h * (self._fun(time, y) - f) / scale) < 1 for time in ahead)

    def _slides(self, t: float, y: NDArray[Any], reach: float, scale: NDArray[Any]) -> bool:
        """Tell if the flow meets a jump of ``fun`` within `reach` and is sent back across it."""

        def slope(state: NDArray[Any]) -> NDArray[Any]:
            self._calls += 1
            return self._fun(t, state)

        def gap(f: NDArray[Any], g: NDArray[Any]) -> float:
            return float(np.max(np.abs(f - g) / scale))

        near, f_near = y, slope(y)
        rounding = min(gap(f_near, slope(y * (1 + nudge))) for nudge in (-4e-15, 4e-15))
        far = y + reach * f_near
        f_far = slope(far)
        jump = gap(f_near, f_far)
        for _ in range(2):
            before = jump
            for _ in range(8):
                middle = (near + far) / 2
                f_middle = slope(middle)
                if gap(f_near, f_middle) > gap(f_middle, f_far):
                    far, f_far = middle, f_middle
                else:
                    near, f_near = middle, f_middle
            # Eight bisections leave 1/256 of a smooth change in f and 1/16 of that of a square
            # root, but the whole of a jump.
            jump = gap(f_near, f_far)
            if not jump > max(before / 25, 10 * rounding):
                return False
        f_back = slope(far + reach / 256 * f_far)
        towards_near = np.vdot((f_back - f_far) / scale / jump, (f_near - f_far) / scale / jump)
        return bool(towards_near.real > 0.1)
