"""The five-stage Gauss-Legendre method."""

import math
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from .adaptive import INACCURATE, AdaptiveSolver, hold, step_factor
from .collocation import Collocation, Stages, Tableau
from .equation import EPS, Array, Function, Rejection, rms
from .interpolant import PolynomialInterpolant, newton_basis
from .newton import Newton

GAUSS = Tableau((leggauss(5)[0] + 1) / 2)

# The dense output passes through the stages and through y_new, which damping may have moved.
DENSE_NODES = np.append(0, GAUSS.c)
TO_DENSE_FORM = np.linalg.inv(newton_basis(np.append(GAUSS.c, 1), DENSE_NODES))
DENSE_NOISE = 2 * EPS * np.abs(TO_DENSE_FORM).sum(axis=1)

# A mode counts as infinitely stiff from |hγλ| = VERY_STIFF, where a step damps it by a quarter.
VERY_STIFF = 30


def stiff_remainder(stages: Stages, scale: Array) -> Array | None:
    """Return the shift that brings the very stiff modes of y_new to equilibrium, if any.

    Gauss's stability function tends to -1, so what one step leaves in such a mode stays for
    good and holds the error estimate up. Each pass through I - (I - hγJ)⁻¹ keeps these modes
    and multiplies the slow ones by O(h); after five, the shift is O(h¹¹).
    """
    shift = stages.end_defect
    for _ in range(5):
        slow = stages.smooth(shift)
        shift = shift - slow
    # Shifting a mode that is only moderately stiff could amplify it.
    return shift if VERY_STIFF * rms(slow / scale) < rms(shift / scale) else None


class GAU(AdaptiveSolver):
    """Implicit Gauss-Legendre Runge-Kutta method with five stages and order 10.

    For tight tolerances, stiff or not, and for long runs of conservative systems. It is
    A-stable, and symplectic when the step is fixed by ``first_step = max_step``.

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
    The step is controlled by the defect of the collocation polynomial, which is also the
    dense output. Its error is O(h⁶), so on smooth problems the step ends are much more
    accurate than the tolerance.
    """

    _estimate_order = 5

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
        self._newton = Newton(self._equation, jac, jac_sparsity, max_iterations=10)
        self._collocation = Collocation(self._equation, self._newton, GAUSS)
        self._h_old = np.inf

    def _attempt(self, t_new: float, h: float) -> tuple[Array, float, Any]:
        # A fixed step is the bare Gauss map, solved to rounding, so that invariants are kept.
        at_limit = self._h_abs + 2 * math.ulp(t_new) >= self.max_step
        fixed = at_limit and t_new == self._advance(self.max_step)
        stages = self._collocation.step(t_new, self._f, self._guess(h), polish=fixed)
        factor = step_factor(stages.error, self._estimate_order)
        y_new, f_new = stages.y_new, stages.f_new
        if abs(h * GAUSS.eigenvalues[0]) * self._newton.radius > VERY_STIFF:
            damped = self._damp(t_new, stages)
            if not fixed:
                y_new, f_new = damped
        factor = min(factor, self._newton.accept(t_new, y_new, f_new))
        self._f, self._h_old = f_new, h
        return y_new, hold(factor), stages.increments

    def _damp(self, t_new: float, stages: Stages) -> tuple[Array, Array]:
        """Return y_new with its very stiff modes at equilibrium, and f there."""
        scale = self._equation.scale(stages.y_new)
        shift = stiff_remainder(stages, scale)
        if shift is None:
            return stages.y_new, stages.f_new
        y_new = stages.y_new + shift
        f_new = self._equation.evaluate(t_new, y_new.copy())
        # The estimate forgave a large defect as stiff. If the shift leaves it as it was, the
        # stiffness has ended since the last stage, and the defect is a real error.
        h = t_new - self.t
        defect = np.abs(h * f_new - stages.end_slope)
        forgiven = defect > 100 * np.abs(stages.end_defect) + 20 * scale
        unmoved = 20 * np.abs(h * (f_new - stages.f_new)) < defect
        if np.count_nonzero(forgiven & unmoved & (np.abs(shift) > 10 * EPS * np.abs(y_new))):
            raise Rejection(INACCURATE)
        return y_new, f_new

    def _guess(self, h: float) -> Array:
        """Return stage increments extrapolated from the last collocation polynomial."""
        y_old, increments = self._last
        if increments is None:
            return np.zeros((GAUSS.c.size, self.n), dtype=self.y.dtype)
        basis = newton_basis(1 + h / self._h_old * GAUSS.c, GAUSS.nodes)
        return basis.dot(GAUSS.to_newton_form).dot(increments) + (y_old - self.y)

    def _dense_output_impl(self) -> PolynomialInterpolant:
        y_old, increments = self._last
        with np.errstate(all="ignore"):
            coefficients = TO_DENSE_FORM @ np.vstack([increments, self.y - y_old])
            # Extrapolation would magnify terms that are nothing but rounding error.
            noise = np.outer(DENSE_NOISE, np.maximum(np.abs(y_old), np.abs(self.y)))
            coefficients[np.abs(coefficients) < noise] = 0
        return PolynomialInterpolant(self.t_old, self.t, y_old, self.y, DENSE_NODES, coefficients)
