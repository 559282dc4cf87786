"""Two ways to move a solver on and keep its results: in the kernel, or a step at a time."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import OdeSolution, OdeSolver

from .._kernel.march import Trajectory
from .._kernel.stepper import Outcome
from .._solvers.series import SeriesSolver
from .._warnings import TracingWarning
from .events import Events
from .solution import PackedSolution

Times = NDArray[np.float64]
BATCH_TIME = 4e6  # nanoseconds between two returns to Python, for Ctrl-C and the real function


class PlainRun:
    """For any OdeSolver."""

    near = True  # whether the last step may hold a root of an event

    def __init__(self, solver: OdeSolver, t_eval: Times | None, dense: bool) -> None:
        self.solver, self.t_eval, self.dense = solver, t_eval, dense
        self.ends = [solver.t]
        self.interpolants: list[Any] = []
        self.states = [solver.y[None].copy()] if t_eval is None else []
        self.served = 0
        self.ordered = None if t_eval is None else solver.direction * t_eval

    def advance(self) -> str | None:
        solver = self.solver
        message: str | None = solver.step()
        if solver.status == "failed":
            return message
        self.ends.append(solver.t)
        self.sum = solver.dense_output() if self.dense else None
        if self.dense:
            self.interpolants.append(self.sum)
        if self.t_eval is None or self.ordered is None:
            self.states.append(solver.y[None].copy())
        elif (
            reached := self.ordered.searchsorted(solver.direction * solver.t, "right")
        ) > self.served:
            self.states.append(self.last_sum()(self.t_eval[self.served : reached]).T)
            self.served = int(reached)
        return None

    def last_sum(self) -> Any:
        if self.sum is None:
            self.sum = self.solver.dense_output()
        return self.sum

    def turns(self, event: int) -> list[float] | None:
        return None

    def points(self) -> tuple[Times, NDArray[Any]]:
        times = np.array(self.ends) if self.t_eval is None else self.t_eval[: self.served]
        return times, np.concatenate(self.states or [self.solver.y[None][:0]])

    def solution(self, end: float) -> OdeSolution | None:
        ends = _until(np.array(self.ends), end)
        return OdeSolution(ends, self.interpolants[: len(ends) - 1]) if self.interpolants else None

    def statistics(self) -> dict[str, Any]:
        unknown = dict.fromkeys(["rejections", "order", "series", "switches", "stiff_time"])
        return {"steps": len(self.ends) - 1, **unknown}


class KernelRun:
    """For a series solver. On a tape, each advance is a batch of steps without the interpreter."""

    def __init__(
        self, solver: SeriesSolver, t_eval: Times | None, dense: bool, events: Events | None
    ) -> None:
        self.solver, self.stepper, self.events = solver, solver._stepper, events
        self.stepper.aim(solver.t, solver.y, solver.t_bound, solver.max_step)
        self.trajectory = Trajectory(self.stepper, t_eval, dense)
        # A tape that another member of an ensemble has tried needs no careful start.
        self.batch = 2**20 if solver._source.tapes and not solver._source.tapes.fresh else 1
        self.events_traced, self.near = events is not None, False

    def advance(self) -> str | None:
        solver, program = self.solver, self.solver._source.program
        if self.events_traced and solver._source.tapes and solver._source.tapes.recordings.obstacle:
            self.sample_events(solver._source.tapes.recordings.obstacle)
        watched = self.events is None or (
            self.events_traced and program is not None and program.has_series
        )
        if program is None or not watched or solver._monitor.stiff or solver._source.normals:
            message = self.finish_step(None)
        else:
            count = min(self.batch, int(BATCH_TIME / (2 * program.cost + 500)) + 1)
            outcome = self.trajectory.run(count)
            self.batch = 1 if outcome == Outcome.MISMATCH else 4 * count
            if outcome == Outcome.STEPPED and self.events and not self.events_agree():
                self.trajectory.undo()
                self.sample_events("a result that depends on more than t and y")
                outcome, count = Outcome.MISMATCH, 2
            solver._follow_stepper()
            if outcome == Outcome.MISMATCH and count > 1:
                return self.advance()
            message = None if outcome == Outcome.STEPPED else self.finish_step(outcome)
        if self.events:
            unsure = not watched or solver._source.program is not program or self.stepper.step.blind
            self.near = unsure or self.stepper.event_near
        return message

    def finish_step(self, outcome: int | None) -> str | None:
        """One step in the solver's own way, after the kernel's `outcome` if it has tried."""
        solver = self.solver
        message = solver._step_impl()[1] if outcome is None else solver._recover(outcome)
        if message is None:
            self.trajectory.keep()
            solver._follow_stepper()
        else:
            solver.status = "failed"
        return message

    def events_agree(self) -> bool:
        """Whether the real event functions confirm the tape at the end of a batch."""
        assert self.events is not None and self.solver._source.program is not None
        if self.stepper.switched or self.stepper.step.blind:
            return True
        t, y = self.stepper.t, self.stepper.current()
        on_tape = self.solver._source.program.outputs(t, y.view(float))[-len(self.events.each) :]
        for event, expected in zip(self.events.each, on_tape, strict=True):
            value = event(t, y.copy())
            # Near a root both are rounding noise, and the real function decides anyway.
            if abs(value - expected) > 1e-6 * abs(value) + 1e-12 * abs(y).max() and not (
                self.stepper.event_near or t == self.solver.t_bound
            ):
                return False
        return True

    def sample_events(self, reason: object) -> None:
        self.events_traced = False
        self.solver._problem.warn(
            f"An event cannot be traced because of {reason}, so the events are sampled within "
            "each step. That is slower, and can miss a spike narrower than the samples. For the "
            "fast path, write that part with NumPy operations.",
            TracingWarning,
        )

    def last_sum(self) -> Any:
        return self.solver._dense_output_impl()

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
        return times, states.view(self.solver.y.dtype)

    def solution(self, end: float) -> OdeSolution | None:
        records, offsets = self.trajectory.sums()
        if not len(records):
            return None
        starts = offsets.astype(np.intp)
        ends = _until(np.append(records[starts[:-1]], self.solver.t), end)
        return PackedSolution(ends, records, starts[: len(ends)], self.solver._form)

    def statistics(self) -> dict[str, Any]:
        steps, rejections, switches = self.stepper.counts
        return {
            "steps": steps,
            "rejections": rejections,
            "order": self.stepper.order,
            "series": self.solver._source.kind,
            "switches": switches,
            "stiff_time": self.solver._stiffness.time_spent,
        }


def _until(ends: Times, end: float) -> Times:
    """The ends of the steps, when a terminal event has cut the last one short, or to nothing."""
    ends[-1] = end
    return ends[:-1] if len(ends) > 2 and ends[-2] == end else ends
