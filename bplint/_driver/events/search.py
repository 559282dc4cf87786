"""Searches a step for the roots of all the functions, and decides which come at one instant.

Only the elements that come near zero in a step are looked at. So the work in Python grows with the
number of roots, and not with the number of functions.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._engine.run import Run
from ..._kernel.control.crossing import all_values
from ..._kernel.control.event import Event
from ..._kernel.control.instant import Blur, Dense, Instant
from ..plain_run import PlainRun
from .condition import Condition
from .functions import Reported
from .turning_points import may_vanish, sampled_turns

SAME_INSTANT = 32 * 2.0**-52  # of the time: roots this close differ by rounding alone
FEW = 8  # functions, which are looked at one by one. For more, that would cost N² for N jumps.


class Events:
    """The user's events, and then the conditions. Their elements are numbered as on the tape."""

    def __init__(self, functions: Sequence[Reported], t: float, y: NDArray[Any]) -> None:
        self.functions = functions
        zeros = [function.start(t, y) for function in functions]
        self.offsets = [0, *accumulate(function.size for function in functions)]
        self.elements: dict[int, tuple[Reported, Event]] = {}  # those that have come near zero
        self.due = [self.offsets[k] + i for k, some in enumerate(zeros) for i in some]
        for number in self.due:
            self.element(number)[1].at_start = True
        self.jump = Instant(0, t, y, y, (0, None), 0)  # the latest
        self.pieces = 0  # the most that sampling needed in the last step
        self.searched: list[Event] = []  # in the last step
        self.fired: list[Event] = []  # at the instant where that is to be cut

    def element(self, number: int) -> tuple[Reported, Event]:
        """Begin to follow one."""
        which = bisect_right(self.offsets, number) - 1
        function = self.functions[which]
        self.elements[number] = function, function.element(number - self.offsets[which])
        return self.elements[number]

    def near_zero(self, run: Run | PlainRun) -> list[int]:
        """The elements that may have a root in the last step."""
        numbers = run.events_near(self.offsets[-1])
        if numbers is None and self.offsets[-1] <= FEW:
            numbers = [*range(self.offsets[-1])]
        elif numbers is None:
            sampler = partial(_samples, run.last_sum(), partial(all_values, self.functions))
            numbers = may_vanish(sampler, *run.last_step)
        if self.due:
            numbers, self.due = sorted({*numbers, *self.due}), []
        return numbers

    def points(
        self, run: Run | PlainRun, number: int, event: Event, t_old: float, t: float
    ) -> list[float]:
        """The ends of the last step, and the turning points of an element between them."""
        turns = run.turns(number)
        if turns is None:
            samples = partial(_samples, run.last_sum())
            turns, pieces = sampled_turns(
                partial(samples, event.value), partial(samples, event.noise), t_old, t
            )
            self.pieces = max(self.pieces, pieces)
        if turns:
            turns = [x for x in turns if t_old < x < t or t < x < t_old]
            turns.sort(reverse=t < t_old)
        return [t_old, *turns, t]

    def search(self, run: Run | PlainRun, jumps_at_end: bool) -> float | None:
        """Note the roots in the last step, and return the time at which to cut it, if any."""
        self.pieces, self.searched, self.fired = 0, [], []
        (t_old, t), dense = run.last_step, run.at
        sign, found = 1 if t > t_old else -1, []
        for number in self.near_zero(run):
            function, event = self.elements.get(number) or self.element(number)
            self.searched.append(event)
            points = self.points(run, number, event, t_old, t)
            for root in event.roots(dense, points, function.left, self.jump):
                found.append((sign * root, number))
        if not found:
            return None

        found.sort()
        stops = []
        counts: dict[Reported, int] = {}  # the elements of an array count towards one `terminal`
        for position, number in found:
            function = self.elements[number][0]
            counts[function] = count = counts.get(function, 0) + 1
            if count >= function.left:
                stops.append(position)
        stops += [sign * t] * jumps_at_end
        first = stops[0] if stops else math.inf
        near = SAME_INSTANT * (abs(first) + abs(first - sign * t_old)) if stops else 0
        # The latest of several at one instant, so that each of them has been reached.
        last = max([position for position in stops if position <= first + near], default=first)
        for position, number in found:
            if position > first + near:
                break
            function, event = self.elements[number]
            event.last_root = root = sign * min(position, last)
            function.note(root, dense(root), event.index)
            if position >= first - 4 * near:  # any that is still within the blur of the instant
                self.fired.append(event)
        return sign * last if stops else None

    def blur(self, run: Run | PlainRun, t: float) -> Blur:
        """How far time and state move within the instant t of the last step."""
        if not self.searched:
            return 0, None  # nothing that moves is near zero
        t_old, t_new = run.last_step
        dt = math.copysign(2 * SAME_INSTANT * (abs(t) + abs(t - t_old)), t_new - t_old)
        return dt, run.at(t) - run.at(t - dt)

    def restart(self, jump: Instant, states: Mapping[int, NDArray[Any]]) -> None:
        """Go on after a jump. `states` are those that the actions gave, but for the last one."""
        self.jump = jump
        if len(self.searched) < self.offsets[-1] and len(self.functions) <= FEW:
            for function in self.functions:
                function.keep(jump.t, jump.y, jump.number)
        for event in self.fired:
            if event.jumps != jump.number:
                event.leave_root(jump)
            if states and isinstance(event, Condition) and event.entry in states:
                event.follow_later_actions(jump._replace(y=states[event.entry]), jump)
        for event in self.searched:
            if event.jumps != jump.number:
                event.restart(jump)
        self.searched, self.fired = [], []


def _samples(curve: Dense, function: Any, times: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.array([*map(function, times, curve(times).T)])
