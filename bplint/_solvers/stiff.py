"""Hands a series solver's steps to an implicit method while stability holds them.

Costs are estimated from sizes, never timed, so that a solve gives the same numbers every time.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.integrate
from scipy.integrate import OdeSolver, Radau

from .._kernel.stepper import Outcome
from .._warnings import StiffnessWarning
from .stiff_phase import Phase
from .stiff_system import StiffSystem

if TYPE_CHECKING:
    from .series import SeriesSolver

NAMES = ("Radau", "BDF", "LSODA")
IMPLICIT_STEP = 200_000  # nanoseconds of Python, before any linear algebra
PYTHON_STEP = 3000  # nanoseconds of solve_ivp's loop and the check against the real function
WORTH_STARTING = 100  # implicit steps: any stiff stretch costs about as many
HIGH_ACCURACY = 1e-5  # the rtol from which GAU's order 10 beats Radau's order 5
LOOK_EVERY = 8  # implicit steps between two looks at whether they still pay


class Stiffness:
    """The decisions to hand over and to come back."""

    def __init__(self, method: Any, jac: Any, jac_sparsity: Any, automatic: bool) -> None:
        self.chooses = isinstance(method, str) and method == "auto"
        if self.chooses:
            method = Radau if automatic else None
        if isinstance(method, str) and method in NAMES:
            method = getattr(scipy.integrate, method)
        if method is not None and not (isinstance(method, type) and issubclass(method, OdeSolver)):
            raise ValueError(
                f"`stiff_method` must be 'auto', one of {NAMES}, an OdeSolver subclass or None, "
                f"not {method!r}."
            )
        self.method, self.jac, self.jac_sparsity = method, jac, jac_sparsity
        self.phase: Phase | None = None
        self.system: StiffSystem | None = None
        self.warned = False
        self.doubt = 1.0  # by how much the gain has been overestimated
        self.tightening = 1.0  # the factor on the tolerances of the implicit method
        self.time_spent = 0.0
        self.rescued_at = math.nan

    def afresh(self) -> "Stiffness":
        """The same options, for another solver."""
        return Stiffness(
            "auto" if self.chooses else self.method, self.jac, self.jac_sparsity, bool(self.method)
        )

    def watch(self, solver: "SeriesSolver") -> None:
        """Tell the kernel's monitor when stiffness is worth reporting."""
        if self.warned and self.method is None:
            return
        program = solver._source.program
        if program is not None and program.has_series:
            explicit = PYTHON_STEP + 2 * program.cost + 30 * solver.n
        else:
            explicit = 25 * (PYTHON_STEP + 10 * solver.n)
        implicit = IMPLICIT_STEP + (1000 * solver.n if self.system is None else self.system.cost)
        self.ratio = max(implicit / explicit, 2)
        solver._monitor.cost_ratio = self.ratio * self.doubt
        solver._monitor.patience = WORTH_STARTING * self.ratio

    def step(self, solver: "SeriesSolver") -> bool:
        """Take an implicit step, if that still pays and succeeds."""
        if self.phase is None and not self.begin(solver, solver._monitor.mean_step):
            return False
        phase, monitor = self.phase, solver._monitor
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
            self.time_spent += abs(solver._stepper.t - solver._stepper.t_old)
        self.doubt = min(self.doubt * (2 if phase.failed else 1), 2**40)
        if phase.failed or self.doubt > 1:
            # GAU does not damp a fast mode that is out of balance. Radau does.
            self.chooses = False
        monitor.stiff = phase.alive
        if not phase.alive:
            self.phase = None
            self.watch(solver)
        return stepped

    def begin(self, solver: "SeriesSolver", explicit_step: float, needed: bool = False) -> bool:
        from .gau import GAU

        monitor = solver._monitor
        monitor.stiff = False
        advice = "Pass `stiff_method='auto'`, or use an implicit method."
        if self.method is not None:
            if self.system is None or self.system.program is not solver._source.program:
                assumed, self.system = self.ratio, StiffSystem(solver, self.jac, self.jac_sparsity)
                self.watch(solver)
                if self.ratio > 2 * assumed and self.system.is_feasible and not needed:
                    return False
            if self.system.is_feasible:
                accurate = np.min(solver._limits.rtol) <= HIGH_ACCURACY
                method = GAU if self.chooses and accurate and not needed else self.method
                self.phase = Phase(
                    solver, method, self.system, explicit_step, self.doubt > 1, self.tightening
                )
                advice = f"{method.__name__} takes over for as long as that lasts."
            else:
                self.method = None
                advice = "Its Jacobian is too large and dense for an implicit method to take over."
        if self.method is None:
            monitor.patience = math.inf
        if not self.warned:
            self.warned = True
            solver._problem.warn(
                f"The problem is stiff from about t={solver._stepper.t:.6g}: an eigenvalue of size "
                f"{monitor.radius:.3g} holds the step at {explicit_step:.3g}. {advice}",
                StiffnessWarning,
            )
        return self.phase is not None

    def rescue(self, solver: "SeriesSolver", outcome: int) -> bool:
        """Take an implicit step where the stable explicit one is too short to be taken at all."""
        stepper = solver._stepper
        if self.method is None or self.rescued_at == stepper.t:
            return False
        if outcome not in (Outcome.TOO_SMALL, Outcome.STALLED, Outcome.BELOW_MIN_STEP):
            return False
        self.rescued_at = stepper.t
        stepper.rewind()
        radius = solver._monitor.measure_radius(stepper.t, stepper.current().view(float))
        shortest = max(solver._limits.min_step, 10 * float(np.spacing(abs(stepper.t))))
        if not (radius * shortest > 0.1 or outcome == Outcome.STALLED):
            return False
        if not radius or _speeds_up(solver, 0.1 / radius):
            return False
        if not self.begin(solver, shortest, needed=True):
            return False
        # A transient that no step can resolve is damped out by a long one.
        assert self.phase is not None
        self.phase.length = max(10 * shortest, min(1e12 / radius, 1e7 * shortest))
        self.phase.unresolved = True
        return self.step(solver)


def _speeds_up(solver: "SeriesSolver", time: float) -> bool:
    """A solution that blows up has a large eigenvalue too, but its rates grow as fast as that."""
    t, y, limits = solver._stepper.t, solver._stepper.current(), solver._limits
    with np.errstate(all="ignore"):
        scale = limits.atol + limits.rtol * abs(y) + 1e-300
        now = solver._step.trial_call(t, y.view(float))
        later = solver._step.trial_call(t, y.view(float) + solver.direction * time * now)
        before, after = (np.max(abs(f.view(y.dtype)) / scale) for f in (now, later))
    return not after < 1.01 * before
