"""Finds the switches and the narrow pulses in time that steps on an array tape must not pass.

The functions of time that `fun` uses are a small scalar tape. A stepper of its own integrates their
sum ahead of the solution, under all the limiters. The ends of its steps are the stops.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..._kernel.control.loop import Outcome
from ..._kernel.control.stepper import Stepper
from ..._kernel.series.program import Program
from ..._kernel.step.function import Function
from ..._kernel.step.step import Step
from ..._kernel.step.tolerances import Tolerances
from ..._kernel.tape.graph import Graph
from ..._options import check_derivative
from ..._quadrature import gauss_laguerre

# Its steps need only show what there is, and should be longer than those that they bound.
ORDER, STAGES, RTOL, ATOL = 24, 6, 1e-4, 1e-9
RUN_UP = 5  # a first step that the next exceeds so many times was short for no reason
IDLE = np.zeros(1)


class Clock:
    """`program` supplies the array tape. Its switches hold from the last stop to the next."""

    def __init__(self, graph: Graph, depth: int) -> None:
        self.program = Program(graph, depth)
        self.is_still = not (graph.n_events or graph.n_trace_guards)
        self.stops: list[float] = []
        self.since = math.nan
        self.is_firm = False  # whether the last of the stops is at a switch or a narrow feature
        self.is_young = True  # whether its steps have only grown so far
        if not self.is_still:
            function = Function(self._rate, check_derivative, Tolerances(1, False, RTOL, ATOL, 0.0))
            self.stepper = Stepper(
                Step(function), "Taylor", gauss_laguerre(1), ORDER, 0, False, False, STAGES,
                0.0, 0.0, math.inf,
            )  # fmt: skip
            # As for a blend, no real function confirms it.
            self.stepper.use(Program(graph, ORDER), blended=True)

    def _rate(self, t: float, y: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.program.outputs(t, y)[:1]

    def look_ahead(self, t: float, t_bound: float) -> int:
        """Have one or two `stops` after t, so that a step can pass one that marks nothing.

        The outcome is CROSSED if the switches have been decided anew.
        """
        sign = math.copysign(1, t_bound - t)
        stops = [stop for stop in self.stops if sign * t < sign * stop <= sign * t_bound]
        is_on_course = bool(self.stops) and sign * self.since <= sign * t and (
            self.stops[-1] == (stops[-1] if stops else t)
        )  # fmt: skip
        stepper, self.since = self.stepper, t
        if not is_on_course:
            stops, self.is_young = [], True
            stepper.aim(t, IDLE, t_bound, math.inf)
        elif stepper.t != t_bound:
            stepper.aim(stepper.t, stepper.current(), t_bound, math.inf)
        self.stops, is_new = stops, not stops
        while not stops or (len(stops) < 2 and not self.is_firm and stops[-1] != t_bound):
            outcome = stepper.take()
            if outcome != Outcome.STEPPED:
                self.stops = []
                return outcome
            self.is_firm = stepper.interrupted or stepper.switched
            if stops and abs(stepper.t - t) > RUN_UP * abs(stops[0] - t) and self.is_young:
                stops.clear()
            self.is_young &= not stops
            stops.append(stepper.t)
        if is_new and not self.program.fits(self.inside(0.5), IDLE):
            return Outcome.OFF_BRANCH
        return Outcome.CROSSED if is_new else Outcome.STEPPED

    def inside(self, share: float) -> float:
        """A time on the way to the first stop."""
        return self.since + share * (self.stops[0] - self.since)

    def beyond_switch(self) -> float:
        """After OFF_BRANCH, a time on the new branch."""
        return self.inside(0.5) if self.stops else self.stepper.position()[0]
