"""Simplified Newton iteration, with the Jacobian and its factorisations kept across steps."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

from .equation import EPS, Array, Equation, Rejection, rms
from .instability import InstabilityWatch
from .jacobian import Jacobian, Matrix, row_sum_norm

Solve = Callable[[Array], Array]

#: The fraction of the tolerance at which an iteration may stagnate.
NOISE = 2e-3

DIVERGED = (
    "Newton's iteration does not converge; the solution may be singular, `fun` not smooth, "
    "or `jac` wrong"
)


def factorise(matrix: Matrix, shift: complex) -> Solve:
    """Return the solution operator of I - shift · matrix."""
    n = matrix.shape[0]
    if not isinstance(matrix, np.ndarray):
        try:
            return splu(sparse.eye_array(n, format="csc") - shift * matrix).solve
        except RuntimeError:  # singular, which another step size mends
            raise Rejection(DIVERGED) from None
    shifted = np.multiply(matrix, -shift, order="F")
    shifted.flat[:: n + 1] += 1
    # lu_solve spends ten times as long on its checks as on a small system.
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (shifted,))
    lu, pivots, singular = getrf(shifted, overwrite_a=True)
    if singular:
        raise Rejection(DIVERGED)
    return lambda b: getrs(lu, pivots, b)[0]


def is_rounding(change: Array, size: Array, scale: Array) -> bool:
    """Tell if a correction is rounding error, which does not contract and need not."""
    # Rounding in the large components spills into the small, but must stay within tolerance.
    noise = 10 * EPS * size + np.minimum(100 * EPS * size.max(), 0.01 * scale)
    return not np.count_nonzero(~(np.abs(change) <= noise))


class Newton:
    """Solves the implicit equations of `equation`, and keeps its `njev` and `nlu`."""

    def __init__(self, equation: Equation, jac: Any, sparsity: Any, max_iterations: int) -> None:
        self._equation = equation
        self._max_iterations = max_iterations
        self._jacobian = Jacobian(equation.probe, jac, sparsity, equation.y)
        self._matrix = self._jacobian.constant
        #: A bound on the eigenvalues of the Jacobian in use.
        self.radius = 0.0 if self._matrix is None else row_sum_norm(self._matrix)
        self._outdated = self._matrix is None
        self._h_at_update = math.inf
        self._shifts: Sequence[complex] = ()
        self._solves: list[Solve] = []
        self._instability = InstabilityWatch(equation)
        # The Jacobian, the real shift and its solver of the last accepted step, if that was stiff.
        self._accepted: tuple[Matrix, complex, Solve] | None = None

    def expire(self) -> None:
        """Have the next step evaluate the Jacobian anew."""
        self._outdated = True

    def factors(self, shifts: Sequence[complex], slack: float) -> list[Solve]:
        """Return solvers of I - sJ for each s in `shifts`, to within the fraction `slack`."""
        kept = self._shifts
        if len(kept) != len(shifts) or abs(shifts[0] - kept[0]) > slack * abs(kept[0]):
            self._equation.nlu += len(shifts)
            self._solves = [factorise(self._matrix, shift) for shift in shifts]
            self._shifts = shifts
        return self._solves

    def solve(
        self,
        residual: Solve,
        correction: Solve,
        guess: Array,
        origin: Array,
        point: tuple[float, Array],
        tolerance: float,
    ) -> Array:
        """Return a zero of `residual`, or reject the step.

        The unknown is an increment from the state `origin`, or a row of them for each stage.
        `correction` applies the inverse of the iteration matrix, and `tolerance` is a fraction
        of the solver's. If the Jacobian has to be renewed, it is evaluated at `point`.
        """
        h = abs(point[0] - self._equation.t)
        constant = self._jacobian.constant is not None
        # A step that has grown this much is in another regime than the Jacobian.
        fresh = not constant and (self._outdated or h > 100 * self._h_at_update)
        while True:
            if fresh:
                self._update(*point, h)
            root = self._iterate(residual, correction, guess, origin, tolerance, fresh or constant)
            if root is not None:
                return root
            if fresh or constant:
                self._outdated = True
                raise Rejection(DIVERGED)
            fresh = True

    def accept(self, t: float, y: Array, f: Array) -> float:
        """Reject the step to (t, y), where the slope is `f`, if it passes an instability.

        Returns the factor by which the next step may grow.
        """
        old = None
        if self._accepted is not None:
            matrix, shift, solve = self._accepted
            old = matrix.dot, lambda v: solve(shift * v)
        factor = self._instability.check(t, y, f, old)
        if factor < math.inf:
            # A mode has turned unstable, but an old Jacobian may still show it as decaying.
            self.expire()
        stiff = abs(self._shifts[0]) * self.radius > 1
        self._accepted = (self._matrix, self._shifts[0], self._solves[0]) if stiff else None
        return factor

    def _update(self, t: float, y: Array, h: float) -> None:
        self._matrix = self._jacobian(t, y, self._equation.scale(y))
        self._equation.njev += 1
        self.radius = row_sum_norm(self._matrix)
        self._shifts = ()
        self._outdated = False
        self._h_at_update = h

    def _iterate(
        self,
        residual: Solve,
        correction: Solve,
        x: Array,
        origin: Array,
        tolerance: float,
        trusted: bool,
    ) -> Array | None:
        """Return the converged iterate, or None as soon as it is out of reach."""
        before = residual(x)
        change = correction(before)
        x = x + change
        # Weights come from the first iterate: a component that starts at zero has none before.
        y = origin + (x if x.ndim == 1 else x[-1])
        scale = self._equation.scale(y)
        # A component far below atol is solved for too: left to chance it can change sign, and
        # a negative concentration makes many a model unstable.
        size_y = np.abs(y)
        unit = np.minimum(scale, size_y + 1e-4 * scale)
        previous = rms(change / unit)
        for count in range(2, self._max_iterations + 1):
            after = residual(x)
            change = correction(after)
            x = x + change
            size = rms(change / unit)
            rate = size / previous if previous else 1.0
            contracted = size * rate <= tolerance * (1 - rate) and rate < 1
            converged = contracted or size <= 1e-4 * tolerance or is_rounding(change, size_y, scale)
            left = self._max_iterations - count
            # One small setback is no divergence: the iterate may have crossed a jump of fun.
            forgiven = count == 2 and size <= 1
            if not (converged or forgiven or (rate < 1 and size * rate ** (left + 1) <= tolerance)):
                # Noise in fun does not contract either, and is harmless this far down.
                converged = trusted and rms(change / scale) <= NOISE
                if not converged:
                    return None
            if converged:
                # Too stiff a Jacobian gives tiny corrections that leave the residual as it was.
                stuck = np.abs(after) > 0.1 * scale + 20 * np.abs(after - before)
                if trusted:
                    stuck &= np.abs(change) > 10 * EPS * size_y
                if not np.count_nonzero(stuck):
                    self._outdated = count > 3 and rate > 0.01
                    return x
            before, previous = after, size
        return None
