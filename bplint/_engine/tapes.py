"""The tapes of one right-hand side: one for each branch that the solution has visited."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from numpy.typing import NDArray

from .._kernel.series.program import Program
from .._kernel.tape.graph import TapeTooLarge
from .._tracing.memory import NO_OUTLOOK, SETTLED, Pending
from .._tracing.proxies.stores import same
from .._tracing.record import Approach, Varying, parameters, record
from .._tracing.values.places import definition
from .._tracing.values.tape import LongTable, Reading, Remembers, Tape, Untraceable
from .settings import Limits
from .table_reading import TableReading

_APPROACHES = tuple(Approach)
_OPAQUE = ("a call of scipy.", "a call of numpy.")
KEPT = 16  # branches
KEPT_NODES = 2**20  # in all of them but the latest
BULKY = 20_000  # nodes, whose series no longer fit the faster caches


class Bulky(Exception):
    """The tape is so large that one of whole arrays may serve better."""


def described(reason: Untraceable) -> str:
    return f"{reason.operation} ({reason.place})" if reason.place else reason.operation


class Recordings:
    """What is known of `fun(t, y, *args)`. The members of an ensemble share one.

    The arguments at the positions `varying` are inputs of the tapes.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        events: Sequence[Callable[..., Any]] = (),
        varying: Varying = (),
    ) -> None:
        self.fun, self.events, self.varying = fun, events, varying
        self.obstacle: str | None = None  # why the events are not on the tapes
        self.approach = _APPROACHES[0]
        self.tapes: list[Tape] = []


class Tapes:
    """Finds, or records, the tape that holds at a point of one solution."""

    reports_bulk = False  # whether `at` may raise Bulky
    set_aside: Tape | None = None  # the tape that it was raised for, which `at` takes next

    def __init__(
        self,
        recordings: Recordings,
        order: int,
        args: Sequence[Any] = (),
        limits: Limits | None = None,
    ) -> None:
        self.recordings, self.order, self.args = recordings, order, args
        self.parameters = parameters(args, recordings.varying) if recordings.varying else None
        self.programs: dict[Tape, Program] = {}
        self.tape: Tape | None = None
        self.fresh = False  # whether the last tape was recorded at the point it was asked for
        self.outlook, self.tables = NO_OUTLOOK, TableReading(limits)
        self.stores = False  # whether `fun` has been seen to write to the user's objects

    def drop_stale(self) -> bool:
        """Forget the tapes if plain calls have changed what they assume, and say whether so."""
        shared = self.recordings
        is_stale = any(tape.memory and not tape.memory.holds() for tape in shared.tapes)
        if shared.varying and not is_stale and self.tape and self.tape.memory:
            is_stale = not same(self.parameters, parameters(self.args, shared.varying))
        if is_stale or any(tape.memory and tape.memory.steered for tape in shared.tapes):
            self.forget()
        return is_stale

    @property
    def pending(self) -> Pending:
        """What a plain call must settle before the last tape can serve."""
        return self.tape.memory.pending if self.tape and self.tape.memory else SETTLED

    def at(self, t: float, y: NDArray[Any]) -> Program:
        """The program for the branch through (t, y), or else Untraceable."""
        known = self.recordings.tapes
        try:
            for tape in known:
                if tape not in self.programs:
                    self.programs[tape] = Program(tape.graph, self.order, self.parameters)
                if not tape.graph.n_trace_guards or self.programs[tape].fits(t, y.view(float)):
                    self.tape, self.fresh = tape, False
                    return self.programs[tape]
            tape, self.set_aside = self.set_aside or self.record(t, y), None
            if tape.graph.size > BULKY and self.reports_bulk:
                self.set_aside, self.fresh = tape, True
                raise Bulky
            self.tape, program = tape, Program(tape.graph, self.order)
            if tape.reading.whole and tape.reading.thins and not program.fits(t, y.view(float)):
                # Thinning changes the rounding, and a test for equality can hang on that.
                self.tables.thins = False
                return self.at(t, y)
        except Untraceable as reason:
            if self.reports_bulk and reason.operation.startswith("its size"):
                raise Bulky from reason
            raise
        except (TapeTooLarge, MemoryError) as error:
            raise Untraceable(f"its size ({error})", definition(self.recordings.fun)) from error
        self.fresh = True
        if self.pending is not SETTLED:
            return program
        # The list is replaced, never changed, as other threads may be reading it.
        kept, nodes = {tape: program}, 0
        for old in known[: KEPT - 1]:
            if old in self.programs and (nodes := nodes + old.graph.size) <= KEPT_NODES:
                kept[old] = self.programs[old]
        self.recordings.tapes, self.programs = [*kept], kept
        return program

    def pure_at(self, t: float, y: NDArray[Any]) -> Program | None:
        """A known program for (t, y), unless some branch of `fun` changes anything."""
        for tape in self.programs:
            if self.stores or tape.writes_state is not None or (tape.memory and tape.memory.stores):
                return None
        for tape, program in self.programs.items():
            if program.fits(t, y.view(float)):
                self.tape, self.fresh = tape, False
                return program
        return None

    def record(self, t: float, y: NDArray[Any]) -> Tape:
        reading = self.tables.next_after(self.tape, t, self.outlook[0])
        if reading.by_index:
            with suppress(Untraceable):
                tape = self.record_as(t, y, Approach.THOROUGH, reading)
                if tape.indexed or not tape.graph.n_trace_guards:
                    return tape
            self.tables.declined = True
        try:
            return self.record_somehow(t, y)
        except LongTable as table:
            self.tables.hurry(table)
            return self.record(t, y)
        except Untraceable as reason:
            if not self.recordings.events or type(reason) is Remembers:
                raise
            self.forget()
            self.recordings.events, self.recordings.obstacle = (), described(reason)
        return self.record(t, y)

    def record_somehow(self, t: float, y: NDArray[Any]) -> Tape:
        shared = self.recordings
        reason = None
        for approach in _APPROACHES[shared.approach :]:
            if self.stores and approach == Approach.AS_IT_IS:
                break  # it would work on the user's own objects
            try:
                tape = self.record_as(t, y, approach, self.tables.plain)
            except Untraceable as error:
                if error.operation.startswith("its size") or type(error) is Remembers:
                    raise
                self.stores |= error.stores
                # The thorough approach gets furthest, so it knows the real obstacle.
                reason = error if reason is None or approach == Approach.THOROUGH else reason
                if approach and error.operation.startswith(_OPAQUE):
                    break  # without its stand-in it would fail as well, and might print that
            else:
                shared.approach = approach
                return tape
        raise reason or self.hidden_state()

    def record_as(self, t: float, y: NDArray[Any], approach: Approach, reading: Reading) -> Tape:
        shared = self.recordings
        tape = record(
            shared.fun, t, y, self.order, approach, shared.events, self.args, shared.varying,
            self.outlook, reading if self.tables.thins else reading._replace(thins=False),
        )  # fmt: skip
        self.stores |= bool(tape.memory and tape.memory.stores)
        return tape

    def forget(self) -> None:
        """Drop the tapes, as the function has changed. Those that others share stay with them."""
        self.recordings = copy.copy(self.recordings)
        self.recordings.tapes = []
        self.programs, self.set_aside = {}, None
        if self.recordings.varying:
            self.parameters = parameters(self.args, self.recordings.varying)

    def distrust(self) -> None:
        """A new tape is wrong, so record in the next way, or else raise Untraceable."""
        self.forget()
        if self.tape is not None and self.tape.reading.by_index:
            self.tables.declined = True
            return
        if self.tables.plain.unrounded:
            raise self.staircase()
        if self.recordings.approach == Approach.AS_IT_IS:
            raise self.hidden_state()
        self.recordings.approach = Approach(self.recordings.approach + 1)

    def drop_rounding(self) -> bool:
        """Record from now on without the rounding to many decimals. Say whether there was any."""
        if self.tape is None or not self.tape.rounds or self.tables.plain.unrounded:
            return False
        self.tables.plain = self.tables.plain._replace(unrounded=True)
        self.forget()
        return True

    def staircase(self) -> Untraceable:
        return Untraceable(
            "countless small jumps, as from rounding or an inner iteration",
            definition(self.recordings.fun),
        )

    def hidden_state(self) -> Untraceable:
        return Untraceable(
            "a result that depends on more than t and y, such as hidden state",
            definition(self.recordings.fun),
        )
