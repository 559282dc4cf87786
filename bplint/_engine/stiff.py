"""Hands a series solver's steps to an implicit method while stability holds them.

Costs are estimated from sizes, never timed, so that a solve gives the same numbers every time.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import RK45, Radau

from .._kernel.stepping.stepper import Outcome
from .._warnings import StiffnessWarning
from .settings import Limits, Settings
from .source import Source
from .stiff_phase import Phase, Work
from .stiff_system import StiffSystem

IMPLICIT_STEP = 200_000  # nanoseconds of Python, before any linear algebra
PYTHON_STEP = 3000  # nanoseconds of solve_ivp's loop and the check against the real function
WORTH_STARTING = 100  # implicit steps: any stiff stretch costs about as many
HIGH_ACCURACY = 1e-5  # the rtol from which GAU's order 10 beats Radau's order 5
LOOK_EVERY = 8  # implicit steps between two looks at whether they still pay


class Stiffness:
    """The decisions to hand over and to come back."""

    def __init__(self, source: Source, settings: Settings, y: NDArray[Any]) -> None:
        self.source, self.stepper, self.limits = source, source.stepper, settings.limits
        self.chooses, self.n = isinstance(settings.stiff_method, str), y.size
        self.method = Radau if self.chooses else settings.stiff_method
        self.jac, self.jac_sparsity, self.work = settings.jac, settings.jac_sparsity, Work()
        self.averaging: Phase | None = None
        self.phase: Phase | None = None
        self.system: StiffSystem | None = None
        self.warned = False
        self.doubt = 1.0  # by how much the gain has been overestimated
        self.tightening = 1.0  # the factor on the tolerances of the implicit method
        self.time_spent = 0.0
        self.rescued_at = math.nan

    def step(self) -> bool:
        """Take the next step by another solver, if one is due."""
        if self.source.noisy and self.noisy_step():
            return True
        return self.stepper.monitor.stiff and self.implicit_step()

    def noisy_step(self) -> bool:
        """A residual of noise would hold the steps far shorter than RK45's estimate does."""
        source, stepper = self.source, self.stepper
        if self.averaging is None:
            first = stepper.planned_step / 10 or 1e-7 * min(abs(stepper.t_bound - stepper.t), 1)
            system = StiffSystem(source, None, None)
            self.averaging = Phase(source, self.limits, self.work, RK45, system, first)
        source.noisy = self.averaging.step()
        return source.noisy

    def watch(self) -> None:
        """Tell the kernel's monitor when stiffness is worth reporting."""
        if self.warned and self.method is None:
            return
        program = self.source.program
        if program is not None and program.has_series:
            explicit = PYTHON_STEP + 2 * program.cost + 30 * self.n
        else:
            explicit = 25 * (PYTHON_STEP + 10 * self.n)
        implicit = IMPLICIT_STEP + (1000 * self.n if self.system is None else self.system.cost)
        self.ratio = max(implicit / explicit, 2)
        self.stepper.monitor.cost_ratio = self.ratio * self.doubt
        self.stepper.monitor.patience = WORTH_STARTING * self.ratio

    def implicit_step(self) -> bool:
        """Take an implicit step, if that still pays and succeeds."""
        if self.phase is None and not self.begin(self.stepper.monitor.mean_step):
            return False
        phase, monitor = self.phase, self.stepper.monitor
        assert phase is not None
        # Each false start gives the method longer to get up to speed.
        interval = LOOK_EVERY * self.doubt
        if phase.steps and phase.steps % interval == 0 and phase.gain() < 0.4 * self.ratio:
            phase.alive = False
            if self.doubt > 1 and phase.jacobians > 0.3 * phase.steps:
                # Newton's method keeps leaving a stiff layer that is thinner than the tolerance.
                self.tightening = max(self.tightening / 30, 1e-6)
            self.doubt = 2 * self.doubt if phase.steps <= 2 * interval else 1.0
        if phase.steps == LOOK_EVERY and not phase.settled:
            phase.settle()
        stepped = phase.alive and phase.step()
        if stepped:
            self.time_spent += abs(self.stepper.t - self.stepper.t_old)
        self.doubt = min(self.doubt * (2 if phase.failed else 1), 2**40)
        if phase.failed or self.doubt > 1:
            # GAU does not damp a fast mode that is out of balance. Radau does.
            self.chooses = False
        monitor.stiff = phase.alive
        if not phase.alive:
            self.phase = None
            self.watch()
        return stepped

    def begin(self, explicit_step: float, needed: bool = False) -> bool:
        from .._classical.gau import GAU

        monitor = self.stepper.monitor
        monitor.stiff = False
        advice = "Pass `stiff_method='auto'`, or use an implicit method."
        if self.method is not None:
            if self.system is None or self.system.program is not self.source.program:
                assumed = self.ratio
                self.system = StiffSystem(self.source, self.jac, self.jac_sparsity)
                self.watch()
                if self.ratio > 2 * assumed and self.system.is_feasible and not needed:
                    return False
            if self.system.is_feasible:
                accurate = np.min(self.limits.rtol) <= HIGH_ACCURACY
                method = GAU if self.chooses and accurate and not needed else self.method
                self.phase = Phase(
                    self.source, self.limits, self.work, method, self.system, explicit_step,
                    self.doubt > 1, self.tightening,
                )  # fmt: skip
                advice = f"{method.__name__} takes over for as long as that lasts."
            else:
                self.method = None
                advice = "Its Jacobian is too large and dense for an implicit method to take over."
        if self.method is None:
            monitor.patience = math.inf
        if not self.warned:
            self.warned = True
            self.source.warn(
                f"The problem is stiff from about t={self.stepper.t:.6g}: an eigenvalue of size "
                f"{monitor.radius:.3g} holds the step at {explicit_step:.3g}. {advice}",
                StiffnessWarning,
            )
        return self.phase is not None

    def rescue(self, outcome: int) -> bool:
        """Take an implicit step where the stable explicit one is too short to be taken at all."""
        stepper = self.stepper
        if self.method is None or self.rescued_at == stepper.t:
            return False
        if outcome not in (Outcome.TOO_SMALL, Outcome.STALLED, Outcome.BELOW_MIN_STEP):
            return False
        self.rescued_at = stepper.t
        stepper.rewind()
        radius = self.stepper.monitor.measure_radius(stepper.t, stepper.current().view(float))
        shortest = max(self.limits.min_step, 10 * float(np.spacing(abs(stepper.t))))
        if not (radius * shortest > 0.1 or outcome == Outcome.STALLED):
            return False
        if not radius or _speeds_up(self.source, self.limits, 0.1 / radius):
            return False
        if not self.begin(shortest, needed=True):
            return False
        # A transient that no step can resolve is damped out by a long one.
        assert self.phase is not None
        self.phase.length = max(10 * shortest, min(1e12 / radius, 1e7 * shortest))
        self.phase.unresolved = True
        return self.implicit_step()


def _speeds_up(source: Source, limits: Limits, time: float) -> bool:
    """A solution that blows up has a large eigenvalue too, but its rates grow as fast as that."""
    stepper = source.stepper
    t, y, time = stepper.t, stepper.current(), math.copysign(time, stepper.t_bound - stepper.t)
    with np.errstate(all="ignore"):
        scale = limits.atol + limits.rtol * abs(y) + 1e-300
        now = stepper.step.trial_call(t, y.view(float))
        later = stepper.step.trial_call(t, y.view(float) + time * now)
        before, after = (np.max(abs(f.view(y.dtype)) / scale) for f in (now, later))
    return not after < 1.01 * before
