"""Keeps a stepper supplied with the right tape: after a switch, a mismatch, or chattering."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernel.control.loop import Outcome
from .._kernel.control.selector import STAIRCASE_BUDGET
from .._kernel.control.stepper import Stepper
from .._kernel.series.program import Program
from .._tracing.memory import SETTLED, Pending
from .._tracing.record import depends_on_history
from .._tracing.values.places import definition
from .._tracing.values.tape import Place, Remembers, Tape, Untraceable
from .._warnings import TracingWarning
from .singular.regularisation import regularised
from .sliding.instant import Point
from .sliding.modes import Modes
from .state_writes import StateWrites
from .table_reading import LoopedTable, SearchLoop
from .tapes import Tapes, described

MAX_CHANGES = 1000  # of tape, within one step
ACROSS = 1e-7  # of a step: so long at the rates of one side takes the state clear of a surface
# Plain calls at one point, until a latch rests. One that changes the result is soon feedback.
MAX_CALLS = {Pending.LATCH: 1000, Pending.RESULT: 3}
INSTANT = 1e-6  # of a step: a latch that fires twice as soon as this may fire at every instant
# Steps off the tape can miss a narrow pulse. So many in a row, or such a share of the span, matter.
LASTING_STEPS, LASTING_SHARE = 30, 1e-3
FEWEST_STAIRS = 8  # in a row, for steps that have stalled or chatter to be on a staircase
BRANCH_WORK = 10_000  # nanoseconds for a change to a known tape
RECORDING_WORK, NODE_WORK = 40_000, 100  # and for a new one, with each of its nodes
# Times the budget for a staircase. Each entry of a table that is read by index may matter, and only
# the tape solves a latch exactly.
FOR_A_TABLE, FOR_A_LATCH = 500, 10


def _warn_of_flat(warn: Callable[[str, type[Warning]], None], name: str) -> None:
    warn(
        f"`fun` calls {name}, which cannot be traced and stays constant for a while. A step can "
        "pass over a later pulse in it. Give `max_step`, or write it with NumPy operations.",
        TracingWarning,
    )


class Source:
    """`program` is the tape in use. It is None for a recurrence, and while `fun` is called."""

    always_halts = False  # whether Python must see every switch, and not only those of sliding
    blended = False  # whether the program is a sliding or regularised motion, unknown to `fun`
    modes: Modes | None = None  # made when switches are first decided
    may_leave_tape = True  # for a step on `fun`, where the tape allows none
    search_loop: SearchLoop | None = None
    has_latch = False  # whether calls of `fun` have changed something that it reads

    def __init__(
        self, stepper: Stepper, tapes: Tapes | None, warn: Callable[[str, type[Warning]], None]
    ) -> None:
        self.stepper, self.tapes, self.warn = stepper, tapes, warn
        self.kind = "traced" if tapes else "recurrence"
        self.program: Program | None = None
        self.noisy = False  # whether `fun` is not a function of t and y at all
        self.latched: list[float] = []  # the last times at which a call changed what `fun` reads
        self.state_writes: StateWrites | None = None
        self.warned_of_event = False
        self.spares_state = False  # whether `fun` leaves y alone on some branch
        self.recorded_at: float | None = None  # the start of the step that recorded the tape
        self.steps_off_tape = 0  # while there was one
        self.sampled_after: int | None = None  # the steps taken before the tapes were given up
        self.stretch: tuple[int, float] | None = (0, math.nan)  # the latest of those; None if told
        self.stretch_end = math.nan

    @property
    def sampled_steps(self) -> int:
        after = self.sampled_after
        return self.steps_off_tape + (0 if after is None else self.stepper.counts[0] - after)

    @property
    def remembers(self) -> bool:
        """Whether the real function must see every step."""
        tape = self.tapes and self.tapes.tape
        is_steered = tape and tape.memory and tape.memory.steered
        return bool(is_steered or self.stepper.function.on_write)

    def load(self, t: float, y: NDArray[Any], creeping: bool = False) -> None:
        """Find the tape at a point where the real function has just been called."""
        tapes, stepper = self.tapes, self.stepper
        assert tapes is not None
        if self.blended:
            self.end_blend()
        tapes.outlook = stepper.t_bound, creeping
        try:
            self.program = self.settled(tapes, t, y)
        except Untraceable as reason:
            self.sample(reason)
        else:
            stepper.use(self.program)
            self.recorded_at = stepper.t if tapes.fresh else None
            assert tapes.tape is not None
            for forcing in tapes.tape.forcings:
                forcing.on_flat = self.on_flat()
            if tapes.tape.event_writes_state:
                self.warn_of_event()
            if tapes.tape.writes_state is None:
                self.spares_state = True
            elif self.watch_state(tapes, tapes.tape.writes_state):
                stepper.function.first_call(t, y)

    def leave_runge_kutta(self) -> None:
        """Those steps have failed or turned stiff. The other methods go on, or explain why not."""
        stepper = self.stepper
        stepper.rewind()
        stepper.selector.insist_on_runge_kutta(False)
        self.noisy = stepper.function.noisy = False
        if self.tapes is not None:
            self.load(stepper.t, stepper.current())

    def note_latch(self) -> None:
        """A step that passed over a switch would keep the real function from seeing it."""
        self.has_latch = self.stepper.selector.must_locate = True

    def on_flat(self) -> Callable[[str], None] | None:
        """What to do if a function of time that the tape only calls gives no sign of its course."""
        return None if self.stepper.max_step < math.inf else partial(_warn_of_flat, self.warn)

    def warn_of_event(self) -> None:
        """solve_ivp hands an event the state itself, so there the write is kept."""
        if not (self.stepper.step.one_root or self.warned_of_event):
            self.warned_of_event = True
            self.warn(
                f"An event writes into its argument y, from about t={self.stepper.t!r}. It gets a "
                "copy here, so that does not change the state. To reset the state, pass `jumps`.",
                TracingWarning,
            )

    def watch_state(self, tapes: Tapes, dependence: int) -> bool:
        """Have the plain calls report their writes into y. Say whether that is new."""
        is_new = self.state_writes is None
        fun, args, dtype = tapes.recordings.fun, tapes.args, self.stepper.current().dtype
        writes = self.state_writes or StateWrites(lambda t, y: fun(t, y, *args), dtype, self.warn)
        self.state_writes = writes
        writes.note(self.spares_state, dependence)
        self.stepper.function.on_write = None if writes.is_judged else writes
        return is_new

    def settled(self, tapes: Tapes, t: float, y: NDArray[Any]) -> Program:
        """The program for (t, y), once further calls there would change nothing."""
        program, calls = tapes.at(t, y), 0
        while tapes.pending is not SETTLED:
            calls += 1
            if calls > MAX_CALLS[tapes.pending]:
                raise Remembers("memory", definition(tapes.recordings.fun))
            self.stepper.function.first_call(t, y)
            for event in tapes.recordings.events:
                event(np.float64(t), y.copy(), *tapes.args)
            self.note_latch()
            tapes.forget()
            program = tapes.at(t, y)
        return program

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
            elif outcome == Outcome.NON_LIPSCHITZ:
                self.regularise()
            elif outcome == Outcome.CROSSED:
                self.cross(self.point(*stepper.trial_end()))
            else:
                break
            if self.noisy:
                stepper.rewind()
                return outcome
            outcome = stepper.take()
        else:
            if outcome == Outcome.CROSSED:
                return Outcome.CHATTERING
            self.sample(Untraceable("branches that change without end"))
            outcome = stepper.take()
        is_stuck = outcome in (Outcome.TOO_SMALL, Outcome.NOT_FINITE)
        if is_stuck and self.program is not None and self.may_leave_tape:
            # The real function may know a way on that the tape does not, or raise its own error.
            stepper.use(None)
            if stepper.take() == Outcome.STEPPED:
                outcome = Outcome.STEPPED
            stepper.resume(self.program, self.blended)
            if outcome == Outcome.STEPPED:
                self.note_step_off_tape()
        return outcome

    def note_step_off_tape(self) -> None:
        stepper = self.stepper
        self.steps_off_tape += 1
        if self.stretch is None:
            return
        count, start = self.stretch if stepper.t_old == self.stretch_end else (0, stepper.t_old)
        self.stretch, self.stretch_end = (count + 1, start), stepper.t
        share = abs(stepper.t - start) / abs(stepper.t_bound - start)
        if count >= LASTING_STEPS or (count and share > LASTING_SHARE):
            self.stretch = None
            self.warn(
                f"From t={start!r}, the operations of `fun` give no finite series where `fun` "
                "itself is finite, as when a product of huge and tiny terms overflows. It is "
                "sampled for as long as that lasts, which is slower and can miss a narrow pulse. "
                "Give `max_step`, or rewrite that term.",
                TracingWarning,
            )

    def recall_branch(self) -> bool:
        """Change to a known tape with no call of `fun`, if that has never stored anything.

        The call that confirms the last step on each branch is then the only one.
        """
        stepper, tapes = self.stepper, self.tapes
        if tapes is None or self.has_latch or self.blended or self.always_halts:
            return False
        program = tapes.pure_at(*stepper.position())
        if program is None or tapes.tape is None:
            return False
        self.program, self.recorded_at = program, None
        stepper.use(program)
        self.count_change(tapes.tape, fresh=False)
        return True

    def change_branch(self) -> None:
        """The real function sees the crossing first, as it may keep a state that depends on it."""
        if self.recall_branch():
            return
        stepper, tapes = self.stepper, self.tapes
        assert tapes is not None
        t, y = stepper.position()
        instant = INSTANT * stepper.planned_step + 100 * math.ulp(t)
        if len(self.latched) == 2 and abs(t - self.latched[0]) <= instant:
            # After each plain call the tape ends at once. Record the call that stores instead.
            self.latched = []
            tapes.forget()
            self.load(t, y, creeping=True)
            return
        if tapes.tape and tapes.tape.memory and tapes.tape.memory.tracks:
            self.call_before(t, y)
        stepper.function.first_call(t, y)
        if tapes.drop_stale():
            self.note_latch()
            self.latched = [*self.latched[-1:], t]
        old = self.program
        self.load(t, y)
        if self.tapes and not tapes.fresh and not stepper.confirms(t, y):
            self.mend(fresh=False)
        if old and self.program and not (self.has_latch or self.always_halts):
            self.search_loop = self.search_loop or SearchLoop(tapes.tables.limits)
            if self.search_loop.goes_on(tapes.fresh, old, self.program, t, y, stepper.t_bound):
                stepper.rewind()
                self.sample(LoopedTable(definition(tapes.recordings.fun)))
                return
        if tapes.tape is not None:
            self.count_change(tapes.tape, tapes.fresh)

    def count_change(self, tape: Tape, fresh: bool) -> None:
        """Tell the selector what a change of branch has cost, and how many are worth that."""
        selector = self.stepper.selector
        self.stepper.switches.on_new_branch = fresh
        selector.location_work += BRANCH_WORK + fresh * (
            RECORDING_WORK + NODE_WORK * tape.graph.size
        )
        worth = FOR_A_LATCH if self.has_latch and not tape.rounds else 1
        selector.staircase_budget = STAIRCASE_BUDGET * (FOR_A_TABLE if tape.indexed else worth)

    def leave_staircase(self) -> bool:
        """If countless small jumps hold the steps, go on without them, or else without the tape."""
        stepper, tapes = self.stepper, self.tapes
        if tapes is None or stepper.switches.stairs < FEWEST_STAIRS:
            return False
        stepper.rewind()
        if tapes.drop_rounding():
            self.load(stepper.t, stepper.current())
        else:
            self.sample(tapes.staircase())
        return True

    def call_before(self, t: float, y: NDArray[Any]) -> None:
        """Show the real function the last instant of the old branch, whose stores may now hold."""
        program, stepper = self.program, self.stepper
        assert program is not None
        rates = program.outputs(t, y.view(float))[: program.graph.n_states]
        rates = np.nan_to_num(rates).view(y.dtype)
        gap = max(math.ulp(t), 1e-16 * stepper.planned_step)
        while gap <= INSTANT * stepper.planned_step:
            back = math.copysign(gap, t - stepper.t_bound)
            if program.fits(t + back, (y + back * rates).view(float)):
                stepper.function.first_call(t + back, y + back * rates)
                return
            gap *= 4

    def mend(self, fresh: bool) -> None:
        """The real function disagrees with the tape. If that is an old one, it has changed."""
        assert self.tapes is not None
        tapes, function = self.tapes, self.stepper.function
        memory = tapes.tape and tapes.tape.memory
        if memory and (memory.rewrites or memory.steered) and memory.holds():
            # Nothing has changed but what it writes itself. So that is to blame, if it matters.
            if self.depends_on_own_writes(tapes):
                self.sample(Remembers("memory", definition(tapes.recordings.fun)))
                return
            self.load(*self.stepper.position())
            if not (self.tapes and fresh):
                return
        if not fresh:
            tapes.forget()
        elif function.leniency < 1:
            # Its own rounding may be that large. Up to the tolerance, that does no harm.
            function.leniency = 1
            return
        else:
            try:
                self.tapes.distrust()
            except Untraceable as reason:
                self.sample(reason)
                return
        self.load(*self.stepper.position())

    def depends_on_own_writes(self, tapes: Tapes) -> bool:
        """Whether new tapes give other rates than the old one did in the step last tried."""
        stepper, old = self.stepper, self.program
        assert old is not None
        points = [stepper.position(), stepper.trial_end()][: 2 - stepper.switched]
        tapes.forget()
        for t, y in points:
            if not old.fits(t, y.view(float)):
                continue
            try:
                new = tapes.at(t, y)
            except Untraceable as reason:
                return type(reason) is Remembers
            before, after = (program.outputs(t, y.view(float)) for program in (old, new))
            if not np.allclose(before, after, 1e-9, 0, equal_nan=True):
                return True
        return False

    def sample(self, reason: Untraceable) -> None:
        stepper, tapes = self.stepper, self.tapes
        assert tapes is not None
        self.kind, self.tapes, self.program = "sampled", None, None
        self.end_blend()
        stepper.use(None)
        self.sampled_after = stepper.counts[0]
        t, y = stepper.t, stepper.current()
        self.watch_state(tapes, 0)
        self.allow_changes(stepper.step.one_root)
        remembers = type(reason) is Remembers
        if not (remembers or type(reason) is LoopedTable):
            once, again = (stepper.function.trial_call(t, y.view(float)) for _ in range(2))
            with np.errstate(all="ignore"):
                self.noisy = bool(abs(once - again).max() > 1e-6 * abs(once).max())
            fun, args = tapes.recordings.fun, tapes.args
            remembers = not self.noisy and depends_on_history(fun, t, y, stepper.t_bound, args)
        if remembers:
            self.noisy = True
            message = (
                f"`fun`{f' ({reason.place})' if reason.place else ''}"
                f"{' or an event' if tapes.recordings.events else ''} uses something that its "
                "earlier calls have stored, so the result depends on when the solver calls it. "
                f"RK45 takes over from t={t!r}, and the tolerances do not bound that error. Make "
                "what is stored a state: add a running sum to y, with its integrand as the rate. "
                "For a delay, solve one delay at a time and read the last `sol`."
            )
        elif self.noisy:
            message = (
                f"`fun`{f' ({reason.place})' if reason.place else ''} gives different results for "
                f"the same t and y, so it has no series, and RK45 takes over from t={t!r}. For the "
                "fast path, draw random numbers beforehand, and keep other state in y."
            )
        else:
            message = (
                f"`fun` cannot be traced because of {described(reason)}, so it is sampled from "
                f"t={t!r} on. That is slower, and a step can pass over a narrow pulse. For the "
                "fast path, write that part with NumPy operations, or pass `recurrence`."
            )
        if self.noisy:
            # A residual of noise would hold the steps far shorter than an embedded estimate does.
            stepper.use_runge_kutta(noisy=True)
        elif not (self.always_halts or (tapes.tables.limits and tapes.tables.limits.residual_tol)):
            stepper.selector.sample_by_pairs()
        self.warn(message, TracingWarning)

    def allow_changes(self, may_change: bool) -> None:
        """If a sampled `fun` may change between two steps, each begins with a call of its own."""
        if self.state_writes is not None:
            self.state_writes.needs_call = may_change

    def point(self, t: float, y: NDArray[Any]) -> Point:
        """With y itself in real numbers, as a view."""
        return Point(t, y.view(float)[: self.stepper.step.base])

    def cross(self, side: Point) -> None:
        """Decide the switches at the start of the step, which the last has reached from `side`."""
        self.settle(self.arrive(side))

    def arrive(self, side: Point) -> Point:
        t, y = self.stepper.position()
        here, self.stepper.halted = self.point(t, y), False
        self.modes = self.modes or Modes(self.stepper)
        if side.t == t and np.array_equal(side.y, here.y) and not self.has_plain_tape(t, y):
            self.load(t, y)  # a restart, perhaps far from any surface
        return self.modes.arrive(side, here)

    def has_plain_tape(self, t: float, y: NDArray[Any]) -> bool:
        program = self.program
        return not self.blended and program is not None and program.fits(t, y.view(float))

    def settle(self, here: Point) -> None:
        """Go on from there on the tape of a branch, or on that of a sliding motion."""
        assert self.modes is not None
        tapes = self.move_to(here)
        if tapes is not None:
            program = Tapes.at(tapes, here.t, here.y.view(self.modes.dtype))
            y = self.modes.decide(tapes, program, here)
            if self.modes.motion is not None:
                self.displace(y)
                self.use_blend(self.modes.motion.program)
            elif y is not here.y:
                self.move_to(Point(here.t, y))

    def displace(self, y: NDArray[np.float64]) -> NDArray[Any]:
        t, state = self.stepper.position()
        self.point(t, state).y[:] = y
        self.stepper.displace(state)
        return state

    def move_to(self, here: Point) -> Tapes | None:
        """Have the plain tape of this point, if there still are tapes."""
        y, tapes = self.displace(here.y), self.tapes
        if tapes is not None and not self.has_plain_tape(here.t, y):
            # On a surface `fun` may be 0/0, so it is called there only if it might store something.
            if self.blended and not (tapes.tape and tapes.tape.memory and tapes.tape.memory.tracks):
                self.load(here.t, y)
            else:
                self.change_branch()
        return self.tapes

    def base_of(self, program: Program) -> Program:
        """The program of y alone."""
        return program

    def use_blend(self, program: Program) -> None:
        self.program, self.blended = program, True
        self.stepper.use(program, blended=True)
        self.stepper.halts_at_switches |= bool(self.modes and self.modes.motion)

    def end_blend(self) -> None:
        self.blended, self.stepper.halts_at_switches = False, self.always_halts
        if self.modes is not None:
            self.modes.motion = None

    def switch_places(self) -> list[Place]:
        """The lines of the switches that have lately been crossed."""
        tape = None if self.blended or self.tapes is None else self.tapes.tape
        last = tape and tape.place_of_switch(self.stepper.last_switch)
        return self.modes.places if self.modes and self.modes.places else [last] if last else []

    def regularise(self) -> bool:
        """Go on with regularised roots, if any trap the state at the edge of their domain."""
        stepper, tapes = self.stepper, self.tapes
        if tapes is None or self.program is None:
            return False
        here, step = self.point(*stepper.position()), stepper.step
        skip = self.program.graph.n_states - step.base
        graph = regularised(stepper.non_lipschitz, self.base_of(self.program), tapes, *here, skip)
        if graph is not None:
            self.use_blend(Program(graph, stepper.order))
        return graph is not None

    def check_blend(self) -> None:
        """A blend is not what the real function gives, so check the tapes on its two sides."""
        stepper, tapes = self.stepper, self.tapes
        assert tapes is not None and self.program is not None
        t, y = stepper.t, stepper.current()
        across = np.zeros_like(y)
        if self.modes and self.modes.motion:
            flips = self.modes.flips(self.point(t, y))
            self.point(t, across).y[:] = ACROSS * stepper.planned_step * flips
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
