"""The four-step backward differentiation formula on an uneven grid.

The past is stored as modified divided differences. With ψ_j the distance from the newest point
to the j-th before it, row k is ψ_1…ψ_k y[t_n, …, t_{n-k}]: on an even grid, the k-th backward
difference. They have the units of y, so no time scale can make them overflow.
"""

import math
from itertools import accumulate
from operator import mul, truediv
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .adaptive import INACCURATE, SAFETY, AdaptiveSolver, hold, step_factor
from .collocation import Collocation, Tableau
from .equation import MIN_FACTOR, Array, Function, Rejection, rms
from .interpolant import PolynomialInterpolant
from .newton import Newton

ORDER = 4
RADAU = Tableau(np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1]))
TAIL_SUMS = np.triu(np.ones((ORDER + 1, ORDER + 1)))

# With no extrapolation, every step makes the whole estimated error, mostly with the same sign.
MARGIN = 4.0
NEWTON_TOLERANCE = 0.01
# The factorisation is kept until h / α has changed by this fraction.
SLACK = 0.15
# Growth on every step would break zero-stability, so ORDER steps pass between increases.
MAX_GROWTH = 4.0
# A step this far below the span of the history means that the history no longer applies.
RESTART_RATIO = 30


class BDF4(AdaptiveSolver):
    """Variable-step backward differentiation formula of fixed order 4.

    For stiff problems at moderate tolerances, above all large ones: a step solves one
    system of size n, and the factorisation is kept over many steps.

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
    jac : callable, array_like or sparse matrix, optional
        The Jacobian of `fun`, of shape (n, n): a constant, or ``jac(t, y)``. By default it is
        found by finite differences, whose calls of `fun` are left out of ``nfev`` as in scipy.
    jac_sparsity : array_like or sparse matrix, optional
        Nonzero where the Jacobian may be. Makes the differences and the linear algebra sparse.
        Ignored if `jac` is given.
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
    The first four steps, and the four after an abrupt change in the solution, use the
    L-stable Radau IIA method of order 5. The formula is stable within 73° of the negative
    real axis; for fast, lightly damped oscillations use `GAU`.
    """

    _estimate_order = ORDER

    def __init__(
        self,
        fun: Function,
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        max_step: float = np.inf,
        rtol: ArrayLike = 1e-3,
        atol: ArrayLike = 1e-6,
        jac: Any = None,
        jac_sparsity: Any = None,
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
        self._newton = Newton(self._equation, jac, jac_sparsity, max_iterations=7)
        self._starter = Collocation(self._equation, self._newton, RADAU)
        self._differences = self.y[None]
        self._psi: list[float] = []
        self._steps_since_growth = 0

    def _attempt(self, t_new: float, h: float) -> tuple[Array, float, Any]:
        abrupt = len(self._psi) == ORDER and abs(self._psi[-1]) > RESTART_RATIO * abs(h)
        if abrupt and t_new != self.t_bound:
            self._f = self._equation.evaluate(self.t, self.y.copy())
            self._differences, self._psi = self.y[None], []

        # The same polynomial, written in differences that end at t_new.
        psi = [h] + [h + distance for distance in self._psi]
        stretch = list(accumulate(map(truediv, psi, self._psi), mul, initial=1.0))
        count = len(stretch)
        predicted = (TAIL_SUMS[:count, :count] * stretch).dot(self._differences)

        if count <= ORDER:
            y_new, factor, data = self._start(t_new)
            differences = np.vstack([predicted, self._equation.zeros]) + (y_new - predicted[0])
            differences[0] = y_new
        else:
            correction, factor = self._correct(t_new, psi, stretch, predicted[0])
            differences = predicted + correction
            y_new, data = differences[0].copy(), None
        self._differences, self._psi = differences, psi[:ORDER]
        return y_new, factor, data

    def _start(self, t_new: float) -> tuple[Array, float, Array]:
        """Take a Radau step, which needs no history."""
        guess = np.zeros((RADAU.c.size, self.n), dtype=self.y.dtype)
        stages = self._starter.step(t_new, self._f, guess)
        factor = step_factor(stages.error, RADAU.c.size)
        factor = min(factor, self._newton.accept(t_new, stages.y_new, stages.f_new))
        self._f = stages.f_new
        self._steps_since_growth = ORDER
        return stages.y_new, hold(min(factor, MAX_GROWTH)), stages.increments

    def _correct(
        self, t_new: float, psi: list[float], stretch: list[float], predicted: Array
    ) -> tuple[Array, float]:
        """Return y_new - `predicted` by the formula, and the factor for the next step."""
        h = psi[0]
        harmonic = list(accumulate([h / distance for distance in psi[:ORDER]], initial=0.0))
        alpha = harmonic[-1]
        # The corrector's slope at t_new is the predictor's plus α d / h, and must equal f.
        weights = [s * g / alpha for s, g in zip(stretch, harmonic, strict=True)]
        slope = np.dot(weights, self._differences)
        shift = h / alpha

        iterate = f = predicted

        def residual(d: Array) -> Array:
            nonlocal iterate, f
            iterate, f = d, self._equation.evaluate(t_new, predicted + d)
            return shift * f - slope - d

        def correction(r: Array) -> Array:
            return self._newton.factors((shift,), SLACK)[0](r)

        d = self._newton.solve(
            residual,
            correction,
            self._equation.zeros,
            predicted,
            (t_new, predicted),
            NEWTON_TOLERANCE,
        )
        size = MARGIN * rms(d / self._equation.scale(predicted + d))
        # The error is d h / ψ_5 if f is smooth. After a cut in h that factor is small enough to
        # hide a jump in f, so it is kept at 1/5 or more, its value on an even grid.
        error = size * max(h / psi[ORDER], 1 / (ORDER + 1))
        # What the error will be once the grid is even again at this h.
        settled = size * math.factorial(ORDER) * math.prod([h / distance for distance in psi])
        if not error <= 1:
            # Of the five distances in d only the first shrinks with h, so d falls like h².
            raise Rejection(INACCURATE, max(MIN_FACTOR, SAFETY**2 / math.sqrt(error)))
        # The last iterate is as good as the root here, and its slope is known.
        limit = self._newton.accept(t_new, predicted + iterate, f)
        factor = hold(min(step_factor(min(settled, 1), ORDER), MAX_GROWTH, limit))
        self._error = d / (ORDER + 1)
        self._steps_since_growth += 1
        if factor > 1:
            if self._steps_since_growth < ORDER:
                return d, 1.0
            self._steps_since_growth = 0
        return d, factor

    def _dense_output_impl(self) -> PolynomialInterpolant:
        y_old, increments = self._last
        with np.errstate(all="ignore"):
            if increments is not None:
                nodes, coefficients = RADAU.nodes, RADAU.to_newton_form @ increments
            else:
                psi = np.array(self._psi) / self._psi[0]
                # Divided differences are symmetric, so the two newest points may change places.
                nodes = np.array([0, 1, 1 - psi[1], 1 - psi[2]])
                coefficients = self._differences[1:] / np.cumprod(psi)[:, None]
        return PolynomialInterpolant(self.t_old, self.t, y_old, self.y, nodes, coefficients)
