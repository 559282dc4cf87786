"""Warns of a `fun` that changes the state by writing into y, which only RK45's calls keep."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernel.step.function import Function
from .._kernel.tape.graph import Dependence
from .._tracing.values.traced import parts
from .._warnings import TracingWarning

Vector = NDArray[np.float64]
_SAME = 1e-9  # of the largest component


class StateWrites:
    """Is told of each plain call on the solution that leaves y changed.

    A clip or a reset acts only at times, or else once and for all: a second call changes nothing
    more, and gives the same rates. Any other write takes y for scratch space.
    """

    # Whether the last stage of a step cannot serve as the call at the start of the next. That is so
    # once a call at a trial point has changed y.
    needs_call = False

    def __init__(
        self, fun: Callable[..., Any], dtype: Any, warn: Callable[[str, type[Warning]], None]
    ) -> None:
        self.fun, self.dtype, self.warn = fun, dtype, warn
        self.is_conditional = self.is_judged = False
        self.is_switched = False  # whether the writes begin and end at switches
        self.last_time = math.nan

    def note(self, is_conditional: bool, dependence: int) -> None:
        """Take in what a new tape shows of the values that it writes."""
        self.is_conditional |= is_conditional
        self.is_switched |= is_conditional or bool(dependence & Dependence.JUMPS)

    def __call__(
        self, function: Function, t: float, y: Vector, left: Vector, f: Vector, tolerance: Vector
    ) -> None:
        moved = abs(left - y)
        if self.is_switched and not math.isnan(self.last_time):
            # Steps end where a clip begins and ceases to act. It may have held much in between.
            moved += (moved > 0) * abs(f * (t - self.last_time))
        self.last_time = t
        if not (moved > tolerance).any():
            return
        self.is_judged, function.on_write = True, None
        if self.is_conditional or self.is_projection(t, left, f):
            self.warn(
                f"`fun` writes into its argument y, at t={float(t)!r} first. That does not change "
                "the state here, though it happens to with RK45. To reset the state, pass `jumps` "
                "to `bplint.solve`. To hold it at a bound, return a rate of 0 there. If only the "
                "rates should see the changed values, work on a copy of y.",
                TracingWarning,
            )

    def is_projection(self, t: float, left: Vector, f: Vector) -> bool:
        """Whether a call on what the first left changes nothing more, and gives the same rates."""
        again = left.copy()
        try:
            with np.errstate(all="ignore"):
                rates = self.fun(np.float64(t), again.view(self.dtype))
                pairs = (again, left), (parts(np.ravel(rates).astype(self.dtype)), f)
                return all(abs(a - b).max() <= _SAME * abs(b).max() for a, b in pairs)
        except Exception:
            return False
