"""What the kernel cannot do about stiffness: warn, or call the user's own solver."""

from typing import Any

import numpy as np

from .._kernel.control.loop import Outcome
from .._kernel.implicit.system import System
from .._warnings import StiffnessWarning
from .jacobian_hints import JacobianHints
from .other_solver import OtherSolver
from .settings import Settings
from .source import Source

PYTHON_STEP = 200_000  # nanoseconds for an implicit step of SciPy's kind on a small system
WORTH_A_WARNING = 20_000  # the same for a Radau step of the kernel, with a margin


class Stiffness:
    """With `stiff_method="auto"` the kernel switches methods by itself."""

    other: OtherSolver | None = None
    earlier_work = (0, 0)
    warned = False

    def __init__(self, source: Source, settings: Settings, dtype: np.dtype[Any]) -> None:
        self.source, self.limits, self.method = source, settings.limits, settings.stiff_method
        stepper = self.stepper = source.stepper
        selector = self.selector = stepper.selector
        selector.allows_radau = self.method is not None
        if self.method is None:
            selector.add_external("a warning", WORTH_A_WARNING)
        elif type(self.method) is not str:
            selector.add_external(self.method.__name__, PYTHON_STEP + 1000 * stepper.step.base)
        if settings.jac is not None or settings.jac_sparsity is not None:
            selector.hints = JacobianHints(settings.jac, settings.jac_sparsity, dtype)

    def work(self) -> tuple[int, int]:
        """Jacobians and factorisations."""
        work, radau, other = self.earlier_work, self.selector.radau, self.other
        if radau is not None:
            work = work[0] + radau.njev, work[1] + radau.nlu
        return work if other is None else (work[0] + other.njev, work[1] + other.nlu)

    def step(self) -> bool:
        """Take the next step by the user's solver, or warn that none is to be had."""
        selector = self.selector
        system = selector.system()
        if system is not None:
            self.warn(f"{self.method.__name__} takes over for as long as that lasts.")
            outcome = self.solver_for(system).step()
            if outcome not in (Outcome.TOO_SMALL, Outcome.NOT_FINITE):
                return outcome == Outcome.STEPPED
        else:
            self.warn(
                "Pass `stiff_method='auto'`, or use an implicit method."
                if selector.radau is None
                else f"Its Jacobian is too large to factorise ({selector.radau.obstacle}), so "
                "the steps stay that short. If `fun` is sampled, pass `jac_sparsity`."
            )
        selector.give_up(for_good=system is None)
        return False

    def solver_for(self, system: System) -> OtherSolver:
        other = self.other
        if other is None or other.system is not system:
            if other is not None:
                njev, nlu = self.earlier_work
                self.earlier_work = njev + other.njev, nlu + other.nlu
            first_step = 10 * self.stepper.planned_step
            other = OtherSolver(self.source, self.limits, self.method, system, first_step)
        self.other = other
        return other

    def warn(self, advice: str) -> None:
        if not self.warned:
            self.warned = True
            self.source.warn(
                f"The problem is stiff from about t={self.stepper.t:.6g}: an eigenvalue of size "
                f"{self.selector.radius:.3g} holds the step at {self.selector.mean_step:.3g}. "
                + advice,
                StiffnessWarning,
            )
