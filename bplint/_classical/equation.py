"""The equation of a classical solver, with its tolerances, as the numerics see it."""

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._options import Tolerance, check_derivative

Array = NDArray[Any]
Function = Callable[[float, Array], Any]

EPS = 2.0**-52
# Added to atol, so that a component that stays at zero has a weight.
TINY = 2.0**-1022

#: Up to this many numbers, Python adds them up faster than NumPy starts a call.
FEW = 12

MIN_FACTOR = 0.2
NOT_FINITE = (
    "the state or `fun` is not finite just ahead; the solution overflows or leaves the "
    "domain of `fun`"
)


class Rejection(Exception):
    """A trial step failed for `cause`; try again with one `factor` times as long, unless 0."""

    def __init__(self, cause: str, factor: float = 0.5) -> None:
        self.cause = cause
        self.factor = factor


def rms(x: Array) -> float:
    """Return the root mean square of `x`."""
    return math.sqrt(np.vdot(x, x).real / x.size)


class Equation:
    """(t, y) is the start of the step in the making. The counters are the solver's to collect."""

    def __init__(
        self, fun: Function, vectorized: bool, t: float, y: Array, rtol: Tolerance, atol: Tolerance
    ) -> None:
        self.fun, self.vectorized, self.rtol, self.atol = fun, vectorized, rtol, atol
        self.t, self.y = t, y
        self.zeros, self.shape, self.few = np.zeros_like(y), y.shape, y.size <= FEW
        self.nfev = self.njev = self.nlu = 0

    def evaluate(self, t: float, y: Array) -> Array:
        """Return a copy of ``fun(t, y)``, or reject the step if it is not finite.

        ``fun`` may write to `y`, so pass an array that is not needed again.
        """
        self.nfev += 1
        try:
            # With a Python float, 1 / (1 - t) would raise and (1 - t) ** 0.5 turn complex.
            value = self.fun(np.float64(t), y[:, None] if self.vectorized else y)
        except OverflowError as error:  # how `math` spells infinity
            raise Rejection(f"`fun` raises {error!r} just ahead", MIN_FACTOR) from error
        try:
            f = np.array(value)
        except ValueError:
            f = check_derivative(value, y)
        if f.dtype is not y.dtype or f.shape != self.shape:
            f = check_derivative(value, y)
        self.require_finite(f)
        return f

    def probe(self, t: float, y: Array) -> Array:
        """Return ``fun(t, y)``, or NaN where it is not finite. Neither `y` nor `nfev` changes."""
        self.nfev -= 1
        try:
            return self.evaluate(t, y.copy())
        except Rejection:
            return np.full_like(y, np.nan)

    def derivative(self, t: float, y: Array, f: Array, v: Array, step: float) -> Array:
        """Return the Jacobian times `v`, by a difference from ``f = fun(t, y)``, or NaN."""
        try:
            nearby = y + step * v
            self.require_finite(nearby)
            return (self.evaluate(t, nearby) - f) / step
        except (Rejection, ValueError, ArithmeticError):
            # No step leads to this point, so it is no fault if `fun` is undefined there.
            return np.full_like(y, np.nan)

    def require_finite(self, x: Array) -> None:
        if self.few and cmath.isfinite(sum(x.tolist())):
            return
        # A dot product is faster than isfinite(x).all(), and 0 · inf is NaN.
        if x.dot(self.zeros):
            raise Rejection(NOT_FINITE, MIN_FACTOR)

    def scale(self, y_new: Array) -> Array:
        """Return the error allowed in each component on a step to `y_new`."""
        self.require_finite(y_new)
        return np.maximum(abs(self.y), abs(y_new)) * self.rtol + (self.atol + TINY)
