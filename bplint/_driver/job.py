"""What `solve` and the members of an ensemble have in common: the checks and the loop."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.integrate
from numpy.typing import ArrayLike
from scipy.integrate import OdeSolver
from scipy.optimize import OptimizeResult

from .._engine.problem import Problem, on_one_column
from .._engine.run import Run
from .._engine.solution import Times
from .._engine.tapes import Recordings
from .._options import check_span
from .._solvers.series import engine_of, steps_by_engine
from .._warnings import warn
from .events import Events
from .plain_run import PlainRun
from .progress import Report

NAMES = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
MESSAGES = (
    "The solver successfully reached the end of the integration interval.",
    "A termination event occurred.",
)
CROWDED = 64  # pieces into which sampling may split a step before the next is shortened


class Result(OptimizeResult):
    """A dict whose keys are also attributes. Pickles name this module and class."""


def check_args(args: Any, name: str = "args") -> tuple[Any, ...]:
    try:
        return () if args is None else tuple(args)
    except TypeError:
        raise TypeError(
            f"Supplied '{name}' cannot be unpacked. Pass a tuple, such as ({args!r},)."
        ) from None


def _check_t_eval(t_eval: ArrayLike | None, t0: float, t_bound: float) -> Times | None:
    if t_eval is None:
        return None
    times = np.array(t_eval, dtype=float)
    if times.ndim != 1:
        raise ValueError(f"`t_eval` must be 1-dimensional, not of shape {times.shape}.")
    inside = (times >= min(t0, t_bound)) & (times <= max(t0, t_bound))
    if not inside.all():
        raise ValueError(
            f"Values in `t_eval` are not within `t_span`: {times[~inside][0]} is outside "
            f"({t0}, {t_bound})."
        )
    ordered = times[1:] > times[:-1] if t_bound > t0 else times[1:] < times[:-1]
    if not ordered.all() and t0 != t_bound:
        raise ValueError(
            f"Values in `t_eval` are not properly sorted: {times[1:][~ordered][0]} must lie "
            "further towards the end of `t_span` than the value before it."
        )
    return times


class Job:
    """Everything about a solve but its initial state and its `args`."""

    def __init__(
        self,
        fun: Callable[..., Any],
        t_span: Sequence[float],
        method: Any,
        t_eval: ArrayLike | None,
        dense_output: bool,
        events: Any,
        vectorized: bool,
        options: dict[str, Any],
    ) -> None:
        if isinstance(method, str) and method in NAMES:
            method = getattr(scipy.integrate, method)
        if not (isinstance(method, type) and issubclass(method, OdeSolver)):
            raise ValueError(
                f"`method` must be one of {NAMES} or an OdeSolver class, not {method!r}."
            )
        if len(t_span) != 2:
            raise ValueError(f"`t_span` must be a pair (t0, tf), not {t_span!r}.")
        self.t0, self.t_bound = check_span(*t_span)
        self.t_eval = _check_t_eval(t_eval, self.t0, self.t_bound)
        self.fun, self.method, self.dense_output = fun, method, bool(dense_output)
        self.events = events if events is None else [e.function for e in Events(events, (), 0).each]
        self.vectorized, self.options = vectorized, options
        self.in_kernel = steps_by_engine(method)

    def recordings(self, varying: Sequence[int] = ()) -> Recordings:
        fun = on_one_column(self.fun) if self.vectorized else self.fun
        return Recordings(fun, self.events or [], varying)

    def solver(self, y0: ArrayLike, problem: Problem) -> OdeSolver:
        options, args, jac = self.options, problem.args, self.options.get("jac")
        if args and callable(jac):
            options = {**options, "jac": lambda t, y: jac(t, y, *args)}
        fun = problem if self.in_kernel else lambda t, y: self.fun(t, y, *args)
        return self.method(fun, self.t0, y0, self.t_bound, vectorized=self.vectorized, **options)

    def run(
        self,
        y0: ArrayLike,
        args: tuple[Any, ...],
        report: Report | None,
        recordings: Recordings | None = None,
        warn: Callable[[str, type[Warning]], None] = warn,
    ) -> tuple[Result, float, Any]:
        """Solve, and return the result with the time and the state at which it ended."""
        solver = self.solver(y0, Problem(recordings or self.recordings(), args, warn))
        events = None if self.events is None else Events(self.events, args, self.t0)
        run: Run | PlainRun
        if self.in_kernel and solver.n and self.t0 != self.t_bound:
            run = Run(
                engine_of(solver), self.t_eval, self.dense_output, events.each if events else ()
            )
        else:
            run = PlainRun(solver, self.t_eval, self.dense_output)

        root = message = None
        max_step = getattr(solver, "max_step", None)
        while run.status == "running" and root is None:
            message = run.advance()
            t_old, t = run.last_step
            if events and run.near and run.status != "failed":
                root = events.search(run.last_sum(), t_old, t, run.turns)
                if max_step is not None:
                    crowded = events.pieces > CROWDED
                    run.limit_steps(abs(t - t_old) if crowded else max_step)
            if report is not None:
                report(t if root is None else root)

        times, states = run.points()
        end, last = (
            (run.last_step[1], run.state()) if root is None else (root, run.last_sum()(root))
        )
        if root is not None and self.t_eval is not None:
            count = np.count_nonzero(solver.direction * (times - root) <= 0)
            times, states = times[:count], states[:count]
        elif root is not None:
            times[-1], states[-1] = root, last
            if len(times) > 2 and times[-2] == root:
                times, states = times[:-1], states[:-1]
        status = 1 if root is not None else -1 if run.status == "failed" else 0
        t_events, y_events = events.results() if events else (None, None)
        nfev, njev, nlu = run.work()
        result = Result(
            t=times,
            y=states.T,
            sol=run.solution(end) if self.dense_output else None,
            t_events=t_events,
            y_events=y_events,
            nfev=nfev,
            njev=njev,
            nlu=nlu,
            status=status,
            message=message if status < 0 else MESSAGES[status],
            success=status >= 0,
            stats=Result(run.statistics()),
        )
        return result, end, last
