"""Recognise a solve that creeps along a jump of ``fun`` or the edge of its domain.

Steps there are accepted but never grow, so no limit on the step size would end the run.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A solve is given up only if it needs more than this many further steps: on a jump, where it
# cannot recover, and amid breakdowns, where it might.
HOPELESS_ON_A_JUMP = 1e6
HOPELESS = 1e7


class StallWatch:
    """Gives a `verdict` when progress is hopelessly slow and stiffness is not the reason."""

    #: Steps between inspections.
    WINDOW = 500

    def __init__(
        self, fun: Callable[[float, NDArray[Any]], NDArray[Any]], t0: float, t_bound: float
    ) -> None:
        self.verdict: str | None = None
        self._breakdowns: list[str] = []
        self._fun = fun
        self._t, self._t_bound = t0, t_bound
        self._mean_step = math.inf
        self._calls = 0

    def note(self, cause: str) -> None:
        """Record that something other than accuracy has held a step back."""
        self._breakdowns.append(cause)

    def inspect(self, t: float, y: NDArray[Any], scale: NDArray[Any]) -> int:
        """Judge the window that ends at `t`. Return the number of calls of ``fun`` made."""
        h = (t - self._t) / self.WINDOW
        remaining = abs(self._t_bound - t) if math.isfinite(self._t_bound) else max(abs(t), 1)
        recovering = abs(h) > 2 * abs(self._mean_step) or math.isinf(self._mean_step)
        breakdowns, self._breakdowns = self._breakdowns, []
        self._t, self._mean_step, self._calls = t, h, 0
        if recovering or remaining < HOPELESS_ON_A_JUMP * abs(h):
            return 0
        if self._slides(t, y, 30 * h, scale):
            cause = (
                "the solution is trapped on a jump or pole of `fun`. Smooth it, or stop there "
                "with a terminal event"
            )
        elif len(breakdowns) > self.WINDOW / 5 and remaining > HOPELESS * abs(h):
            cause = breakdowns[-1]
        else:
            return self._calls
        self.verdict = f"Stalled at t = {t!r} with steps of {abs(h):.1e}: {cause}."
        return self._calls

    def _slides(self, t: float, y: NDArray[Any], reach: float, scale: NDArray[Any]) -> bool:
        """Tell if the flow meets a jump of ``fun`` within `reach` and is sent back across it."""

        def slope(state: NDArray[Any]) -> NDArray[Any]:
            self._calls += 1
            return self._fun(t, state)

        def gap(f: NDArray[Any], g: NDArray[Any]) -> float:
            return float(np.max(np.abs(f - g) / scale))

        near, f_near = y, slope(y)
        far = y + reach * f_near
        f_far = slope(far)
        jump = gap(f_near, f_far)
        for _ in range(16):
            # Bisection shrinks a smooth change, however steep, and keeps a jump.
            if not (jump > 0 and gap(f_near, f_far) > jump / 4):
                return False
            middle = (near + far) / 2
            f_middle = slope(middle)
            if gap(f_near, f_middle) > gap(f_middle, f_far):
                far, f_far = middle, f_middle
            else:
                near, f_near = middle, f_middle
        f_back = slope(far + reach / 256 * f_far)
        return gap(f_back, f_far) > gap(f_near, f_far) / 2
