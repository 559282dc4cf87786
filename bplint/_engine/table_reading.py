"""Decides how much of its tables a recording of `fun` takes in.

Most solves pass few entries, so the first tapes hold only near the present one, which is cheap.
"""

import math
from typing import Any

from numpy.typing import NDArray

from .._kernel.series.program import Program
from .._tracing.values.places import Place
from .._tracing.values.tape import NEARBY, LongTable, Reading, Tape, Untraceable
from .settings import Limits, digits

PATIENCE = 8  # recordings, after which one more in vain costs little
HASTE = 2  # recordings that show a pace, at which many more than PATIENCE may lie ahead
RIPPLE = 0.7  # of rtol: the residual of a larger one would allow steps hardly longer than a piece
# A search loop: so many pieces in a row, of like lengths, with so many more ahead.
PIECES, UNEVEN, MANY_PIECES = 3, 5, 60
# RK45 strides over a knot whose effect within a piece is some tolerances, or a share of the rates.
STRIDE, SLIGHT = 30, 0.1


class TableReading:
    """`plain` serves any function. One that is upset by traced indices has `declined` those."""

    plain, recordings, declined, start = NEARBY, 0, False, math.nan
    thins = True  # as in Reading
    is_long = False  # whether a table is known to need traced indices

    def __init__(self, limits: Limits | None) -> None:
        self.limits = limits

    def next_after(self, last: Tape | None, t: float, t_bound: float) -> Reading:
        """For the next recording, at t, now that the last tape no longer holds."""
        self.recordings += 1
        if last is None:
            self.start = t
            if self.recordings == 1:
                self.plain = Reading(False, False, 0.0, False, t_bound - t)
        elif last.windowed:
            self.plain = Reading(True, False, self.ripple(), self.plain.unrounded)
        if self.is_long and not self.declined:
            return Reading(True, True, self.ripple(), self.plain.unrounded)
        if self.declined or self.recordings <= HASTE:
            return self.plain
        life = abs(t - self.start) / (self.recordings - 1)
        if self.recordings <= PATIENCE and not 0 < 4 * PATIENCE * life < abs(t_bound - t):
            return self.plain
        return Reading(True, True, self.ripple(), self.plain.unrounded)

    def hurry(self, table: LongTable) -> None:
        """A recording has ended at this table. The next takes in all of it."""
        self.is_long |= table.by_index
        self.plain = Reading(not table.by_index, False, self.ripple(), self.plain.unrounded)

    def ripple(self) -> float:
        limits = self.limits
        return RIPPLE * math.exp(-digits(limits.rtol, limits.residual_tol)) if limits else 0.0


class LoopedTable(Untraceable):
    def __init__(self, place: Place | None) -> None:
        super().__init__(
            "countless small jumps or kinks, as from an inner iteration or a table that a loop "
            "searches",
            place,
        )


class SearchLoop:
    """Notices a table in time that needs a new tape for each entry, each longer than the last.

    That would take hundreds of times as long as plain steps. A schedule of doses or pulses has
    uneven pieces, large changes or flat parts, and keeps its tapes.
    """

    def __init__(self, limits: Limits | None) -> None:
        self.limits, self.last = limits, math.nan
        self.lives: list[float] = []

    def goes_on(
        self, is_fresh: bool, old: Program, new: Program, t: float, y: NDArray[Any], t_bound: float
    ) -> bool:
        """At a change from one tape to another."""
        limits, life, self.last = self.limits, t - self.last, t
        if not (limits and is_fresh and 0 < MANY_PIECES * abs(life) < abs(t_bound - t)):
            self.lives = []
            return False
        state, size = y.view(float), y.nbytes // 8
        is_by_time = old.fits(t - life / 2, state)
        before = old.outputs(t + life, state)[:size].view(y.dtype)
        new.fits(t, state)
        after = new.outputs(t + life, state)[:size].view(y.dtype)
        allowed = STRIDE * (limits.atol + limits.rtol * abs(y)) / abs(life) + SLIGHT * abs(after)
        change = abs(after - before)
        is_gentle = is_by_time and change.any() and (change <= allowed).all()
        lives = self.lives = [*self.lives[1 - PIECES :], abs(life)] if is_gentle else []
        return len(lives) == PIECES and max(lives) < UNEVEN * min(lives)
