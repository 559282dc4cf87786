"""Keep long stiff steps from staying on a branch that has turned unstable.

A stiff method damps a mode that grows much faster than its step, so where a slow branch loses its
stability the steps follow it with no error to show, while the solution leaves. Newton's iteration
does not notice either: on such a branch it has nothing to correct.
"""

import math
from collections.abc import Callable

import numpy as np

from .equation import TINY, Array, Equation, Rejection

Operator = Callable[[Array], Array]

#: The largest hλ of a growing mode that a step still follows.
MAX_GROWTH = 1.0
#: A mode that grows by this many powers of e rises from rounding error to full size.
E_FOLDS = 40.0
#: The relative size of a probe: far above rounding, and still nearly linear.
NUDGE = 1e-5
#: A mode that turns from decay to growth has a response above 1, and the others near 0.
SUSPECT = 0.5
ITERATIONS = 4

UNSTABLE = "a mode of the solution begins to grow faster than any step can follow"


class InstabilityWatch:
    """Rejects a step at whose end a mode grows that decayed before, and then follows that mode."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        # The power iteration must start with a share of every mode. Entries of one sign give it
        # the smooth modes, and their irregular sizes give it the others.
        self._seed = 0.5 + np.arange(1, equation.y.size + 1) * (5**0.5 - 1) / 2 % 1
        self._mode = self._seed
        self._e_folds_left = 0.0
        # Whether the last mode was still unstable after E_FOLDS of growth, and had not appeared.
        self._unexcited = False

    def check(self, t: float, y: Array, f: Array, old: tuple[Operator, Operator] | None) -> float:
        """Judge a step that ends at (t, y) with the slope `f`. Return the factor it may grow by.

        `old` applies J and about h (I - hJ)⁻¹ for the Jacobian J of the step before, or is None
        if that was not stiff.
        """
        if old is None and self._e_folds_left <= 0:
            return math.inf
        equation = self._equation
        h = t - equation.t
        unit = np.abs(y) + np.abs(equation.y) + np.nan_to_num(equation.atol, posinf=1.0) + TINY

        def jacobian_times(v: Array, nudge: float = NUDGE) -> Array:
            return equation.derivative(t, y, f, v, nudge / np.abs(v / unit).max())

        def rate_of(v: Array, change: Array) -> float:
            u = v / unit
            return h * float(np.vdot(u, change / unit).real / np.vdot(u, u).real)

        def growth(v: Array) -> float:
            """Return hλ for the mode `v`, or 0 if noise or a jump in ``fun`` hides it."""
            a, b, c = (rate_of(v, jacobian_times(v, k * NUDGE)) for k in (1, 2, 4))
            # 2a - b and 2b - c both cancel the curvature of fun. The rate counts if they agree.
            return 2 * a - b if abs(2 * a - 3 * b + c) < 0.05 * abs(2 * a - b) else 0.0

        rate = growth(self._mode) if self._e_folds_left > 0 else 0.0
        if old is not None and not rate > 0:
            mode = self._turned_mode(jacobian_times, *old, unit)
            if mode is None or (self._unexcited and rate_of(mode, old[0](mode)) > 0):
                rate = 0.0
            elif (rate := growth(mode)) > MAX_GROWTH:
                self._mode, self._e_folds_left, self._unexcited = mode, E_FOLDS, False
        if rate > MAX_GROWTH:
            # The mode may have turned unstable anywhere in the step, so its rate at the end does
            # not tell how much shorter the step must be.
            raise Rejection(UNSTABLE)
        if self._e_folds_left <= 0:
            return math.inf
        # An unstable mode that has not appeared after E_FOLDS of growth is unexcited, as when a
        # symmetry keeps it at zero.
        self._e_folds_left -= rate if rate > 0 else MAX_GROWTH / 2
        self._unexcited = rate > 0 and self._e_folds_left <= 0
        return MAX_GROWTH / rate if rate > 0 else math.inf

    def _turned_mode(
        self, new: Operator, old: Operator, resolvent: Operator, unit: Array
    ) -> Array | None:
        """Return the mode whose rate has changed by more than it was damped, if there is one."""
        v = self._seed * unit
        for _ in range(ITERATIONS):
            response = resolvent(new(v) - old(v))
            size = np.abs(response / unit).max()
            if not SUSPECT < size < math.inf:
                return None
            v = response / size
        return v
