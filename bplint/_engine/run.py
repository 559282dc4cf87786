"""Moves an engine on in batches of steps without the interpreter, and keeps the results."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import OdeSolution

from .._kernel.control.crossing import EventFunction, events_near
from .._kernel.control.loop import Outcome
from .._kernel.control.trajectory import Trajectory
from .._warnings import TracingWarning
from .engine import STEPPED, Engine
from .solution import PackedSolution, Times

OFF_BRANCH = int(Outcome.OFF_BRANCH)
BATCH_TIME = 4e6  # nanoseconds between two returns to Python, for Ctrl-C and the real function


class Run:
    """`events` are the real functions of those on the tapes. A batch ends `near` a root of one.

    The solve ends at `t_bound`, though the engine may be aimed at a time before that.
    """

    def __init__(
        self,
        engine: Engine,
        t_bound: float,
        t_eval: Times | None,
        dense: bool = False,
        events: Sequence[EventFunction] = (),
    ) -> None:
        self.engine, self.source, self.stepper = engine, engine.source, engine.stepper
        # A tape that another member of an ensemble has tried needs no careful start.
        proven = self.source.tapes is not None and not self.source.tapes.fresh
        span = abs(t_bound - self.stepper.t)
        self.trajectory = Trajectory(self.stepper, t_eval, dense, span, proven, events)
        self.has_events = self.events_traced = bool(events)
        self.near = False
        self.at, self.cut = self.trajectory.at, self.trajectory.cut
        self.state = self.stepper.current

    @property
    def t(self) -> float:
        return self.stepper.t

    @property
    def last_step(self) -> tuple[float, float]:
        return self.stepper.t_old, self.stepper.t

    def limit_steps(self, max_step: float) -> None:
        self.stepper.max_step = max_step

    def aim(self, bound: float) -> None:
        self.engine.aim(self.t, self.state(), bound, self.stepper.max_step)

    def advance(self) -> str | None:
        """Take one step or more, or say why there is none."""
        source, program, trajectory = self.source, self.source.program, self.trajectory
        if self.events_traced and source.tapes and source.tapes.recordings.obstacle:
            self.sample_events(source.tapes.recordings.obstacle)
        follows_events = not self.has_events or (
            self.events_traced and program is not None and program.has_series
        )
        message = None
        in_kernel = program is not None and follows_events and not source.blended
        plain = self.engine.plain
        if not in_kernel or self.stepper.selector.needs_python or (plain and plain.is_on):
            message = self.finish_step(None)
        else:
            if source.remembers:
                trajectory.careful = True
            outcome = trajectory.run(BATCH_TIME)
            if outcome == OFF_BRANCH and not self.has_events and source.recall_branch():
                outcome = trajectory.run(BATCH_TIME)
            if self.events_traced and not trajectory.events:
                self.sample_events("a result that depends on more than t and y")
                return self.advance()
            if outcome != STEPPED:
                message = self.finish_step(outcome)
        if self.has_events:
            located = self.stepper.step.locates_events
            unsure = not follows_events or source.program is not program or not located
            self.near = unsure or self.stepper.event_near
        return message

    def finish_step(self, outcome: int | None) -> str | None:
        """One step in the engine's own way, after the kernel's `outcome` if it has tried."""
        message = self.engine.advance() if outcome is None else self.engine.recover(outcome)
        if message is None:
            self.trajectory.keep()
        return message

    def restart(self, y: NDArray[Any], bound: float, changed: bool) -> None:
        """Go on from another state towards `bound`. If `changed`, the tapes are out of date."""
        source, stepper = self.source, self.stepper
        self.trajectory.restart(y)
        self.aim(bound)
        if source.tapes and (changed or source.blended):
            if changed:
                source.tapes.forget()
            self.engine.load(stepper.t, stepper.current())
        # If there are no consistent values, the next step says so.
        if self.engine.algebraic is not None and self.engine.algebraic.settle() is None:
            self.trajectory.amend()

    def sample_events(self, reason: object) -> None:
        self.events_traced = False
        self.source.warn(
            f"An event cannot be traced because of {reason}, so the events are sampled within "
            "each step. That is slower, and can miss a spike narrower than the samples. For the "
            "fast path, write that part with NumPy operations.",
            TracingWarning,
        )

    def events_near(self, count: int) -> list[int] | None:
        """Which of the events' `count` elements may have a root in the last step, if known."""
        if not self.events_traced:
            return None
        return events_near(self.stepper, self.trajectory.events, count)

    def turns(self, event: int) -> list[float] | None:
        turns = self.stepper.event_turns(event) if self.events_traced else None
        program = self.source.program
        if turns is None or not (self.stepper.counts[2] or (program and program.has_switches)):
            return turns
        # The event may jump at a switch, and that can lie just inside either end of the step.
        start, end = self.stepper.t_old, self.stepper.t
        margin = math.copysign(1e-10 * abs(end - start) + 8 * math.ulp(end), end - start)
        return [start + margin, *turns, end - margin]

    def last_sum(self) -> Any:
        return self.engine.last_sum()

    def points(self) -> tuple[Times, NDArray[Any]]:
        return self.trajectory.points()

    def solution(self) -> OdeSolution | None:
        records, offsets = self.trajectory.sums()
        if not len(records):
            return None
        starts = offsets.astype(np.intp)
        ends = np.append(records[starts[:-1]], self.stepper.t)
        return PackedSolution(ends, records, starts, self.engine.form)

    def work(self) -> tuple[int, int, int]:
        return self.engine.work()

    def statistics(self) -> dict[str, Any]:
        return self.engine.statistics()
