"""Keeps a stepper supplied with the right tape: after a switch, a mismatch, or chattering."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernel.series.program import Program
from .._kernel.stepping.stepper import Outcome, Stepper
from .._kernel.tape.graph import TapeTooLarge
from .._tracing.values.tape import Place, Untraceable
from .._warnings import TracingWarning
from .sliding import CannotSlide, Point, blend
from .tapes import Tapes, described

MAX_CHANGES = 1000  # of tape, within one step
MAX_RESTARTS = 100  # of a sliding motion, within next to no time


class Source:
    """`program` is the tape in use. It is None for a recurrence, and once `fun` is sampled."""

    def __init__(
        self, stepper: Stepper, tapes: Tapes | None, warn: Callable[[str, type[Warning]], None]
    ) -> None:
        self.stepper, self.tapes, self.warn = stepper, tapes, warn
        self.kind = "traced" if tapes else "recurrence"
        self.program: Program | None = None
        self.noisy = False  # whether `fun` is not a function of t and y at all
        self.recorded_at: float | None = None  # the start of the step that recorded the tape
        # While sliding: the directions across each surface, and where the last began.
        self.normals: list[NDArray[np.float64]] = []
        self.slides: deque[float] = deque(maxlen=MAX_RESTARTS)
        self.switch_place: Place | None = None

    def load(self, t: float, y: NDArray[Any]) -> None:
        assert self.tapes is not None
        before = self.tapes.calls
        self.normals = []
        try:
            self.program = self.tapes.at(t, y)
        except Untraceable as reason:
            # If the function fails here on plain numbers too, that is what the user must see.
            self.stepper.step.first_call(t, y)
            self.sample(reason)
        else:
            self.stepper.use(self.program)
            self.recorded_at = self.stepper.t if self.tapes.fresh else None
            self.stepper.step.nfev += self.tapes.calls - before

    def retry(self, outcome: int) -> int:
        """Mend what kept the stepper from a step, for as long as that helps."""
        stepper = self.stepper
        for _ in range(MAX_CHANGES):
            if outcome == Outcome.MISMATCH:
                # The step may have begun by crossing a switch of the wrong tape.
                stepper.rewind()
                self.mend(stepper.t == self.recorded_at)
            elif outcome == Outcome.OFF_BRANCH:
                self.change_branch()
            elif outcome != Outcome.CHATTERING or not self.slide():
                break
            outcome = stepper.take()
        else:
            self.sample(Untraceable("branches that change without end"))
            outcome = stepper.take()
        if outcome in (Outcome.TOO_SMALL, Outcome.NOT_FINITE) and self.program is not None:
            # The real function may know a way on that the tape does not, or raise its own error.
            stepper.use(None)
            if stepper.take() == Outcome.STEPPED:
                outcome = Outcome.STEPPED
            stepper.resume(self.program, bool(self.normals))
        return outcome

    def change_branch(self) -> None:
        """The real function sees the crossing too, as it may keep a state that depends on it."""
        position = self.stepper.position()
        self.load(*position)
        if self.tapes and not self.stepper.confirms(*position) and not self.tapes.fresh:
            self.mend(fresh=False)

    def mend(self, fresh: bool) -> None:
        """The real function disagrees with the tape. If that is an old one, it has changed."""
        assert self.tapes is not None
        if not fresh:
            self.tapes.forget()
        elif self.stepper.step.leniency < 1:
            # Its own rounding may be that large. Up to the tolerance, that does no harm.
            self.stepper.step.leniency = 1
            return
        else:
            try:
                self.tapes.distrust()
            except Untraceable as reason:
                self.sample(reason)
                return
        self.load(*self.stepper.position())

    def sample(self, reason: Untraceable) -> None:
        self.kind, self.tapes, self.program, self.normals = "sampled", None, None, []
        self.stepper.use(None)
        t, y = self.stepper.t, self.stepper.current()
        once, again = (self.stepper.step.trial_call(t, y.view(float)) for _ in range(2))
        with np.errstate(all="ignore"):
            self.noisy = bool(abs(once - again).max() > 1e-6 * abs(once).max())
        if self.noisy:
            message = (
                f"`fun`{f' ({reason.place})' if reason.place else ''} gives different results for "
                f"the same t and y, so it has no series, and RK45 takes over from t={t!r}. For the "
                "fast path, draw random numbers beforehand, and keep other state in y."
            )
        else:
            message = (
                f"`fun` cannot be traced because of {described(reason)}, so it is sampled from "
                f"t={t!r} on. The result is as accurate, but slower. For the fast path, write "
                "that part with NumPy operations, or pass `recurrence`."
            )
        self.warn(message, TracingWarning)

    def slide(self) -> bool:
        """Go on along the switch that chatters, if both sides push towards it."""
        stepper, tapes, near = self.stepper, self.tapes, self.program
        if tapes is None or tapes.tape is None or near is None:
            return False
        if not self.normals:
            self.switch_place = tapes.tape.place_of_switch(stepper.last_switch)
        before, after = stepper.position(), stepper.trial_end()
        points = Point(before[0], before[1].view(float)), Point(after[0], after[1].view(float))
        self.slides.append(stepper.t)
        if len(self.slides) == MAX_RESTARTS and (
            abs(stepper.t - self.slides[0]) < 1e-4 * stepper.planned_step
        ):
            return False
        try:
            far = near if near.fits(*points[1]) else None if self.normals else tapes.at(*after)
            if far is None:
                return False
            jump = far.outputs(*points[1])
            near.fits(*points[0])
            jump -= near.outputs(*points[0])
            self.program = self.blended(near, far, points)
        except (CannotSlide, Untraceable, TapeTooLarge):
            return False
        self.normals.append(jump[: points[0].y.size])
        stepper.rewind()
        stepper.use(self.program, blended=True)
        return True

    def blended(self, near: Program, far: Program, points: tuple[Point, Point]) -> Program:
        assert self.tapes is not None
        graph = blend((near, far), points, self.stepper.last_switch, self.tapes.parameters)
        return Program(graph, self.stepper.order)

    def check_sliding(self) -> None:
        """A blend is not what the real function gives, so check the tapes on its two sides."""
        stepper, tapes = self.stepper, self.tapes
        assert tapes is not None and self.program is not None
        t, y = stepper.t, stepper.current()
        across = 1e-7 * stepper.planned_step * np.sum(self.normals, axis=0).view(y.dtype)
        try:
            for side in (y + across, y - across):
                stepper.use(tapes.at(t, side))
                if not stepper.confirms(t, side):
                    break
            else:
                stepper.use(self.program, blended=True)
                return
        except Untraceable:
            pass
        tapes.forget()
        self.load(t, y)
