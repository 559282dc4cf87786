"""A stretch of steps by another OdeSolver: the user's `stiff_method`.

The kernel adopts each as a polynomial, so that switches, events, dense output and the check
against the real function work as they do for its own steps.
"""

import inspect
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.integrate import BDF, OdeSolver, Radau

from .._kernel.control.adoption import adopt
from .._kernel.control.loop import Outcome
from .._kernel.implicit.system import System
from .settings import Limits
from .source import Source

SMALL = 60  # real components, up to which dense algebra is the faster
_DEGREES = {Radau: 3, BDF: 5}  # of the dense output; 8 serves for any other solver


@lru_cache
def _interpolation(degree: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Chebyshev points in (0, 1], and the matrix from increments there to coefficients."""
    points = (1 - np.cos(np.arange(1, degree + 1) * np.pi / degree)) / 2
    return points, np.linalg.inv(points[:, None] ** np.arange(1, degree + 1))


class OtherSolver:
    """Serves one tape, or the sampled function. `system` gives the Jacobian."""

    def __init__(
        self,
        source: Source,
        limits: Limits,
        method: type[OdeSolver],
        system: System,
        first_step: float,
    ) -> None:
        self.stepper, self.program = source.stepper, source.program
        self.method, self.system, self.length = method, system, first_step
        self.min_step = limits.min_step
        y = self.stepper.current()
        # Radau takes only one rtol, and divides by atol + rtol |y|.
        atol = np.clip(limits.atol, 1e-280, 1e280)
        self.options: dict[str, Any] = {
            "rtol": limits.residual_tol or float(np.min(limits.rtol)),
            "atol": np.repeat(atol, y.itemsize // 8) if np.ndim(atol) else float(atol),
        }
        accepted = inspect.signature(method).parameters
        self.is_sparse = "jac_sparsity" in accepted and y.nbytes > 8 * SMALL
        if "jac" in accepted:
            self.options["jac"] = self.jacobian
        self.inner: Any = None
        self.continues: tuple[Any, ...] = ()  # what the inner solver takes for granted
        self.njev = self.nlu = 0

    def rates(self, t: float, y: NDArray[np.float64]) -> NDArray[np.float64]:
        """On a tape they stay on the branch of the step's start, so they are smooth."""
        if self.program is None:
            return self.stepper.function.trial_call(t, y)
        return self.program.outputs(t, y)[: len(y)]

    def jacobian(self, t: float, y: NDArray[np.float64]) -> Any:
        entries, columns, starts = self.system.matrix(t, y)
        n = len(starts) - 1
        matrix = sparse.csr_matrix((entries, columns, starts), (n, n))
        if len(y) > n:
            matrix = sparse.block_diag([matrix] * (len(y) // n), "csr")
        return matrix if self.is_sparse and len(entries) < n * n / 8 else matrix.toarray()

    def step(self) -> int:
        """Try a step, and return its Outcome. TOO_SMALL means that the solver has failed."""
        stepper = self.stepper
        t, y = stepper.t, stepper.current().view(float)
        if self.program is not None and not self.program.fits(t, y):
            return Outcome.OFF_BRANCH
        if self.continues != self.situation(t, y):
            self.inner = None
        # SciPy's solvers would go on for ever from an infinite time.
        bound = min(max(stepper.t_bound, -1e300), 1e300)
        while bound != t:
            try:
                with np.errstate(all="ignore"):
                    polynomial = self.attempt(t, y, bound)
            except (ArithmeticError, ValueError, RuntimeError):
                # If the cause is in the user's function, the explicit steps will come upon it.
                polynomial = None
            if polynomial is None:
                break
            inner, situation = self.inner, self.situation(self.inner.t, self.inner.y)
            outcome, bound = adopt(stepper, inner.t, inner.y, polynomial)
            if outcome != Outcome.TOO_FAR:
                self.continues = situation if inner.status == "running" else ()
                return outcome
            self.inner = None
        self.inner = None
        return Outcome.TOO_SMALL

    def situation(self, t: float, y: NDArray[np.float64]) -> tuple[Any, ...]:
        stepper = self.stepper
        return t, y.tobytes(), stepper.t_bound, stepper.max_step, stepper.counts[2]

    def attempt(self, t: float, y: NDArray[np.float64], bound: float) -> NDArray[Any] | None:
        max_step, before = self.stepper.max_step, (0, 0)
        if self.inner is None:
            first = min(self.length, abs(bound - t), max_step)
            self.inner = self.method(
                self.rates, t, y, bound, max_step=max_step, first_step=first, **self.options
            )
        else:
            before = self.inner.njev, self.inner.nlu
        inner = self.inner
        inner.step()
        self.njev += inner.njev - before[0]
        self.nlu += inner.nlu - before[1]
        h = inner.t - t
        if inner.status == "running":
            self.length = abs(h)
        if inner.status == "failed" or h == 0 or self.length < self.min_step:
            return None
        points, matrix = _interpolation(_DEGREES.get(self.method, 8))
        polynomial = np.empty((len(points) + 1, len(y)))
        polynomial[0] = y
        np.matmul(matrix, inner.dense_output()(t + points * h).T - y, out=polynomial[1:])
        return polynomial
