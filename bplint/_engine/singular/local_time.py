"""A transient that is faster than floating-point times can follow, as a reaction after a late dose.

The shortest step is then integrated on a clock of its own, which starts at zero and so is as fine
as need be.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.control.loop import Outcome
from ..._kernel.control.stepper import Stepper
from ..._kernel.step.function import Function
from ..._kernel.step.step import Step
from ..._kernel.step.tolerances import Tolerances
from ..._options import check_derivative
from ..._quadrature import gauss_laguerre
from ..settings import Limits, collocation_stages

Vector = NDArray[Any]
Rates = Callable[[float, Vector], Vector]

TICKS = 16  # spacings of floating-point times in one such step
STEADY = 1e-4  # of the rates: a larger change with the time alone is a singularity in time
BUDGET = 2000  # local steps for one transient; what needs more does not die down
SPEEDING = 2  # of the rates, since the steps dwindled to nothing: a pole that an error may miss
APART = 10_000  # spacings, beyond which a transient is a new one


class LocalTime:
    """Takes such steps for one solve."""

    def __init__(self, stepper: Stepper, limits: Limits) -> None:
        self.stepper, self.limits = stepper, limits
        self.last, self.steps_left, self.top_rates = math.inf, BUDGET, math.inf

    @np.errstate(all="ignore")
    def step(self) -> bool:
        """Go on from a step that has failed as too short, if the state alone made it so."""
        stepper = self.stepper
        t, y = stepper.position()
        if t != stepper.t and (t < stepper.t) == (t < stepper.t_bound):
            return False  # the last step went out of the domain
        tick = math.copysign(math.ulp(t), stepper.t_bound - t)
        if abs(t - self.last) > APART * abs(tick):
            is_sudden = not 0 < abs(t - stepper.t_old) < APART * abs(tick)
            self.steps_left = BUDGET
            self.top_rates = math.inf if is_sudden else SPEEDING * abs(self.rates(t, y)).max()
        self.last = t
        ticks = math.ceil(min(TICKS, (stepper.t_bound - t) / tick))
        if t == 0 or stepper.max_step < TICKS * abs(tick) or self.steps_left <= 0:
            return False
        # The start itself is left out, since a branch like `if t > dose` begins only after it.
        times = [t + k * tick for k in range(1, ticks)]
        times.append(t + ticks * tick if ticks == TICKS else stepper.t_bound)
        end = self.integrate(t, times, y) if self.is_steady(times, y) else None
        # A state that stays within its tolerance was stopped by something else, such as a pole.
        if end is None or (abs(end - y) <= self.tolerance(y)).all():
            return False
        stepper.step_to(times[-1], end, int(Outcome.STEPPED))
        return True

    def tolerance(self, y: Vector) -> Vector:
        return np.asarray(self.limits.atol + self.limits.rtol * abs(y) + 1e-150)

    def rates(self, t: float, y: Vector) -> Vector:
        return self.stepper.function.trial_call(t, y.view(float)).view(y.dtype)

    def is_steady(self, times: list[float], y: Vector) -> bool:
        rates = np.array([self.rates(t, y) for t in times]) / self.tolerance(y)
        return bool(abs(rates - rates[0]).max() < STEADY * abs(rates).max())

    def integrate(self, start: float, times: list[float], y: Vector) -> Vector | None:
        """The state at the last of the times, or None."""
        first, last, length = times[0], times[-1], times[-1] - start

        def rates(elapsed: float, y: Vector) -> Vector:
            # Rounded to the nearest time, the rates would be a staircase.
            f = self.rates(last, y)
            if first == last:
                return f
            return f + (length - elapsed) / (last - first) * (self.rates(first, y) - f)

        local = _sampling_stepper(rates, y, self.limits)
        local.aim(0.0, y, length, math.inf)
        while local.t != length:
            self.steps_left -= 1
            if (
                self.steps_left < 0
                or local.take() != Outcome.STEPPED
                or abs(self.rates(last, local.current())).max() > self.top_rates
            ):
                self.steps_left = 0
                return None
        return local.current()


def _sampling_stepper(rates: Rates, y: Vector, limits: Limits) -> Stepper:
    paired = y.dtype.kind == "c"
    tolerances = Tolerances(y.size * (1 + paired), paired, limits.rtol, limits.atol, 0.0)
    stepper = Stepper(
        Step(Function(rates, check_derivative, tolerances)), "Taylor", gauss_laguerre(1), 2, 0,
        False, False, collocation_stages(limits), 0.0, 0.0, math.inf,
    )  # fmt: skip
    stepper.selector.allows_radau = True
    stepper.use(None)
    return stepper
