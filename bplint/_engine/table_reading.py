"""Decides how much of its tables a recording of `fun` takes in.

Most solves pass few entries, so the first tapes hold only near the present one, which is cheap.
"""

import math

from .._tracing.values.tape import NEARBY, Reading, Tape
from .settings import Limits, digits

PATIENCE = 8  # recordings, after which one more in vain costs little
HASTE = 2  # recordings that show a pace, at which many more than PATIENCE may lie ahead
RIPPLE = 0.05  # of rtol, so that the kinks which steps pass over leave room for their own error


class TableReading:
    """`plain` serves any function. One that is upset by traced indices has `declined` those."""

    plain, recordings, declined, start = NEARBY, 0, False, math.nan

    def __init__(self, limits: Limits | None) -> None:
        self.limits = limits

    def next_after(self, last: Tape | None, t: float, t_bound: float) -> Reading:
        """For the next recording, at t, now that the last tape no longer holds."""
        self.recordings += 1
        if last is None:
            self.start = t
        elif last.windowed:
            self.plain = Reading(True, False, self.ripple(), self.plain.unrounded)
        if self.declined or self.recordings <= HASTE:
            return self.plain
        life = abs(t - self.start) / (self.recordings - 1)
        if self.recordings <= PATIENCE and not 0 < 4 * PATIENCE * life < abs(t_bound - t):
            return self.plain
        return Reading(True, True, self.ripple(), self.plain.unrounded)

    def ripple(self) -> float:
        limits = self.limits
        return RIPPLE * math.exp(-digits(limits.rtol, limits.residual_tol)) if limits else 0.0
