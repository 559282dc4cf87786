"""Keeps a stepper on an array tape: records it, has `fun` confirm it, and minds its clock."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.arrays.rates import TapeRates
from ..._kernel.control.loop import Outcome
from ..._kernel.control.stepper import Stepper
from ..._tracing.arrays.graph import NeedsScalars
from ..._tracing.arrays.record import record_arrays
from ..problem import Problem
from ..settings import Settings
from .clock import Clock
from .routines import HIGHEST_ORDER, compiled

LONG_STATE = 400  # real numbers, from which the array tape is tried before the scalar one
FREE_RECORDINGS, STEPS_A_RECORDING = 12, 4  # with more branches, the scalar tape is better
CHECK_GROWTH, LONGEST_UNCHECKED = 4, 128  # of the steps between two calls of `fun`
# By which the tape may differ from `fun`: in a step, of the tolerance, and in all, of the rates.
LENIENCY, ROUNDING = 1e-2, 1e-11
JUST_AFTER = 1e-6  # of the way to the next stop: clear of a switch at the start


class ArraySteps:
    """Once `load` or `step` has failed, the scalar tape serves for the rest of the solve.

    `on_flat` is for the functions of time that the tape only calls.
    """

    rates: TapeRates | None = None
    clock: Clock
    is_over = False
    is_changeable = False  # whether the user's code may change `fun` between any two steps

    def __init__(
        self,
        stepper: Stepper,
        problem: Problem,
        settings: Settings,
        on_flat: Callable[[], Callable[[str], None] | None],
    ) -> None:
        self.stepper, self.problem, self.settings = stepper, problem, settings
        self.on_flat = on_flat
        self.recordings = self.recorded_at = self.next_check = 0

    def load(self, t: float, y: NDArray[Any]) -> bool:
        """Record the tape, and say whether the stepper now has it."""
        stepper, problem = self.stepper, self.problem
        steps = stepper.counts[0]
        self.recordings += 1
        if self.is_over or self.recordings > FREE_RECORDINGS + steps // STEPS_A_RECORDING:
            return self.give_up()
        summation = self.settings.summation
        depth = max(summation.order, HIGHEST_ORDER)
        try:
            recording = record_arrays(problem.recordings.fun, t, y, depth, problem.args)
            self.clock = Clock(recording.clock, depth)
            self.rates, order = compiled(recording, self.clock.program, self.settings)
        except (NeedsScalars, MemoryError):
            return self.give_up()
        for forcing in recording.forcings:
            forcing.on_flat = self.on_flat()
        self.is_changeable |= recording.stores
        self.recorded_at = self.next_check = steps
        stepper.use_arrays(self.rates)
        stepper.set_order(order, summation.degree)
        return True

    def give_up(self) -> bool:
        summation = self.settings.summation
        self.stepper.use(None)
        self.stepper.set_order(summation.order, summation.degree)
        self.rates, self.is_over = None, True
        return False

    def step(self) -> int | None:
        """The outcome of the next step, or None if that needs the scalar tape."""
        stepper = self.stepper
        while (rates := self.rates) is not None:
            t, t_bound, clock = stepper.t, stepper.t_bound, self.clock
            outcome = Outcome.STEPPED if clock.is_still else clock.look_ahead(t, t_bound)
            if outcome == Outcome.OFF_BRANCH:
                self.load(clock.beyond_switch(), stepper.current())
            elif outcome not in (Outcome.STEPPED, Outcome.CROSSED):
                self.give_up()
            elif stepper.counts[0] >= self.next_check and not self.is_confirmed(rates):
                # A tape that has served was right, so `fun` has changed.
                self.is_over, self.is_changeable = self.recorded_at == stepper.counts[0], True
                self.load(t, stepper.current())
            else:
                rates.t_final = t_bound
                has_served = stepper.counts[0] > self.recorded_at
                rates.continues = has_served and outcome == Outcome.STEPPED
                outcome = stepper.take_until(t_bound if clock.is_still else clock.stops[-1])
                if outcome in (Outcome.STEPPED, Outcome.TOO_MANY_STEPS):
                    return outcome
                self.give_up()
        return None

    def is_confirmed(self, rates: TapeRates) -> bool:
        """Whether `fun` agrees with the tape at the start of the step."""
        stepper, limits = self.stepper, self.settings.limits
        t, y, steps = stepper.t, stepper.current(), stepper.counts[0]
        if self.clock.program.has_switches:
            t = self.clock.inside(JUST_AFTER)
            if t == stepper.t:
                t = self.clock.inside(0.5)
        age = steps - self.recorded_at
        gap = min(max((CHECK_GROWTH - 1) * age, 1), LONGEST_UNCHECKED)
        self.next_check = steps + (1 if self.is_changeable else gap)
        real = stepper.function.first_call(t, y)
        with np.errstate(all="ignore"):
            difference = abs(rates.at(t, y.view(float)).view(y.dtype) - real)
            if difference.max() <= ROUNDING * abs(real).max() * LENIENCY:
                return True
            length = stepper.planned_step or min(abs(stepper.t_bound - t), 1.0)
            allowed = LENIENCY / length * (limits.atol + limits.rtol * abs(y))
            return bool((difference <= allowed + ROUNDING * abs(real)).all())
