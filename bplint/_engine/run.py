"""Moves an engine on in batches of steps without the interpreter, and keeps the results."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import OdeSolution

from .._kernel.stepping.march import Trajectory
from .._kernel.stepping.stepper import Outcome
from .._warnings import TracingWarning
from .engine import Engine
from .solution import PackedSolution, Times, until

BATCH_TIME = 4e6  # nanoseconds between two returns to Python, for Ctrl-C and the real function


class Run:
    """`events` are the real functions of those on the tapes. A batch ends `near` a root of one."""

    def __init__(
        self,
        engine: Engine,
        t_eval: Times | None,
        dense: bool,
        events: Sequence[Callable[[float, NDArray[Any]], float]],
    ) -> None:
        self.engine, self.source, self.stepper = engine, engine.source, engine.stepper
        self.events, self.status = events, "running"
        self.trajectory = Trajectory(self.stepper, t_eval, dense)
        # A tape that another member of an ensemble has tried needs no careful start.
        self.batch = 2**20 if self.source.tapes and not self.source.tapes.fresh else 1
        self.events_traced, self.near = bool(events), False
        self.state, self.last_sum = engine.state, engine.last_sum
        self.work, self.statistics = engine.work, engine.statistics

    @property
    def last_step(self) -> tuple[float, float]:
        return self.stepper.t_old, self.stepper.t

    def limit_steps(self, max_step: float) -> None:
        self.stepper.max_step = max_step

    def advance(self) -> str | None:
        source, program = self.source, self.source.program
        if self.events_traced and source.tapes and source.tapes.recordings.obstacle:
            self.sample_events(source.tapes.recordings.obstacle)
        watched = not self.events or (
            self.events_traced and program is not None and program.has_series
        )
        if program is None or not watched or self.stepper.monitor.stiff or source.normals:
            message = self.finish_step(None)
        else:
            count = min(self.batch, int(BATCH_TIME / (2 * program.cost + 500)) + 1)
            outcome = self.trajectory.run(count)
            self.batch = 1 if outcome == Outcome.MISMATCH else 4 * count
            if outcome == Outcome.STEPPED and self.events and not self.events_agree():
                self.trajectory.undo()
                self.sample_events("a result that depends on more than t and y")
                outcome, count = Outcome.MISMATCH, 2
            if outcome == Outcome.MISMATCH and count > 1:
                return self.advance()
            message = None if outcome == Outcome.STEPPED else self.finish_step(outcome)
        if message is not None:
            self.status = "failed"
        elif self.stepper.t == self.stepper.t_bound:
            self.status = "finished"
        if self.events:
            unsure = not watched or source.program is not program or self.stepper.step.blind
            self.near = unsure or self.stepper.event_near
        return message

    def finish_step(self, outcome: int | None) -> str | None:
        """One step in the engine's own way, after the kernel's `outcome` if it has tried."""
        message = self.engine.advance() if outcome is None else self.engine.recover(outcome)
        if message is None:
            self.trajectory.keep()
        return message

    def events_agree(self) -> bool:
        """Whether the real event functions confirm the tape at the end of a batch."""
        assert self.source.program is not None
        if self.stepper.switched or self.stepper.step.blind:
            return True
        t, y = self.stepper.t, self.stepper.current()
        on_tape = self.source.program.outputs(t, y.view(float))[-len(self.events) :]
        for event, expected in zip(self.events, on_tape, strict=True):
            value = event(t, y.copy())
            # Near a root both are rounding noise, and the real function decides anyway.
            if abs(value - expected) > 1e-6 * abs(value) + 1e-12 * abs(y).max() and not (
                self.stepper.event_near or t == self.stepper.t_bound
            ):
                return False
        return True

    def sample_events(self, reason: object) -> None:
        self.events_traced = False
        self.source.warn(
            f"An event cannot be traced because of {reason}, so the events are sampled within "
            "each step. That is slower, and can miss a spike narrower than the samples. For the "
            "fast path, write that part with NumPy operations.",
            TracingWarning,
        )

    def turns(self, event: int) -> list[float] | None:
        turns = self.stepper.event_turns(event) if self.events_traced else None
        if turns is None or not self.stepper.counts[2]:
            return turns
        # The event may jump at a switch, and that can lie just inside either end of the step.
        start, end = self.stepper.t_old, self.stepper.t
        margin = math.copysign(1e-10 * abs(end - start) + 8 * math.ulp(end), end - start)
        return [start + margin, *turns, end - margin]

    def points(self) -> tuple[Times, NDArray[Any]]:
        times, states = self.trajectory.points()
        return times, states.view(complex if self.engine.form[1] else float)

    def solution(self, end: float) -> OdeSolution | None:
        records, offsets = self.trajectory.sums()
        if not len(records):
            return None
        starts = offsets.astype(np.intp)
        ends = until(np.append(records[starts[:-1]], self.stepper.t), end)
        return PackedSolution(ends, records, starts[: len(ends)], self.engine.form)
