"""The loop of one solve: steps, then roots, then jumps."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._engine.engine import Engine
from .._engine.problem import Problem
from .._engine.run import Run
from .._engine.tapes import Recordings
from .._kernel.control.instant import Instant
from .._options import check_derivative, check_state
from .._refinement import inner_times
from .._solvers.series import engine_of
from .._warnings import warn
from .events.condition import Condition, PileUp
from .events.functions import Acting, Reported, element_of
from .events.search import Events
from .job import Job, Result
from .jumps import Actions
from .plain_run import PlainRun
from .progress import Report

MESSAGES = (
    "The solver successfully reached the end of the integration interval.",
    "A termination event occurred.",
)
MAX_PIECES = 64  # pieces into which sampling may split a step before the next is shortened


class DriverLoop:
    """A job from one initial state. After an exception, `result` holds what was reached."""

    def __init__(
        self,
        job: Job,
        y0: ArrayLike,
        args: tuple[Any, ...],
        recordings: Recordings | None = None,
        warn: Callable[[str, type[Warning]], None] = warn,
    ) -> None:
        self.job, self.status, self.message = job, -1, ""
        self.actions: Actions | None = None
        self.first_state: NDArray[Any] | None = None  # before the jumps at the start, if any
        self.stops = [job.t_bound]
        self.is_shortened = False  # whether the sampling of events holds the steps short
        y = check_state(y0)
        if job.jumps is not None:
            self.stops = job.jumps.stops.copy()
            self.actions = self.make_actions(args)
            if job.t0 in job.jumps.timetable:
                if job.options.get("mass_matrix") is not None:
                    # The actions must see the algebraic variables, and not a guess at them.
                    problem = self.make_problem(None, args, lambda *_: None)
                    y = job.solver(problem, job.t0, y, self.stops[-1]).y
                self.first_state = y
                y = self.actions.act(job.jumps.timetable[job.t0], job.t0, y)[0]
            if job.jumps.have_written:
                recordings = None
        problem = self.make_problem(recordings, args, warn)
        rates, span = self.rates(problem) if job.jumps else None, (job.t0, job.t_bound)
        self.events = [Reported(g, args, "An event", span, rates) for g in job.events or ()]
        each = self.events.copy()
        if job.jumps and rates:
            conditions = job.jumps.conditions.items()
            each += [Acting(g, args, entry, span, rates, warn) for entry, g in conditions]
        self.run = self.make_run(problem, y, each)
        self.roots = Events(each, job.t0, self.run.state()) if each else None

    def make_run(self, problem: Problem, y: NDArray[Any], each: list[Reported]) -> Run | PlainRun:
        job, bound = self.job, self.stops[-1]
        if (settings := job.usual_settings(y)) is not None:
            self.max_step: float | None = settings.limits.max_step
            engine = Engine(problem, job.t0, y, bound, settings)
        else:
            solver = job.solver(problem, job.t0, y, bound)
            self.max_step = getattr(solver, "max_step", None)
            if not (job.in_kernel and solver.n and job.t0 != job.t_bound):
                anew = partial(job.solver, problem)
                return PlainRun(solver, anew, job.t_eval, job.keeps_curves, job.max_steps)
            engine = engine_of(solver)
        return Run(engine, job.t_bound, job.t_eval, job.keeps_curves, each)

    def make_actions(self, args: tuple[Any, ...]) -> Actions:
        assert self.job.jumps is not None
        return Actions(self.job.jumps, args, self.job.traced_functions())

    def make_problem(self, recordings: Recordings | None, args: Any, warn: Any) -> Problem:
        return Problem(recordings or self.job.recordings(), args, warn)

    def rates(self, problem: Problem) -> Callable[[float, NDArray[Any]], NDArray[Any]]:
        if self.job.options.get("mass_matrix") is not None:
            return lambda t, y: cast(Run, self.run).engine.slope(t, y)
        return lambda t, y: check_derivative(problem(t, y), y)

    def state(self) -> NDArray[Any]:
        """Where the solve stands."""
        return self.run.state()

    def go(self, report: Report | None = None) -> Result:
        try:
            while not self.message:
                self.advance()
                if report is not None:
                    report(self.run.t)
        except PileUp as pile:
            if pile.t != self.run.t:
                self.run.cut(pile.t)
            self.message = str(pile)
        except MemoryError as error:
            self.message = (
                f"Memory ran out after t={self.run.t!r} ({error!r}). Pass `t_eval` and no "
                "`dense_output`, so that the steps need not be kept."
            )
        return self.result()

    def advance(self) -> None:
        """Take some steps, up to the next root that matters or the next jump."""
        run, roots, stops = self.run, self.roots, self.stops
        failure = run.advance()
        if failure is not None:
            self.message = failure
            return
        t, fired = run.t, False
        if self.is_shortened and not run.near and self.max_step is not None:
            self.is_shortened = False
            run.limit_steps(self.max_step)
        if roots is not None and run.near:
            root = roots.search(run, t == stops[-1] and len(stops) > 1)
            if roots.pieces and self.max_step is not None:
                length = abs(t - run.last_step[0])
                # Over a few floating-point times, any function is a staircase.
                self.is_shortened = roots.pieces > MAX_PIECES and length > MAX_PIECES * math.ulp(t)
                run.limit_steps(length if self.is_shortened else self.max_step)
            if root is not None:
                t, fired = root, True
                if any(event.left <= 0 for event in self.events):
                    run.cut(t)
                    self.status, self.message = 1, MESSAGES[1]
                    return
        if t == stops[0]:
            self.status, self.message = 0, MESSAGES[0]
        elif fired or t == stops[-1]:
            self.jump(t, fired)

    def jump(self, t: float, at_root: bool) -> None:
        """Let all the entries act that are due at t, within the last step, and restart there."""
        run, roots, actions = self.run, self.roots, self.actions
        assert actions is not None
        actions.fired, actions.tied = {}, {}
        if roots is not None:
            blur, h = roots.blur(run, t), run.last_step[1] - run.last_step[0]
            for event in roots.fired:
                if isinstance(event, Condition):
                    self.note_fired(actions, event)
        if at_root:
            run.cut(t)
        entries = [*actions.fired]
        if t == self.stops[-1]:
            entries += actions.jumps.timetable[self.stops.pop()]
        before = run.state()
        y, changed = actions.act(sorted(entries), t, before)
        run.restart(y, self.stops[-1], changed)
        if roots is not None:
            y = run.state()  # whose algebraic part may have changed
            roots.restart(Instant(roots.jump.number + 1, t, before, y, blur, h), actions.between)

    @staticmethod
    def note_fired(actions: Actions, event: Condition) -> None:
        function = actions.jumps.conditions[event.entry]
        if event.function.size > 1:
            function = element_of(function, event.index)
        if event.entry in actions.fired:
            actions.tied.setdefault(event.entry, []).append(function)
        else:
            actions.fired[event.entry] = function

    def result(self) -> Result:
        job, run = self.job, self.run
        times, states = run.points()
        if self.first_state is not None and job.t_eval is None:
            times, states = np.append(job.t0, times), np.vstack([self.first_state, states])
        if self.actions is not None and job.t_eval is None:
            # Of a cascade of jumps, only the states before and after it are kept.
            inner = 1 + np.flatnonzero(times[:-2] == times[2:])
            if inner.size:
                times, states = np.delete(times, inner), np.delete(states, inner, axis=0)
        solution = run.solution() if job.keeps_curves else None
        if job.refine > 1 and solution is not None:
            places, more = inner_times(times, job.refine)
            if more.size:
                states = np.insert(states, places, solution(more).T, axis=0)
                times = np.insert(times, places, more)
        nfev, njev, nlu = run.work()
        result = Result(
            t=times,
            y=states.T,
            sol=solution if job.dense_output else None,
            t_events=None,
            y_events=None,
            nfev=nfev,
            njev=njev,
            nlu=nlu,
            status=self.status,
            message=self.message,
            success=self.status >= 0,
            stats=Result(run.statistics()),
        )
        if job.events is not None:
            result["t_events"] = [np.array(event.times) for event in self.events]
            result["y_events"] = [np.array(event.states) for event in self.events]
            result["i_events"] = [np.array(event.indices, int) for event in self.events]
        if self.actions is not None:
            result["t_jumps"] = [np.array(times) for times in self.actions.times]
        return result
