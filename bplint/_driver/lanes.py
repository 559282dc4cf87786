"""Sends members that share a tape through the kernel's lanes, and the rest of the way alone."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine.problem import Problem
from .._engine.run import BATCH_TIME, Run
from .._engine.settings import Settings
from .._engine.tapes import Recordings
from .._kernel.batch.batch import FATES, Batch, suits
from .._kernel.step.function import Function
from .._kernel.step.step import Step
from .._kernel.step.tolerances import Tolerances
from .._kernel.tape.graph import Graph
from .._options import check_derivative
from .._quadrature import gauss_laguerre
from .groups import Args, parameter_rows
from .job import Job
from .loop import DriverLoop
from .progress import Report

ELSEWHERE, REFUSED, LEFT, ARRIVED = FATES


class Road(NamedTuple):
    """A tape that a lone solve has checked against the real function, and that solve's options."""

    graph: Graph
    settings: Settings


class Scout:
    """Follows a lone solve, to see whether others may take the tape of its start in lanes."""

    def __init__(self, recordings: Recordings, writable: bool) -> None:
        self.recordings, self.writable = recordings, writable
        self.run: Run | None = None
        self.first: Road | None = None

    def start(self, loop: DriverLoop) -> None:
        if not isinstance(loop.run, Run):
            return
        self.run = loop.run
        program, settings = self.run.source.program, self.run.engine.settings
        if program is not None and program.has_series and _is_ordinary(settings):
            self.first = Road(program.graph, settings)

    @property
    def is_misled(self) -> bool:
        """Whether the real function has contradicted the shared tapes."""
        if self.run is None or not self.recordings.tapes:
            return False
        tapes = self.run.source.tapes
        return tapes is None or tapes.recordings is not self.recordings

    def road(self) -> Road | None:
        if self.run is None or self.first is None or self.is_misled:
            return None
        source = self.run.source
        if (self.run.has_events and not self.run.events_traced) or self.recordings.obstacle:
            return None
        # The real function sees too few of a lane's steps to keep anything from one to the next.
        if getattr(source, "remembers", False) or getattr(source, "state_writes", None):
            return None
        if self.writable and any(x.memory and x.memory.stores for x in self.recordings.tapes):
            return None
        return self.first if suits(self.first.graph) else None


def _is_ordinary(settings: Settings) -> bool:
    """Lanes have one kind of denominator, so they do not serve a user who has chosen another."""
    summation = settings.summation
    if settings.limits.residual_tol or summation.order < 4:
        return False
    return summation.degree == 0 or (summation.automatic and not summation.separate)


def admits(job: Job) -> bool:
    """Whether nothing but steps and events stands between the start and the end."""
    has_mass = job.options.get("mass_matrix") is not None
    return job.in_kernel and job.jumps is None and job.sensitivity is None and not has_mass


class Trip(NamedTuple):
    """How far the lanes have taken each of some members."""

    fates: NDArray[np.int8]
    t_end: NDArray[np.float64]
    y_end: NDArray[Any]
    stored: NDArray[np.intp]  # how many columns of y are filled
    y: NDArray[Any]


def travel(
    job: Job,
    road: Road,
    recordings: Recordings,
    states: NDArray[Any],
    args: Sequence[Args],
    report: Report,
) -> Trip:
    assert job.t_eval is not None
    summation, limits = road.settings.summation, road.settings.limits
    problem, paired = Problem(recordings, ()), states.dtype.kind == "c"
    tolerances = Tolerances(road.graph.n_states, paired, limits.rtol, limits.atol, 0)
    step = Step(Function(problem, check_derivative, tolerances))
    batch = Batch(
        road.graph, step, summation.order,
        gauss_laguerre(summation.n_nodes) if summation.degree else None,
        problem, job.events or (), args, states.view(float),
        parameter_rows(args, recordings.varying), job.t_eval, job.t0, job.t_bound,
        limits.first_step or 0, limits.min_step, limits.max_step, limits.max_steps or math.inf,
    )  # fmt: skip
    while batch.run(int(BATCH_TIME / batch.cost) + 1):
        report(job.t0)
    y = batch.y.view(states.dtype).reshape(*states.shape, len(job.t_eval))
    return Trip(batch.fates, batch.t_end, batch.y_end.view(states.dtype), batch.stored, y)


def remainder(job: Job, t: float, stored: int) -> Job:
    """The job from t on, where `stored` of its times have been reached."""
    assert job.t_eval is not None
    rest = copy.copy(job)
    rest.t0, rest.t_eval = t, job.t_eval[stored:]
    rest.options = {name: value for name, value in job.options.items() if name != "first_step"}
    return rest
