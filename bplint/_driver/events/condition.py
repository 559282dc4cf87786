"""The condition of a jump: an event that cuts the step at each root, unless they pile up."""

import math
from collections.abc import Callable
from itertools import pairwise

from ..._kernel.control.crossing import EventFunction
from ..._kernel.control.event import Event
from ..._kernel.control.instant import Dense, Instant, Rates

# Shares of the time since the start. Each is widened by the spacing of the times themselves.
VANISHING_GAP = 1e-11  # between two jumps, at which rounding is about to hide the next root
SHORT_REST = 1e-5  # that a rebound may spend within the rounding of its root
PILE_UP_SPAN = 1e-8  # jumps within this span are examined for an accumulation point
PILE_UP_COUNT = 1000  # jumps within that span, after which the solve is taken to make no progress
HALVINGS = 60  # of a step, in the search for a rebound that its samples have missed


class PileUp(Exception):
    """The jumps of a condition come too close together to be told apart."""

    def __init__(self, entry: int, t: float) -> None:
        super().__init__(
            f"The jumps of `jumps[{entry}]` pile up at t={t!r}: they come ever closer together, "
            "and the solution cannot be followed past that time. Let the action bring the "
            "motion to rest once it is small, or stop there with a terminal event."
        )
        self.t = t


class Condition(Event):
    """One element of the condition of `jumps[entry]`, in a solve from t0."""

    def __init__(
        self,
        function: EventFunction,
        index: int,
        rates: Rates | None,
        entry: int,
        t0: float,
        warn: Callable[[str, type[Warning]], None],
    ) -> None:
        super().__init__(function, index, rates)
        self.entry, self.t0, self.warn = entry, t0, warn
        self.jumps = -1  # the start is an instant like that of a jump
        self.times: list[float] = []
        self.arrivals: list[float] = []  # those of the times at which no jump pushed it through

    def leave_root(self, jump: Instant) -> None:
        super().leave_root(jump)
        t, times, arrivals = jump.t, self.times, self.arrivals
        times.append(t)
        if len(times) > PILE_UP_COUNT and self.is_within(
            PILE_UP_SPAN, times[-PILE_UP_COUNT], t, 64 * PILE_UP_COUNT
        ):
            raise PileUp(self.entry, t)
        if self.pushed:
            return
        arrivals.append(t)
        if self.blur and len(arrivals) > 3 and self.is_within(VANISHING_GAP, arrivals[-2], t):
            first, second, third = (abs(b - a) for a, b in pairwise(arrivals[-4:]))
            if first > second >= third:
                raise PileUp(self.entry, t)

    def follow_later_actions(self, own: Instant, jump: Instant) -> None:
        """If its `own` action has stopped it, those after that may push it through once more."""
        onward = -self.came_from
        if self.blur and self.slope(jump, jump.h) == onward != self.slope(own, jump.h):
            self.owed, self.behind, self.origin = True, self.came_from, None

    def counts(self, side: int, start: float) -> bool:
        if self.jumps and not (self.direction or self.behind):
            self.warn(
                f"The condition of `jumps[{self.entry}]` has been zero so far, and leaves zero "
                f"after a jump, from t={start!r}. It does not act there, as it has been on neither "
                "side. Give it a `direction`, to say which way leads through it.",
                UserWarning,
            )
        return super().counts(side, start)

    def depart(self, dense: Dense, start: float, a: float, b: float, side: int) -> float:
        """One that set off backwards and turns up beyond its root has crossed it once more."""
        back, origin = self.came_from, self.origin
        if origin is None or side != -back:
            return a
        slope = self.slope(origin, b - origin.t)
        if not slope and self.was_stopped(origin):
            self.warn(
                f"The condition of `jumps[{self.entry}]` has been brought to rest at zero at "
                f"t={origin.t!r}, but `fun` carries the state on through it. It does not act again "
                "there. To hold the state, let the action set a flag that makes those rates 0.",
                UserWarning,
            )
        if slope != back or not self.is_within(SHORT_REST, origin.t, a):
            return a
        for halvings in range(1, HALVINGS):
            t = start + (b - start) / 2**halvings
            y = dense(t)
            if self.sign(t, y.copy()) == back and not self.is_at_root(t, y, 0, None):
                self.side = back
                return t
        raise PileUp(self.entry, start)

    def was_stopped(self, jump: Instant) -> bool:
        """For one that stands still after its own jump: whether that, or one before, stopped it."""
        is_repeat = len(self.times) > 1 and self.times[-2] == jump.t
        return is_repeat or self.slope(jump._replace(y=jump.before), jump.h) != 0

    def is_within(self, share: float, since: float, t: float, spacings: int = 4096) -> bool:
        return abs(t - since) <= share * abs(t - self.t0) + spacings * math.ulp(t)
