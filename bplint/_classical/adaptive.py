"""The accept-or-shrink loop and the step controller of the four classical solvers."""

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DenseOutput, OdeSolver

from .._options import check_span, check_step_limits, check_tolerances, warn_unused
from .._refinement import Refinement, check_refine
from .equation import MIN_FACTOR, NOT_FINITE, Array, Equation, Function, Rejection, rms
from .ringing import RingingWatch
from .stall import StallDetector

SAFETY = 0.9
MAX_FACTOR = 10.0

INACCURATE = "the error estimate stays above the tolerance, as it does at a singularity"
TIME_OVERFLOWS = "Time overflows after t = {t!r}. Give a finite end or a terminal event."


def step_factor(error: float, order: int) -> float:
    """Return the paper's 0.9 (tol/e)^(1/(k+1)), or reject the step if e exceeds tol."""
    if error <= 1:
        return min(MAX_FACTOR, SAFETY * error ** (-1 / (order + 1))) if error else MAX_FACTOR
    if math.isnan(error):
        raise Rejection(NOT_FINITE, MIN_FACTOR)
    raise Rejection(INACCURATE, max(MIN_FACTOR, SAFETY * error ** (-1 / (order + 1))))


def hold(factor: float) -> float:
    """Return 1 if changing the step by `factor` would not repay new matrices."""
    return 1.0 if 0.95 <= factor < 1.25 else factor


class AdaptiveSolver(OdeSolver):
    """An ``OdeSolver`` whose subclass supplies one trial step, `_attempt`."""

    #: The error estimate is O(h^(order + 1)).
    _estimate_order: int
    #: The error of the last step, if the method is one that amplifies oscillations.
    _error: Array | None = None

    t: float
    y: Array

    def __init__(
        self,
        fun: Function,
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        vectorized: bool,
        rtol: ArrayLike,
        atol: ArrayLike,
        first_step: float | None,
        min_step: float,
        max_step: float,
        max_steps: int | None,
        refine: int,
        extraneous: dict[str, Any],
    ) -> None:
        warn_unused(extraneous)
        self._refinement = None if check_refine(refine) == 1 else Refinement(refine)
        t0, t_bound = check_span(t0, t_bound)
        super().__init__(fun, t0, y0, t_bound, vectorized, support_complex=True)
        self.y = self.y.copy()
        self.rtol, self.atol = check_tolerances(rtol, atol, self.n)
        first_step, self.min_step, self.max_step, self.max_steps = check_step_limits(
            first_step, min_step, max_step, max_steps, abs(t_bound - t0)
        )
        self._equation = Equation(fun, vectorized, t0, self.y, self.rtol, self.atol)
        self._sign = float(self.direction)
        self._steps = 0
        self._stall = StallDetector(self._equation.probe, t0, t_bound)
        self._ringing = RingingWatch(self._equation, type(self).__name__)
        # The state before the last step, and what that step left for its dense output.
        self._last: tuple[Array, Any] = self.y, None
        self._f = self._equation.zeros
        self._h_abs = 0.0
        if self.n and t0 != t_bound:
            with np.errstate(all="ignore"):
                self.nfev += 1
                self._f = self._equation.probe(t0, self.y)
                self._h_abs = first_step or self._first_step()
            self._collect_work()

    def __copy__(self) -> Self:
        # Two solvers that shared their Newton state would spoil each other's steps.
        return copy.deepcopy(self, {id(self._equation.fun): self._equation.fun})

    def _attempt(self, t_new: float, h: float) -> tuple[Array, float, Any]:
        """Step from the present state to `t_new`, or raise `Rejection`.

        Returns the new state, the factor for the next step, and data for the dense output.
        """
        raise NotImplementedError

    def _first_step(self) -> float:
        """Guess a step from y, y' and y'', as in Hairer, Nørsett and Wanner, section II.4."""
        span = abs(self.t_bound - self.t)
        scale = self.atol + self.rtol * np.abs(self.y)
        # A zero with no atol says nothing about the time scale.
        scale[scale == 0] = np.inf
        size, slope = rms(self.y / scale), rms(self._f / scale)
        if not slope < math.inf:
            return min(1e-6, span)
        probe = 0.01 * size / slope if min(size, slope) > 1e-5 else 1e-6
        probe = min(max(probe, 10 * math.ulp(self.t)), span, self.max_step)
        t = self._advance(probe)
        try:
            f = self._equation.evaluate(t, self.y + (t - self.t) * self._f)
        except Rejection:
            return probe
        rate = max(slope, rms((f - self._f) / scale) / probe)
        if not 1e-15 < rate < math.inf:
            return probe
        return min(100 * probe, (0.01 / rate) ** (1 / (self._estimate_order + 1)))

    def _advance(self, h_abs: float) -> float:
        """Return the time `h_abs` ahead, or `t_bound` if that comes first."""
        t = self.t + self._sign * h_abs
        return self.t_bound if self._sign * (t - self.t_bound) > 0 else t

    def dense_output(self) -> DenseOutput:
        """Compute a local interpolant over the last successful step."""
        if self._refinement is None or self._refinement.curve is None or self.t == self.t_old:
            return super().dense_output()
        return self._refinement.curve

    def _step_impl(self) -> tuple[bool, str | None]:
        if self._refinement is None:
            message = self._whole_step()
        else:
            message = self._refinement.step(self, self._whole_step, self._dense_output_impl)
        return message is None, message

    def _whole_step(self) -> str | None:
        equation = self._equation
        equation.t, equation.y, equation.rtol, equation.atol = self.t, self.y, self.rtol, self.atol
        with np.errstate(all="ignore"):
            message = self._obstacle() or self._take_step()
        self._collect_work()
        return message

    def _collect_work(self) -> None:
        equation = self._equation
        self.nfev += equation.nfev
        self.njev += equation.njev
        self.nlu += equation.nlu
        equation.nfev = equation.njev = equation.nlu = 0

    def _obstacle(self) -> str | None:
        """Return the reason why no further step should be tried, if there is one."""
        if self._steps == 0:
            if np.isfinite(self._f).all():
                return None
            return (
                f"`fun` is not finite at the initial time t = {self.t!r} and state {self.y}. "
                "Start inside the domain of `fun`."
            )
        if self.max_steps is not None and self._steps >= self.max_steps:
            return (
                f"Stopped at t = {self.t!r} after `max_steps` = {self.max_steps} steps. "
                "Raise it or loosen the tolerances."
            )
        # As in scipy, the first step is taken whatever max_step is.
        if self.max_step < 10 * math.ulp(self.t) and self.max_step < abs(self.t_bound - self.t):
            return f"{self.TOO_SMALL_STEP} At t = {self.t!r}, `max_step` is {self.max_step!r}."
        if self._steps % self._ringing.window == 0 and self._error is not None:
            self._ringing.inspect(self._error)
        if self._steps % StallDetector.WINDOW == 0:
            scale = self._equation.scale(self.y)
            self.nfev += self._stall.inspect(self.t, self.y, scale, self.max_step, self.nfev)
            return self._stall.message
        return None

    def _take_step(self) -> str | None:
        """Shrink the step until it is accepted. Return a message if it never is."""
        t = self.t
        shortest = max(self.min_step, 10 * math.ulp(t))
        h_abs = max(min(self._h_abs, self.max_step), shortest)
        growth = MAX_FACTOR
        while True:
            t_new = self._advance(h_abs)
            # The step that the clock really makes: far from t = 0 it is not h_abs.
            h = t_new - t
            try:
                if math.isinf(h):
                    raise Rejection(TIME_OVERFLOWS, 0)
                y_new, factor, data = self._attempt(t_new, h)
                break
            except Rejection as rejection:
                if not rejection.factor:
                    return rejection.cause.format(t=t)
                if min(h_abs, abs(h)) <= shortest:
                    return self._too_short(rejection.cause)
                if rejection.cause != INACCURATE:
                    self._stall.note(abs(h), rejection.cause)
                h_abs = max(min(h_abs, abs(h)) * rejection.factor, shortest)
                growth = 1.0
        self._last = self.y, data
        self.t, self.y = t_new, y_new
        self._h_abs = abs(h) * min(factor, growth)
        self._steps += 1
        return None

    def _too_short(self, cause: str) -> str:
        headline = self.TOO_SMALL_STEP
        if self.min_step > 10 * math.ulp(self.t):
            headline = f"Required step size is less than `min_step` ({self.min_step!r})."
        return f"{headline} At t = {self.t!r}, {cause}."
