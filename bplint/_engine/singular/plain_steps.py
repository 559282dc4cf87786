"""The last resort before a failure: RK45's steps on `fun`, with none of the limiters.

They get on where the tape is too exact: a loop whose count hangs on rounding, or a chain of roots
whose components each leave zero more flatly than the last. Most such places are points, so the
first remedy is a hop. If that does not help, ever longer stretches follow.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.control.loop import Outcome
from ..._warnings import TracingWarning
from ..settings import Limits
from ..source import Source

HOP = 1e-6  # of the span
MOST_HOPS = 20  # after which every rescue is a stretch
FIRST_STRETCH = 64  # steps; each further one is GROWTH times as long
GROWTH = 4
EPOCH = 2000  # steps between two looks at the pace. A stall has wasted at least as many.
MOST_STEPS = 1e6  # ahead at that pace; more would be a hang
INSTANT = 1e-11  # of the time or the span: steps end far nearer than this to a singularity
SMOOTH = 0.1  # of the rates: a smaller change over a hop shows that it has passed nothing


class PlainSteps:
    """While `is_on`, the engine takes its steps by `take`."""

    def __init__(self, source: Source, limits: Limits) -> None:
        self.source, self.stepper, self.limits = source, source.stepper, limits
        self.is_on = self.warned = False
        self.rescues, self.stretch = 0, FIRST_STRETCH
        self.start = self.end = self.last_look = math.nan
        self.hop, self.taken, self.left = 0.0, 0, 0
        self.rates: NDArray[Any] = np.zeros(0)

    def begin(self, outcome: int, origin: float) -> bool:
        """After a step that failed so. Say whether plain steps are worth a try."""
        source, stepper = self.source, self.stepper
        t, y = stepper.t, stepper.current()
        span = abs(stepper.t_bound - origin)
        span = span if span < math.inf else max(abs(t - origin), 1)
        self.rates = self.call(t, y)
        if self.is_singular(t, y, span):
            return False
        self.hop, self.left, self.rescues = HOP * span, 0, self.rescues + 1
        if outcome == Outcome.STALLED:
            self.stretch = max(self.stretch, GROWTH * EPOCH)
        if outcome == Outcome.STALLED or abs(t - self.end) < self.hop or self.rescues > MOST_HOPS:
            self.left, self.stretch = self.stretch, GROWTH * self.stretch
        self.is_on, self.start, self.last_look, self.taken = True, t, t, 0
        if source.blended:
            source.load(t, y)
        stepper.rewind()
        stepper.use_runge_kutta(noisy=True)
        return True

    @np.errstate(all="ignore")
    def is_singular(self, t: float, y: NDArray[Any], span: float) -> bool:
        """Whether rates that matter are quite different an instant earlier, and an instant later.

        Plain steps might get across, but there is no solution on the other side.
        """
        weights, instant = 1 / (self.tolerance(y) + 1e-100), INSTANT * max(abs(t), span)
        size = (weights * abs(self.rates)).max()
        if not 1 < size * span < math.inf:
            return not size * span <= 1
        near = (self.call(t + h, y + h * self.rates) for h in (-instant, instant))
        return not any((weights * abs(rates - self.rates)).max() < size / 2 for rates in near)

    def call(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        return self.stepper.function.trial_call(t, y.view(float)).view(y.dtype)

    def take(self) -> int:
        """Try a step, and return its Outcome. The tape is back in place afterwards."""
        source, stepper = self.source, self.stepper
        max_step, is_hop = stepper.max_step, abs(stepper.t - self.start) < self.hop
        stepper.use(None)
        stepper.selector.insist_on_runge_kutta(True)
        stepper.function.noisy = True
        stepper.max_step = min(max_step, self.hop) if is_hop else max_step
        try:
            outcome = stepper.take()
        finally:
            stepper.selector.insist_on_runge_kutta(False)
            stepper.function.noisy, stepper.max_step = False, max_step
            if source.program is not None:
                stepper.resume(source.program, False)
        self.is_on = outcome == Outcome.STEPPED
        if self.is_on:
            source.steps_off_tape += source.program is not None
            self.note_step(is_hop)
        return outcome

    def note_step(self, is_hop: bool) -> None:
        stepper = self.stepper
        self.end, self.taken = stepper.t, self.taken + 1
        if abs(self.end - self.start) >= self.hop or self.end == stepper.t_bound:
            self.is_on, self.left = self.left > 0, self.left - 1
            if not (self.warned or (is_hop and self.was_smooth())):
                self.warned = True
                self.source.warn(
                    f"The steps make no progress at t={self.start!r}, so RK45 takes over for a "
                    "while. It is slower, and can pass over a narrow pulse or a singularity. Give "
                    "`max_step`, or smooth `fun` there: a common cause is a root of a state at 0.",
                    TracingWarning,
                )

    def is_hopeless(self) -> bool:
        """Now and then, before a step: whether at this pace they would all but never end."""
        if self.taken < EPOCH:
            return False
        t, way = self.stepper.t, abs(self.stepper.t_bound - self.stepper.t)
        way = way if way < math.inf else self.hop / HOP
        self.is_on = EPOCH * way <= MOST_STEPS * abs(t - self.last_look)
        self.last_look, self.taken = t, 0
        return not self.is_on

    def was_smooth(self) -> bool:
        y = self.stepper.current()
        rates = self.call(self.end, y)
        allowed = SMOOTH * abs(self.rates) + self.tolerance(y) / self.hop
        return bool((abs(rates - self.rates) <= allowed).all())

    def tolerance(self, y: NDArray[Any]) -> Any:
        return self.limits.atol + self.limits.rtol * abs(y)
