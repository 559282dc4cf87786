"""One solve with sensitivities: the plain loop, on a state that has the derivatives after y."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._engine.problem import Problem
from ..._engine.run import Run
from ..._engine.solution import PackedSolution
from ..._engine.tapes import Recordings
from ..._engine.variation.directions import Variation
from ..._engine.variation.source import VariationalSource
from ..._kernel.summation.dense import leading
from ..._options import check_state, check_tolerances, whole_number
from ..._warnings import warn
from ..job import Job, Result
from ..jumps import Actions
from ..loop import DriverLoop
from .actions import VariationalActions
from .parameters import Function
from .request import MAX_STORED

MAX_FORMS = 64  # of `args`, whose tapes an ensemble keeps
DENSE_TERMS = 16  # about as many numbers does a step's dense output hold for each component


class OnState:
    """An event or a condition, which is shown y alone."""

    def __init__(self, function: Function, n: int) -> None:
        self.function, self.n = function, n

    def __call__(self, t: float, z: NDArray[Any], *args: Any) -> Any:
        return self.function(t, z[: self.n], *args)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.function, name)


class VariationalLoop(DriverLoop):
    """Takes no `recordings` from outside, as its tapes have all the parameters as inputs."""

    def __init__(
        self,
        job: Job,
        y0: ArrayLike,
        args: tuple[Any, ...],
        recordings: Recordings | None = None,
        warn: Callable[[str, type[Warning]], None] = warn,
    ) -> None:
        assert job.sensitivity is not None
        self.plain_job, self.request, y = job, job.sensitivity, check_state(y0)
        n = self.n = y.size
        outputs = 1 if job.t_eval is None else len(job.t_eval)
        parameters = self.parameters = self.request.parameters(args, n, outputs)
        if parameters.whole and n:
            parameters.set_counts_aside([job.recordings().fun, *job.event_functions()], job.t0, y)
        sizes = [*map(abs, parameters.values), *(abs(y).tolist() if self.request.by_y0 else ())]
        self.variation = Variation(
            parameters.leaves, parameters.varying, sizes, y.nbytes // 8, y.dtype
        )
        z = np.zeros(n * (len(sizes) + 1), y.dtype)
        z[:n] = y
        if self.request.by_y0:
            z[z.size - n * n :: n + 1] = 1
        super().__init__(self.widened(job), z, args, None, warn)
        if isinstance(self.run, Run) and isinstance(self.run.source, VariationalSource):
            self.run.source.loosen_by_start()

    def widened(self, job: Job) -> Job:
        """The same job for the whole state."""
        job, n, blocks = copy.copy(job), self.n, len(self.variation.sizes) + 1
        if job.events:
            job.events = [OnState(event, n) for event in job.events]
        if job.jumps is not None:
            job.jumps = copy.copy(job.jumps)
            job.jumps.conditions = {i: OnState(g, n) for i, g in job.jumps.conditions.items()}
        options = job.options = self.parameters.options_on_leaves(job.options)
        rtol, atol = options.get("rtol", 1.0), options.get("atol", 1.0)
        if not (isinstance(rtol, float) and isinstance(atol, float)):
            for name, value in zip(("rtol", "atol"), check_tolerances(rtol, atol, n), strict=True):
                if name in options:
                    options[name] = np.tile(value, blocks) if np.ndim(value) else value
        self.most_steps = math.inf
        if job.t_eval is None or job.dense_output:
            each = max(n * blocks, 1) * (DENSE_TERMS if job.dense_output else 1)
            self.most_steps, given = MAX_STORED // each, options.get("max_steps")
            if given is None or whole_number("max_steps", given, 1) > self.most_steps:
                options["max_steps"] = self.most_steps
        return job

    def make_actions(self, args: tuple[Any, ...]) -> Actions:
        job = self.plain_job
        assert job.jumps is not None
        return VariationalActions(
            job.jumps, job.traced_functions(), self.parameters, self.variation
        )

    def make_problem(self, recordings: Recordings | None, args: Any, warn: Any) -> Problem:
        job, parameters, shared = self.plain_job, self.parameters, self.request.recordings
        if len(shared) > MAX_FORMS or (job.jumps is not None and job.jumps.have_written):
            shared.clear()
        recordings = shared.get(form := parameters.form())
        if recordings is None:
            recordings = parameters.recordings_on_leaves(job.recordings(parameters.varying))
            shared[form] = recordings
        problem = Problem(recordings, parameters.leaves, warn)
        problem.variation = self.variation if self.variation.sizes else None
        return problem

    def rates(self, problem: Problem) -> Callable[[float, NDArray[Any]], NDArray[Any]]:
        rates, n = super().rates(problem), self.n
        return lambda t, z: np.append(rates(t, z[:n]), 0 * z[n:])

    def advance(self) -> None:
        super().advance()
        if isinstance(self.run, Run) and isinstance(self.run.source, VariationalSource):
            self.run.source.loosen_if_stiff()

    def jump(self, t: float, at_root: bool) -> None:
        run, actions = self.run, self.actions
        if isinstance(run, Run) and isinstance(run.source, VariationalSource):
            assert isinstance(actions, VariationalActions)
            actions.source, actions.side = run.source, run.source.point(*run.stepper.position())
        super().jump(t, at_root)

    def state(self) -> NDArray[Any]:
        return super().state()[: self.n]

    def result(self) -> Result:
        result, n = super().result(), self.n
        self.whole = z = result["y"]
        result["y"] = z[:n]
        result.update(self.request.fields(self.slopes(z), self.parameters.count))
        if result["y_events"]:
            result["y_events"] = [z[:, :n] if z.size else z for z in result["y_events"]]
        if isinstance(sol := result["sol"], PackedSolution):
            records, offsets = leading(*sol.form[:2], sol.records, sol.offsets, n)
            result["sol"] = PackedSolution(sol.ts, records, np.array(offsets), (n, *sol.form[1:]))
        if result["status"] < 0:
            result["message"] = self.explained(result["message"], result["stats"]["steps"])
        return result

    def slopes(self, z: NDArray[Any]) -> NDArray[Any]:
        """Shape (n, times, directions), from whole states as columns."""
        parameters, n, count = self.parameters, self.n, len(self.variation.sizes)
        found = z[n:].reshape(count, n, z.shape[1]).transpose(1, 2, 0)
        if parameters.columns is None:
            return found
        total = count + parameters.count - len(parameters.columns)
        table = np.zeros((n, z.shape[1], total), z.dtype)
        table[..., [*parameters.columns, *range(parameters.count, total)]] = found
        return table

    def all_slopes(self) -> NDArray[Any]:
        """At the times of the last `result`, and then where the solve ended."""
        return self.slopes(np.column_stack([self.whole, self.run.state()]))

    def explained(self, message: str, steps: int) -> str:
        if steps >= self.most_steps:
            return (
                f"The derivatives at {steps} steps have reached the limit of {MAX_STORED} numbers "
                f"at t={self.run.t!r}. Pass `t_eval`, and no `dense_output`."
            )
        source = self.run.source if isinstance(self.run, Run) else None
        if isinstance(source, VariationalSource) and source.infinite:
            j, columns = source.infinite[0], self.parameters.columns
            return (
                f"The derivative by parameter {columns[j] if columns else j} is infinite from "
                f"t={self.run.t!r} on, as `fun` takes a root at zero. Move it from "
                f"{self.parameters.values[j]}, or leave it out of `sensitivity`."
            )
        if "y[" not in message:
            return message
        return (
            f"{message} With `sensitivity`, a derivative that is infinite ends the solve too; "
            f"component {self.n} * (j + 1) + i is that of y[i] in direction j, parameters first."
        )


def loop_for(job: Job) -> type[DriverLoop]:
    return DriverLoop if job.sensitivity is None else VariationalLoop
