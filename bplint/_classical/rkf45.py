"""Fehlberg's explicit Runge-Kutta pair of orders 4 and 5."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .adaptive import AdaptiveSolver, step_factor
from .equation import Array, Function
from .interpolant import PolynomialInterpolant

# The seventh slope is f(t_new, y_new): the next step's first, and free for the dense output.
C = (0, 1 / 4, 3 / 8, 12 / 13, 1, 1 / 2, 1)
A = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 4, 0, 0, 0, 0, 0, 0],
        [3 / 32, 9 / 32, 0, 0, 0, 0, 0],
        [1932 / 2197, -7200 / 2197, 7296 / 2197, 0, 0, 0, 0],
        [439 / 216, -8, 3680 / 513, -845 / 4104, 0, 0, 0],
        [-8 / 27, 2, -3544 / 2565, 1859 / 4104, -11 / 40, 0, 0],
        [16 / 135, 0, 6656 / 12825, 28561 / 56430, -9 / 50, 2 / 55, 0],
    ]
)
FIFTH_ORDER = A[-1]
FOURTH_ORDER = np.array([25 / 216, 0, 1408 / 2565, 2197 / 4104, -1 / 5, 0, 0])

# Order 4 at θ = 1/2 leaves the sixth weight free; -1/11 nearly minimises the terms of order 5.
MIDPOINT = np.array([113 / 864, 0, 1208 / 2565, -10985 / 180576, 3 / 160, -1 / 11, 1 / 32])

# Hermite's cubic in Newton form, and the quartic term that bends it through the midpoint.
FIRST, LAST = np.eye(7)[[0, -1]]
DENSE_NODES = np.array([0.0, 0.0, 1.0, 1.0])
TO_DENSE_FORM = np.array(
    [
        FIRST,
        FIFTH_ORDER - FIRST,
        FIRST + LAST - 2 * FIFTH_ORDER,
        16 * MIDPOINT - 8 * FIFTH_ORDER - 2 * (FIRST - LAST),
    ]
)

# The difference of the two rows, and the linear and quartic terms of the dense output.
MEASURES = np.array([FIFTH_ORDER - FOURTH_ORDER, FIFTH_ORDER, TO_DENSE_FORM[-1]])

# With y as an eighth slope, a stage is one product.
INNER_STAGES = tuple(enumerate(C))[1:6]
WEIGHTS = np.c_[np.vstack([A, MEASURES]), np.zeros(10)]


def estimate_error(measures: Array) -> float:
    """Return the error of a step from its three MEASURES, all in units of the tolerance.

    Both of Fehlberg's rows are exact for y' = -y/t, even across the pole, so their difference
    alone would leave the dense output unchecked. Its quintic term is extrapolated as well.
    """
    # Sums of squares: one call is cheaper than three of `rms`.
    difference, linear, quartic = np.vecdot(measures, measures).real.tolist()
    decay = (quartic / linear) ** (1 / 3) if quartic < linear else 1.0
    # The quintic term has the factor θ²(1 - θ)²(θ - 1/2), which stays below 0.01.
    return math.sqrt(max(difference, 0.01**2 * quartic * decay) / measures.shape[1])


class RKF45(AdaptiveSolver):
    """Explicit Runge-Kutta-Fehlberg method of order 5, with an error estimate of order 4.

    For non-stiff problems at moderate tolerances.

    Parameters
    ----------
    fun : callable
        Right-hand side, ``fun(t, y)``, returning dy/dt with shape (n,).
    t0 : float
        Initial time.
    y0 : array_like, shape (n,)
        Initial state, real or complex.
    t_bound : float
        End of the integration, on either side of `t0`. `fun` is never called beyond it.
    max_step : float, optional
        Longest step. Unbounded by default.
    rtol, atol : float or array_like of shape (n,), optional
        The local error is kept below ``atol + rtol * abs(y)`` in root mean square.
        The defaults are 1e-3 and 1e-6.
    vectorized : bool, optional
        Whether `fun` takes states as columns. If so, it is called with shape (n, 1).
    first_step : float, optional
        First step to try. Chosen from `fun` by default.
    min_step : float, optional
        The solve fails if it needs a shorter step than this. The default is 0.
    max_steps : int, optional
        The solve fails if it needs more steps than this. Unbounded by default.
    refine : int, optional
        How many points `solve_ivp` stores for each step, evenly spaced on the step's own curve.
        The default is 1. The steps stay the same, and it has no effect with `t_eval`.
    **extraneous
        Other options have no effect, and give a warning.

    Notes
    -----
    A step calls `fun` six times and advances with the fifth-order row. The dense output is a
    quartic that needs no further call.
    """

    _estimate_order = 4

    def __init__(
        self,
        fun: Function,
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        max_step: float = np.inf,
        rtol: ArrayLike = 1e-3,
        atol: ArrayLike = 1e-6,
        vectorized: bool = False,
        first_step: float | None = None,
        *,
        min_step: float = 0.0,
        max_steps: int | None = None,
        refine: int = 1,
        **extraneous: Any,
    ) -> None:
        super().__init__(
            fun, t0, y0, t_bound, vectorized, rtol, atol, first_step, min_step, max_step, max_steps,
            refine, extraneous,
        )  # fmt: skip

    def _attempt(self, t_new: float, h: float) -> tuple[Array, float, Any]:
        t, y, evaluate = self.t, self.y, self._equation.evaluate
        weights = WEIGHTS * h
        weights[:6, -1] = 1
        rows = np.zeros((len(C) + 1, self.n), dtype=y.dtype)
        rows[0], rows[-1] = self._f, y
        for i, c in INNER_STAGES:
            rows[i] = evaluate(t + c * h if c < 1 else t_new, weights[i].dot(rows))
        y_new = y + weights[6].dot(rows)
        scale = self._equation.scale(y_new)
        rows[6] = f_new = evaluate(t_new, y_new.copy())
        measures = weights[7:].dot(rows)
        factor = step_factor(estimate_error(measures / scale), self._estimate_order)
        self._f, self._error = f_new, measures[0]
        return y_new, factor, rows

    def _dense_output_impl(self) -> PolynomialInterpolant:
        y_old, rows = self._last
        with np.errstate(all="ignore"):
            coefficients = ((self.t - self.t_old) * TO_DENSE_FORM).dot(rows[:-1])
        return PolynomialInterpolant(self.t_old, self.t, y_old, self.y, DENSE_NODES, coefficients)
