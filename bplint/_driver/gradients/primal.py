"""The primal solve, which keeps its steps, and the tapes of its branches and its jumps."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..._engine.problem import Problem
from ..._engine.run import Run
from ..._engine.sliding.blend import Motion
from ..._engine.sliding.instant import Point
from ..._engine.tapes import Recordings
from ..._engine.variation.directions import Reals
from ..._engine.variation.reversible import ReversibleSource
from ..._kernel.series.program import Program
from ..._kernel.tape.graph import Graph
from ..._tracing.record import Approach, record
from ..._tracing.values.tape import Tape, Untraceable
from ..job import Job
from ..jumps import Actions
from ..loop import DriverLoop
from ..sensitivities.loop import DENSE_TERMS
from ..sensitivities.parameters import Function, Parameters
from ..sensitivities.request import MAX_STORED


class Irreversible(Exception):
    """The reverse sweep would not be exact, because of what the argument names."""


class Call(NamedTuple):
    """Of one action. A jump at a listed time has no `conditions`."""

    action: Graph
    conditions: list[Graph]
    before: Reals
    after: Reals


class TracedActions(Actions):
    """Keeps the `calls` for each time, unless there is an `obstacle`."""

    obstacle = ""
    stored = False  # whether an action has stored something that has a derivative

    def __init__(self, job: Job, parameters: Parameters) -> None:
        assert job.jumps is not None
        super().__init__(job.jumps, parameters.args, job.traced_functions())
        self.parameters = parameters
        self.calls: dict[float, list[Call]] = {}

    def act(self, entries: Sequence[int], t: float, y: NDArray[Any]) -> tuple[NDArray[Any], bool]:
        if t in self.calls:
            self.obstacle = "a jump that another sets off"
        self.calls[t], self.stored = [], False
        y, changed = super().act(entries, t, y)
        if changed and (self.stored or self.parameters.have_changed()):
            raise ValueError(
                f"The action of `jumps[{entries[-1]}]` has written to a parameter, or a value that "
                f"depends on the solution, at t={t!r}, where the derivatives cannot follow. Keep "
                "that value in y, as a component with rate 0."
            )
        return y, changed

    def call(self, entry: int, t: float, y: NDArray[Any]) -> NDArray[Any]:
        calls = self.calls[t]
        fired = [self.fired[entry], *self.tied.get(entry, ())] if entry in self.fired else []
        # The traces work on copies of the user's objects, which must be as the action finds them.
        try:
            conditions = [self.traced(g, t, calls[0].before if calls else y) for g in fired]
            action = self.traced(self.jumps.actions[entry], t, y)
        except Untraceable:
            self.obstacle = "a jump that cannot be traced"
            return super().call(entry, t, y)
        if memory := action.memory:
            # A stored time has a derivative too, if the jump moves.
            self.stored |= memory.holds_values or (memory.tracks and bool(fired))
        after = super().call(entry, t, y)
        calls.append(Call(action.graph, [x.graph for x in conditions], y.copy(), after.copy()))
        return after

    def traced(self, function: Function, t: float, y: Reals) -> Tape:
        parameters = self.parameters
        function, inputs = parameters.on_leaves(function), (parameters.leaves, parameters.varying)
        try:
            return record(function, t, y, 2, Approach.PROXIES, (), *inputs)
        except Untraceable:
            return record(function, t, y, 2, Approach.THOROUGH, (), *inputs)


class PrimalSolve(DriverLoop):
    """`branches` has each program with the time from which it served, or there is an `obstacle`."""

    obstacle = ""

    def __init__(
        self,
        job: Job,
        y0: Reals,
        parameters: Parameters,
        warn: Callable[[str, type[Warning]], None],
    ) -> None:
        self.parameters, self.most_steps = parameters, MAX_STORED // (DENSE_TERMS * y0.size)
        self.branches: list[tuple[float, Program]] = []
        self.motions: dict[Program, Motion | None] = {}
        job, self.keeps_sol = copy.copy(job), job.dense_output
        job.dense_output, job.options = True, parameters.options_on_leaves(job.options)
        super().__init__(job, y0, parameters.args, None, warn)
        assert isinstance(self.run, Run)
        if not isinstance(self.run.source, ReversibleSource):
            raise Irreversible("a singular mass matrix")
        self.engine, self.source = self.run.engine, self.run.source
        self.start = Point(job.t0, self.run.state())  # before any switch is decided
        self.note(job.t0)

    def make_actions(self, args: tuple[Any, ...]) -> Actions:
        return TracedActions(self.job, self.parameters)

    def make_problem(self, recordings: Recordings | None, args: Any, warn: Any) -> Problem:
        parameters = self.parameters
        recordings = parameters.recordings_on_leaves(self.job.recordings(parameters.varying))
        problem = Problem(recordings, parameters.leaves, warn)
        problem.is_reversible = True
        return problem

    def advance(self) -> None:
        super().advance()
        self.note_last_step()
        if (steps := self.engine.stepper.counts[0]) > self.most_steps and not self.message:
            self.message = (
                f"The {steps} steps that the pullback needs have reached the limit of {MAX_STORED} "
                f"numbers at t={self.run.t!r}. Loosen the tolerances, or split `t_span`."
            )

    def jump(self, t: float, at_root: bool) -> None:
        self.note_last_step()
        super().jump(t, at_root)
        self.note(t)

    def note_last_step(self) -> None:
        """The kernel returns wherever the tape changes, so only the last step has a new one."""
        self.note(self.run.last_step[0])

    def note(self, t: float) -> None:
        source, program = self.source, self.source.program
        if source.obstacle:
            self.obstacle = source.obstacle
        elif source.blended and not (source.motion and source.motion.program is program):
            self.obstacle = "a root at zero"
        elif program is None or source.sampled_steps or not program.has_series:
            self.obstacle = "a part of `fun` that is sampled"
        elif not self.branches or program is not self.branches[-1][1]:
            self.branches.append((t, program))
            self.motions[program] = source.motion

    def check(self) -> None:
        """Raise Irreversible for what the solve has met so far."""
        actions, tapes = self.actions, self.source.tapes
        obstacle = self.obstacle or (actions.obstacle if isinstance(actions, TracedActions) else "")
        if obstacle:
            raise Irreversible(obstacle)
        if "quadrature" in self.engine.stepper.steps_by_method:
            raise Irreversible("a singularity")
        if tapes and tapes.stores and self.parameters.have_changed():
            raise Irreversible("a parameter that `fun` writes to")
