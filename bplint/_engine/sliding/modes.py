"""The mode of a solution at its switches: which surfaces it slides along, if any."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernel.control.stepper import Stepper
from ..._kernel.limiters.sides import hold
from ..._kernel.series.program import Program
from ..._kernel.tape.graph import TapeTooLarge
from ..._tracing.memory import SETTLED
from ..._tracing.values.tape import Place, Untraceable
from ..tapes import Tapes
from .blend import Blend, Motion
from .decision import decide, placed
from .instant import NO_HOLDS, NODE, ON_STATE, Instant, Point, Reals, Undecided

KEPT_MOTIONS = 32  # stick and slip goes back and forth between a few
MAX_PLACES = 4  # lines that a message names


class Modes:
    """Decides the switches of y itself, in real numbers. `motion` is None unless it slides."""

    motion: Motion | None = None

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.dtype = stepper, stepper.current().dtype
        self.motions: dict[Any, Motion] = {}
        self.places: list[Place] = []  # of the switches that were last decided
        self.speeds: Any = 0.0
        self.way = 1.0

    def arrive(self, side: Point, here: Point) -> Point:
        """End the present motion at a point that a step from `side` has reached."""
        motion, self.motion = self.motion, None
        self.way = np.sign((self.stepper.t_bound - here.t) or (here.t - side.t)) or self.way
        self.speeds = abs((here.y - side.y) / ((here.t - side.t) or np.inf))
        if motion is None:
            return here
        y, changes = motion.without_drift(side, here)
        self.speeds = self.speeds + changes
        return Point(here.t, y) if np.isfinite(y).all() else here

    def instant(
        self, tapes: Tapes, program: Program, here: Point, kind: Callable[..., Instant] = Instant
    ) -> Instant:
        def tape_at(t: float, y: Reals) -> Program:
            found = Tapes.at(tapes, t, y.view(self.dtype))  # of y alone, even with derivatives
            if tapes.pending is not SETTLED:
                raise Undecided  # a latch on that side would change the function
            return found

        rates = np.nan_to_num(hold(program, *here, NO_HOLDS)[0][: here.y.size], posinf=0, neginf=0)
        stepper = self.stepper
        step = min(stepper.planned_step or np.inf, abs(stepper.t_bound - here.t) or np.inf)
        step = self.way * (step if 0 < step < np.inf else 1)
        return kind(here, self.speeds + abs(rates), step, tape_at)

    def decide(self, tapes: Tapes, program: Program, here: Point) -> Reals:
        """Set `motion` for the point, whose tape is `program`. Return the state to go on from.

        If there is no decision, the steps go on as the switches fall. They then chatter, and fail.
        """
        tape, fresh, instant = tapes.tape, tapes.fresh, self.instant(tapes, program, here)
        table = instant.contacts(program).table
        if tape is None or not table[:, ON_STATE].any():
            return here.y
        places = (tape.place_of_switch(int(node)) for node in table[table[:, ON_STATE] > 0, NODE])
        self.places = list(dict.fromkeys(filter(None, [*places, *self.places])))[:MAX_PLACES]
        try:
            decision = decide(instant, program)
            y = placed(instant, decision)
            if decision.shares.any():
                self.motion = self.motion_for(Blend(instant, decision), Point(here.t, y), tapes)
        except (Undecided, Untraceable, TapeTooLarge):
            return here.y
        finally:
            tapes.tape, tapes.fresh = tape, fresh
        return y

    def flips(self, here: Point) -> Reals:
        """A change of the rates that leads across all the surfaces of the motion."""
        assert self.motion is not None
        return np.asarray(self.motion.values(here, here)[2].sum(axis=0))

    def motion_for(self, blend: Blend, here: Point, tapes: Tapes) -> Motion:
        key = blend.key()
        motion = self.motions.get(key)
        if motion is None or not motion.program.fits(*here):
            motion = Motion(Program(blend.record(here, tapes.parameters), tapes.order), blend)
            if len(self.motions) >= KEPT_MOTIONS:
                del self.motions[next(iter(self.motions))]
            if blend.is_reusable:
                self.motions[key] = motion
        return motion
