"""What the kernel cannot do about stiffness and noise: warn, or call another solver."""

import math
from typing import Any

import numpy as np
from scipy.integrate import RK45

from .._kernel.control.stepper import Outcome
from .._warnings import StiffnessWarning
from .jacobian_hints import JacobianHints
from .other_solver import OtherSolver
from .settings import Settings
from .source import Source

PYTHON_STEP = 200_000  # nanoseconds for an implicit step of SciPy's kind on a small system
WORTH_A_WARNING = 20_000  # the same for a step of the core, with a margin


class Stiffness:
    """With `stiff_method="auto"` the kernel hands over by itself, and nothing happens here."""

    other: OtherSolver | None = None
    earlier_work = (0, 0)
    warned = False

    def __init__(self, source: Source, settings: Settings, dtype: np.dtype[Any]) -> None:
        self.source, self.limits, self.method = source, settings.limits, settings.stiff_method
        stepper = self.stepper = source.stepper
        handover = self.handover = stepper.handover
        handover.has_core = self.method is not None
        if self.method is None:
            handover.outside_cost = WORTH_A_WARNING
        elif type(self.method) is not str:
            handover.outside_cost = PYTHON_STEP + 1000 * stepper.step.base
        if settings.jac is not None or settings.jac_sparsity is not None:
            handover.hints = JacobianHints(settings.jac, settings.jac_sparsity, dtype)

    def work(self) -> tuple[int, int]:
        """Jacobians and factorisations."""
        work, radau, other = self.earlier_work, self.handover.radau, self.other
        if radau is not None:
            work = work[0] + radau.njev, work[1] + radau.nlu
        return work if other is None else (work[0] + other.njev, work[1] + other.nlu)

    def step(self) -> bool:
        """Take the next step by another solver, if one is due and succeeds."""
        if self.source.noisy:
            # A residual of noise would hold the steps far shorter than RK45's estimate does.
            first = None if self.stepper.counts[0] else self.limits.first_step
            self.source.noisy = self.step_by(RK45, None, first) == Outcome.STEPPED
            return self.source.noisy
        return self.stepper.monitor.stiff and self.implicit_step()

    def step_by(self, method: Any, system: Any, first_step: float | None) -> int:
        other = self.other
        if other is None or other.method is not method or other.system is not system:
            if other is not None:
                njev, nlu = self.earlier_work
                self.earlier_work = njev + other.njev, nlu + other.nlu
            other = self.other = OtherSolver(self.source, self.limits, method, system, first_step)
        return other.step()

    def implicit_step(self) -> bool:
        handover = self.handover
        system = handover.system()
        if system is not None:
            self.warn(f"{self.method.__name__} takes over for as long as that lasts.")
            outcome = self.step_by(self.method, system, 10 * self.stepper.planned_step)
            if outcome not in (Outcome.TOO_SMALL, Outcome.NOT_FINITE):
                return outcome == Outcome.STEPPED
        else:
            handover.outside_cost = math.inf
            self.warn(
                "Pass `stiff_method='auto'`, or use an implicit method."
                if handover.radau is None
                else f"Its Jacobian is too large to factorise ({handover.radau.obstacle}), so "
                "the steps stay that short. If `fun` is sampled, pass `jac_sparsity`."
            )
        handover.give_up()
        self.stepper.monitor.stiff = False
        return False

    def warn(self, advice: str) -> None:
        if not self.warned:
            self.warned = True
            self.source.warn(
                f"The problem is stiff from about t={self.stepper.t:.6g}: an eigenvalue of size "
                f"{self.handover.radius:.3g} holds the step at {self.handover.mean_step:.3g}. "
                + advice,
                StiffnessWarning,
            )
