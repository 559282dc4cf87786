"""Cox and Matthews' fourth-order exponential time differencing.

The scheme is written for increments. With f = Ly + N and D(t, u) = N(t, y + u) - N(t_n, y), each
stage is a flow of `linear_flow` forced by f(t_n, y) and earlier values of D. Only φ-functions
appear, and an equilibrium stays where it is.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DenseOutput

from .adaptive import TIME_OVERFLOWS, AdaptiveSolver, hold, step_factor
from .equation import EPS, TINY, Array, Function, Rejection, rms
from .instability import InstabilityWatch
from .jacobian import Jacobian
from .linear_flow import (
    HALF,
    QUARTER,
    WHOLE,
    Flow,
    check_dense_size,
    check_linear,
    make_flow,
)

# From this |hL| on, the linear part does something that a polynomial could not.
STIFF = 3.0
# An ageing Jacobian keeps the step short without ever causing a rejection.
MAX_JACOBIAN_AGE = 10

MISMATCH = "`linear` or `jac` is much stiffer than `fun`, which must be the whole of Ly + N"


def resolving_factor(path: Array, scale: Array) -> float:
    """Return the factor by which the step may grow and still not step over an oscillation.

    The method is exact on a linear problem, but ``solve_ivp`` finds events only by the signs at
    step ends. For e^(iωt), the path leaves a parabola by (hω)²/128 of its extent.
    """
    quarter, half, whole = path
    bend = np.abs(quarter - 0.75 * half + 0.125 * whole)
    ratio = float(np.max(bend / (0.015 * np.abs(path).max(axis=0) + scale)))
    return max(0.5, ratio**-0.5) if ratio else math.inf


class ETDRK4(AdaptiveSolver):
    """Exponential Runge-Kutta method of order 4, by Cox and Matthews.

    For dy/dt = Ly + N(t, y) where L is the stiff part, as in a spectral discretisation of a
    dispersive or diffusive equation. L is integrated exactly, so only N limits the step.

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
    linear : number, array_like or sparse matrix, optional
        L, as a number, a diagonal of shape (n,), or a dense or sparse matrix of shape (n, n).
        `fun` is still the whole right-hand side, Ly included. By default the Jacobian serves
        as L; with `linear`, `jac` and `jac_sparsity` have no effect.
    **extraneous
        Other options have no effect, and give a warning.

    Notes
    -----
    A step calls `fun` five times: the scheme's four, and one that tests the dense output
    inside the step. Where the Jacobian serves as L, a stiff step adds one that looks for a mode
    turning unstable. A dense L is limited to 2000 states.
    """

    _estimate_order = 3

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
        linear: Any = None,
        **extraneous: Any,
    ) -> None:
        if linear is not None:
            unused = {"jac": jac, "jac_sparsity": jac_sparsity}
            extraneous |= {name: value for name, value in unused.items() if value is not None}
        super().__init__(
            fun, t0, y0, t_bound, vectorized, rtol, atol, first_step, min_step, max_step, max_steps,
            refine, extraneous,
        )  # fmt: skip
        self._resolve_oscillations = linear is None
        self._jacobian: Jacobian | None = None
        self._flow: Flow | None = None
        self._age = 0
        self._instability = InstabilityWatch(self._equation)
        with np.errstate(all="ignore"):
            self._allowed = self._equation.scale(self.y)
        if linear is not None:
            self._flow = make_flow(check_linear(linear, self.y))
            return
        if jac is None and jac_sparsity is None:
            check_dense_size(self.n)
        self._jacobian = Jacobian(self._equation.probe, jac, jac_sparsity, self.y)
        if self._jacobian.constant is not None:
            self._flow, self._jacobian = make_flow(self._jacobian.constant), None

    def _prepared_flow(self, h: float) -> Flow:
        """Return the flow for a step of `h`, with a new Jacobian if φ is to be redone anyway."""
        flow = self._flow
        if self._jacobian is not None and (
            flow is None or self._age >= MAX_JACOBIAN_AGE or (self._age and h != flow.h)
        ):
            self.njev += 1
            flow = self._flow = make_flow(self._jacobian(self.t, self.y, self._allowed))
            self._age = 0
        assert flow is not None
        if not abs(h) * flow.radius < 1e300:
            if abs(self.t) * flow.radius > 1e300:
                raise Rejection(TIME_OVERFLOWS, 0)
            raise Rejection("the step times the linear part overflows")
        if h != flow.h:
            self.nlu += flow.prepare(h)
        return flow

    def _attempt(self, t_new: float, h: float) -> tuple[Array, float, Any]:
        t, y, f = self.t, self.y, self._f
        flow = self._prepared_flow(h)
        scale = self._allowed

        def stage(time: float, u: Array) -> tuple[Array, Array]:
            """Return f and hD at the state y + u."""
            slope = self._equation.evaluate(time, y + u)
            return slope, h * (slope - f - flow.times(u))

        hf = h * f
        a = flow.term(1, HALF, hf, scale)
        _, d_a = stage(t + h / 2, a)
        b = a + flow.term(1, HALF, d_a, scale)
        _, d_b = stage(t + h / 2, b)
        c = flow.term(1, WHOLE, hf, scale) + flow.term(1, HALF, d_b + d_b, scale)
        f_c, d_c = stage(t_new, c)

        # The step is the flow forced by the parabola through D = 0, (D_a + D_b) / 2 and D_c.
        d_ab = d_a + d_b
        bend = d_c - d_ab
        path, data = flow.path((hf, d_ab - bend, 4 * bend), scale)
        y_new = y + path[WHOLE]
        self._equation.require_finite(y_new)
        f_new, d_new = stage(t_new, path[WHOLE])
        _, d_quarter = stage(t + h / 4, path[QUARTER])

        # Its defect at the end shows the error of the stages; inside, that of the parabola.
        at_end, inside = d_new - d_c, d_quarter - 0.25 * d_ab + 0.125 * bend
        errors = np.maximum(
            np.abs(flow.term(2, WHOLE, at_end, scale)), np.abs(flow.term(2, WHOLE, inside, scale))
        )
        size, size_new = np.abs(y), np.abs(y_new)
        if abs(h) * flow.radius > STIFF:
            self._check_stiffness(flow, t_new, y_new, f_new, y_new - (y + c), f_new - f_c)
            # One step can decay by many digits, so the old state must not set the scale.
            errors += EPS * size
            size = np.minimum(size, 2 * size_new)
        scale = self.rtol * np.maximum(size, size_new) + (self.atol + TINY)

        factor = step_factor(rms(errors / scale), self._estimate_order)
        if self._resolve_oscillations:
            factor = min(factor, resolving_factor(path, scale))
        if self._jacobian is not None:
            old = None
            if abs(h) * flow.radius > STIFF:
                old = flow.times, lambda v: flow.term(1, WHOLE, h * v, scale)
            factor = min(factor, self._instability.check(t_new, y_new, f_new, old))
        self._f, self._allowed = f_new, scale
        self._age += 1
        return y_new, hold(factor), (flow, data)

    def _check_stiffness(
        self, flow: Flow, t: float, y: Array, f: Array, dy: Array, df: Array
    ) -> None:
        """Reject the step if `fun`, which changed by `df` over `dy`, is far less stiff than L.

        Such an L freezes the state, and damps the defect that would show it.
        """
        scale = self._allowed

        def idle(dy: Array, df: Array) -> Array | None:
            response = np.abs(flow.times(dy))
            mask = 30 * np.abs(df) < response
            if np.count_nonzero(mask):
                mask &= abs(flow.h) * response > np.maximum(STIFF * np.abs(dy), 1e-6 * scale)
            return mask if np.count_nonzero(mask) else None

        suspects = idle(dy, df)
        if suspects is None:
            return
        # `dy` may have been lost to rounding inside fun. A move of one tolerance is not.
        dy = np.sign(dy) * np.where(scale < np.inf, scale, 0)
        confirmed = idle(dy, self._equation.evaluate(t, y + dy) - f)
        if confirmed is not None and np.any(suspects & confirmed):
            raise Rejection(MISMATCH)

    def _dense_output_impl(self) -> DenseOutput:
        y_old, (flow, data) = self._last
        return flow.interpolant(self.t_old, self.t, y_old, self.y, data)
