"""One stretch of steps by another solver, usually an implicit one.

The kernel adopts each as a polynomial, so that switches, events, dense output and the check
against the real function work as they do for its own steps.
"""

import inspect
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import BDF, RK45, OdeSolver, Radau

from .._kernel.stepping.foreign import adopt
from .._kernel.stepping.stepper import Outcome
from .settings import Limits
from .source import Source
from .stiff_system import SMALL, StiffSystem

_NODE_PRODUCT = 0.019  # the largest |s (s - c_1) (s - c_2) (s - 1)| for Radau's nodes
_GROWTH = 2  # the largest h λ of a growing mode that an implicit step still follows
_DEGREES = {Radau: 3, RK45: 4, BDF: 5}  # of the dense output; 8 serves for any other solver


@lru_cache
def _interpolation(degree: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Chebyshev points in (0, 1], and the matrix from increments there to coefficients."""
    points = (1 - np.cos(np.arange(1, degree + 1) * np.pi / degree)) / 2
    return points, np.linalg.inv(points[:, None] ** np.arange(1, degree + 1))


@dataclass
class Work:
    njev: int = 0
    nlu: int = 0


class Phase:
    """It ends at a switch, at any change that the user makes, and when its solver fails."""

    def __init__(
        self,
        source: Source,
        limits: Limits,
        work: Work,
        method: type[OdeSolver],
        system: StiffSystem,
        explicit_step: float,
        retry: bool = False,
        tightening: float = 1,
    ) -> None:
        self.source, self.work, self.min_step = source, work, limits.min_step
        self.method, self.system = method, system
        stepper = self.stepper = source.stepper
        parts = system.dtype.itemsize // 8
        # Radau takes only one rtol, and divides by atol + rtol |y|.
        atol = np.clip(limits.atol, 1e-280, 1e280)
        # Explicit steps leave fast modes ringing at the size of the tolerance, so after a false
        # start Radau gets the slack to damp them.
        slack = 10 if retry and method is Radau else 1
        rtol = limits.residual_tol or float(np.min(limits.rtol))
        self.atol = tightening * (np.repeat(atol, parts) if np.ndim(atol) else float(atol))
        self.options = {
            "rtol": max(tightening * rtol, min(rtol, 1e-12)),
            "atol": slack * self.atol,
            **system.options(inspect.signature(method).parameters),
        }
        self.radius = 0 if method is RK45 else stepper.monitor.radius
        self.stability_limit = explicit_step * self.radius
        self.length = 10 * explicit_step
        self.inner: Any = None
        self.previous: tuple[float, NDArray[np.float64]] | None = None  # length and cubic term
        self.ceiling = math.inf
        self.steps, self.looked_at = 0, (self.stepper.t, 0)
        self.jacobians = 0
        self.unresolved = False  # whether the next step passes over a transient
        self.alive, self.failed, self.settled = True, False, method is not Radau
        self.switches = self.stepper.counts[2]
        self.limits = (stepper.t_bound, stepper.max_step)

    def step(self) -> bool:
        """Whether a step was taken. `alive` says whether another may be."""
        stepper, t, y = self.stepper, self.stepper.t, self.stepper.current().view(float)
        if self.limits != (stepper.t_bound, stepper.max_step):
            self.limits, self.inner = (stepper.t_bound, stepper.max_step), None
        program = self.system.program
        self.alive = program is self.source.program and (program is None or program.fits(t, y))
        # SciPy's solvers would go on for ever from an infinite time.
        bound = min(max(stepper.t_bound, -1e300), 1e300)
        self.alive &= abs(t) < 1e300
        while self.alive:
            if self.inner is None or self.inner.status != "running" or self.inner.t != t:
                self.inner = None
            try:
                with np.errstate(all="ignore"):
                    polynomial = self.attempt(t, y, bound)
            except (ArithmeticError, ValueError, RuntimeError):
                # If the cause is in the user's function, the explicit steps will come upon it.
                polynomial = None
            if polynomial is None:
                self.alive, self.failed = False, True
                break
            if self.method is Radau and not self.interpolates(self.inner.t - t, polynomial):
                self.inner = None
                continue
            radius = 0 if self.unresolved else self.radius
            if radius and self.passes_instability(t, y):
                self.length, self.inner = 0.4 * abs(self.inner.t - t), None
                continue
            outcome, bound = adopt(self.stepper, self.inner.t, self.inner.y, polynomial, radius)
            if outcome == Outcome.STEPPED:
                self.steps, self.unresolved = self.steps + 1, False
                self.previous = self.inner.t - t, polynomial[-1]
                self.alive = self.stepper.counts[2] == self.switches
                return True
            self.alive, self.inner = outcome == Outcome.TOO_FAR and bound != t, None
        return False

    def attempt(self, t: float, y: NDArray[np.float64], bound: float) -> NDArray[Any] | None:
        stepper, before = self.stepper, (0, 0)
        if self.inner is None:
            first = min(self.length, self.ceiling, abs(bound - t), stepper.max_step)
            self.inner = self.method(
                self.system.rates, t, y, bound, max_step=stepper.max_step, first_step=first,
                **self.options,
            )  # fmt: skip
        else:
            before = self.inner.njev, self.inner.nlu
        inner = self.inner
        if self.method is Radau:
            inner.max_step = min(self.ceiling, stepper.max_step)
        inner.step()
        self.jacobians += inner.njev - before[0]
        self.work.njev += inner.njev - before[0]
        self.work.nlu += inner.nlu - before[1]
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

    def interpolates(self, h: float, cubic: NDArray[np.float64]) -> bool:
        """Whether Radau's cubic is accurate inside the step. This also bounds the next step.

        Radau controls only the ends, which a very stiff component gets right after a step of any
        length. The change of the cubic term from step to step gives the fourth derivative.
        """
        if self.previous is None:
            return True
        ratio = h / self.previous[0]
        quartic = (cubic[3] - self.previous[1] * ratio**3) * (ratio / (2 + 2 * ratio))
        size = np.maximum(abs(cubic[0]), abs(self.inner.y))
        scale = self.options["atol"] + self.options["rtol"] * size
        error = _NODE_PRODUCT * float(np.max(abs(quartic) / scale)) + 1e-10
        self.ceiling = abs(h) * max(0.9 * error**-0.25, 0.1)
        if error > 4 and ratio < 0.1:
            # The earlier step is at fault: it held a transient.
            self.previous, self.ceiling = None, math.inf
        return not error > 4 or self.previous is None

    def passes_instability(self, t: float, y: NDArray[np.float64]) -> bool:
        """Whether a mode begins to grow within the step from (t, y), too fast for it to follow.

        An implicit step damps such a mode. So where a slow branch loses its stability, the steps
        would stay on it with no error to show, while the solution leaves.
        """
        h = self.inner.t - t
        if abs(h) < 100 * math.ulp(t):
            return False
        return self.repels(self.inner.t, self.inner.y, h) and not self.repels(t, y, h)

    def repels(self, t: float, y: NDArray[np.float64], h: float) -> bool:
        monitor, system = self.stepper.monitor, self.system
        radius = monitor.measure_radius(t, y)
        if monitor.growth > 0.9 * radius or system.program is None or system.size > SMALL:
            return monitor.growth > max(0.9 * radius, _GROWTH / abs(h))
        # Behind a faster mode that decays, it changes the sign of a determinant.
        time = math.copysign(min(abs(h) / _GROWTH, 1e10 / (radius + 1e-290)), h)
        return system.is_reversed(t, y, time)

    def settle(self) -> None:
        """Tighten Radau's atol, once it has damped the fast modes.

        Its long steps let a concentration far below atol turn negative, and kinetics then diverge.
        """
        y = self.stepper.current()
        concentrations = y.dtype == float and (y >= -10 * self.atol).all()
        floor = np.minimum(self.atol, 1e-12 * float(abs(y).max()))
        self.options["atol"] = np.maximum(self.atol / 1000, floor) if concentrations else self.atol
        self.inner, self.settled = None, True

    def gain(self) -> float:
        """How many explicit steps each implicit one since the last call has stood for."""
        t, (since, steps) = self.stepper.t, self.looked_at
        self.looked_at = t, self.steps
        self.radius = self.stepper.monitor.measure_radius(t, self.stepper.current().view(float))
        mean = max(abs(t - since) / max(self.steps - steps, 1), self.length)
        return mean * self.radius / self.stability_limit
