"""Runge-Kutta steps on `fun` itself, where its series would cost several times as much.

The series of forces between all pairs outgrow the processor's caches, and each close pair ends a
step. Only a tight tolerance repays that.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import RK45

from .._kernel.stepping.stepper import Outcome
from .other_solver import OtherSolver
from .settings import Limits
from .source import Source

MARGIN = 4  # on the tolerances, as RK45 bounds only the mean error of the components
STABLE = 3.25  # the largest h |λ| at which RK45 is stable
# The test for stiffness by Hairer and Wanner: so many steps at that limit, with no calm between.
HELD_STEPS, CALM_STEPS = 15, 6


class PlainSteps(OtherSolver):
    """Serves until the problem turns stiff or a step fails. The tape takes over from there."""

    def __init__(self, source: Source, limits: Limits) -> None:
        tighter = limits._replace(rtol=limits.rtol / MARGIN, atol=limits.atol / MARGIN)
        super().__init__(source, tighter, RK45, None, limits.first_step)
        self.source, self.held, self.calm = source, 0, 0
        self.last_calls: deque[tuple[NDArray[np.float64], NDArray[np.float64]]] = deque(maxlen=2)

    def rates(self, t: float, y: NDArray[np.float64]) -> NDArray[np.float64]:
        rates = super().rates(t, y)
        self.last_calls.append((y, rates))
        return rates

    def take(self) -> bool:
        """Take a step, or else put the stepper on the tape."""
        source, stepper = self.source, self.stepper
        if self.held < HELD_STEPS and self.step() == Outcome.STEPPED:
            source.steps_off_tape += 1
            self.note_stability()
            return True
        stepper.rewind()
        source.insist_on_tape()
        return False

    def note_stability(self) -> None:
        """The last two stages lie at the same time, so their difference shows the fastest mode."""
        (y, f), (other_y, other_f) = self.last_calls
        length = math.fabs(self.stepper.t - self.stepper.t_old)
        if length * np.linalg.norm(f - other_f) > STABLE * np.linalg.norm(y - other_y):
            self.held, self.calm = self.held + 1, 0
        else:
            self.calm += 1
            self.held *= self.calm < CALM_STEPS
