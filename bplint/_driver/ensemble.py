"""`solve_ensemble`."""

import copy
import math
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import closing
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import OdeSolver
from scipy.optimize import OptimizeResult

from .._engine.mass.form import check_matrix, is_function
from .._engine.problem import Problem
from .._kernel.batch.batch import WIDTH
from .._options import whole_number
from .._solvers.borel_pade_laplace import BorelPadeLaplace
from .._warnings import warn
from .groups import Args, group_members
from .job import Job, Result, check_args
from .loop import MESSAGES
from .members import Solved, solve_chunk
from .progress import reporting
from .resources import has_room, processors
from .sensitivities.ensemble import Table
from .sensitivities.loop import loop_for

MAX_WORKERS = 1024
SMALL_RESULT = 10**7  # bytes, for which the memory is not looked at
CHUNKS_PER_WORKER = 16  # enough to even out slow members, and few enough to share tapes
SMALL_CHUNK = 2 * WIDTH  # members; fewer would leave lanes empty


def solve_ensemble(
    fun: Callable[..., Any],
    t_span: Sequence[float],
    y0: ArrayLike,
    args: Sequence[Sequence[Any]] | None = None,
    t_eval: ArrayLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    *,
    method: str | type[OdeSolver] = BorelPadeLaplace,
    events: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
    vectorized: bool = False,
    jumps: Sequence[tuple[Any, Callable[..., Any]]] | None = None,
    sensitivity: str | Sequence[str] | None = None,
    progress: bool | Callable[[float], Any] = False,
    **options: Any,
) -> OptimizeResult:
    """Solve one equation for many initial states or parameters.

    Each of the m members takes its own steps, as in `solve`. Floats and their arrays in `args` are
    inputs of the trace, also within dicts, dataclasses and named tuples, so `fun` is not traced for
    each member. The results do not depend on `workers` or `executor`.

    Parameters
    ----------
    fun : callable
        The right-hand side ``fun(t, y, *args)`` of one member.
    t_span : (float, float)
        The interval (t0, tf).
    y0 : array_like, shape (m, n) or (n,)
        An initial state for each member, or one for all.
    args : sequence of m tuples, optional
        Further arguments for `fun`, `jac`, the events and the jumps, for each member. A dict in
        place of a tuple is the one argument.
    t_eval : array_like, optional
        The times at which to store the solutions. By default only the end state is stored.
    workers : int, optional
        The number of threads, up to 1024, or -1 for one on each processor that this process may
        use. The default is 1. They call `fun` at the same time, so it must not keep scratch values
        between them. With `executor`, this is the number of its workers, and only sets the size of
        the chunks.
    executor : concurrent.futures.Executor, optional
        Runs the members in chunks, for example a process pool or Dask's
        ``client.get_executor()``. It must be able to send `fun` and `args` to its workers.
    method, events, vectorized, jumps, sensitivity, **options
        As for `solve`.
    progress : bool or callable, optional
        True shows a bar, and needs tqdm. A function is called with the number of members done.

    Returns
    -------
    result : OptimizeResult
        With these fields:

        t : ndarray, shape (k,)
            `t_eval`, or else ``[tf]``.
        y : ndarray, shape (m, n, k)
            The solutions. They are NaN at the times that a member did not reach. Without `t_eval`,
            a member that an event has stopped gives its state there.
        t_end, y_end : ndarray, shapes (m,) and (m, n)
            Where each member ended, for whatever reason.
        status : ndarray of int, shape (m,)
            0 at tf, 1 at a terminal event, and -1 after a failure.
        success : ndarray of bool, shape (m,)
            Whether the status is 0 or 1.
        message : list of str
            Why each member ended. An exception from `fun` fails only its member, and is quoted
            here. If every member raises one, the first is raised.
        t_events, y_events : list or None
            For each member, as in `solve`.
        i_events : list
            With `events` only: for each member, as in `solve`.
        t_jumps : list
            With `jumps` only: for each member, as in `solve`.
        dy_dargs, dy_dy0 : ndarray or None, shapes (m, n, k, p) and (m, n, k, n)
            With `sensitivity` only: the derivatives of ``y``, as in `solve`.

    Examples
    --------
    >>> import bplint
    >>> sol = bplint.solve_ensemble(lambda t, y, k: -k * y, (0, 1), [1.0],
    ...                             args=[(1.0,), (2.0,), (3.0,)], rtol=1e-9)
    >>> sol.y[:, 0, -1].round(4)
    array([0.3679, 0.1353, 0.0498])
    """
    if options.pop("dense_output", False):
        raise ValueError("An ensemble has no `dense_output`. Pass `t_eval`, or call `solve`.")
    job = Job(fun, t_span, method, t_eval, False, events, vectorized, jumps, options, sensitivity)
    if job.t_eval is None:
        job.t_eval, job.refine = np.array([job.t_bound]), 1
    states, given = _check_members(y0, args)
    workers = _check_workers(workers, executor)
    _check_options(job, states.shape[1], states.dtype)
    table = job.sensitivity and Table(job.sensitivity, states, given, len(job.t_eval))
    _check_room(states, len(job.t_eval), table.columns if table else 0)

    count = len(states)
    least = min(SMALL_CHUNK, math.ceil(count / (2 * workers)))
    size = max(math.ceil(count / (CHUNKS_PER_WORKER * workers)), least, 1)
    size += -size % WIDTH if size > SMALL_CHUNK else 0
    by_member = states, given, group_members(given)
    common: tuple[Any, ...] = {}, _error_state(executor)
    chunks = {
        start: (job, *(each[start : start + size] for each in by_member), *common)
        for start in range(0, count, size)
    }
    done: dict[int, Solved] = {}
    with (
        reporting(progress, 0, count, "members") as report,
        closing(_as_done(chunks, workers, executor)) as results,
    ):
        finished = 0
        for start, done[start] in results:
            finished += min(size, count - start)
            if report is not None:
                report(finished)

    others = [done[start].others[i] for start in chunks for i in sorted(done[start].others)]
    if 0 < count == sum(member.raised for member in others):
        loop_for(job)(job, states[0], given[0]).go()
    first_warnings = {}
    for start in reversed(chunks):
        first_warnings.update(done[start].warnings)
    for category, message in first_warnings.items():
        warn(f"In at least one member: {message}", category)
    result = _gathered(job, done, states, t_eval is None)
    if table:
        result.update(table.fields(result["y"], [member.slopes for member in others]))
    return result


def _check_members(y0: ArrayLike, args: Any) -> tuple[NDArray[Any], list[Args]]:
    states = np.asarray(y0)
    states = states.astype(complex if states.dtype.kind == "c" else float)
    if states.ndim not in (1, 2):
        raise ValueError(f"`y0` must have shape (m, n) or (n,), not {states.shape}.")
    if args is None:
        states = np.atleast_2d(states)
        return states, [()] * len(states)
    given = list(check_args(args))
    if set(map(type, given)) != {tuple}:
        # Unpacking a mapping would give its keys, so it stands for the one argument.
        given = [
            (member,) if isinstance(member, Mapping) else check_args(member, f"args[{i}]")
            for i, member in enumerate(given)
        ]
    if states.ndim == 2 and len(states) != len(given):
        raise ValueError(
            f"`y0` has {len(states)} members and `args` has {len(given)}. Pass one tuple of "
            "arguments for each row of `y0`."
        )
    return np.broadcast_to(states, (len(given), states.shape[-1])).copy(), given


def _check_workers(workers: Any, executor: Any) -> int:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ValueError(f"`executor` must be a concurrent.futures.Executor, not {executor!r}.")
    if workers == -1 or (workers is None and executor is not None):
        return processors()
    return 1 if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)


def _check_room(states: NDArray[Any], times: int, derivatives: int) -> None:
    """The chunks and the result that is gathered from them are held at the same time."""
    size = 2 * states.nbytes * times * (1 + derivatives)
    if size > SMALL_RESULT and not has_room(size):
        raise MemoryError(
            f"{len(states)} members at {times} times need {size / 1e9:.3g} GB, which is more than "
            "there is. Pass fewer times in `t_eval`, or solve the members in batches."
        )


def _error_state(executor: Executor | None) -> dict[str, Any]:
    """The caller's `np.errstate`, with its callback if that can reach the workers."""
    state: dict[str, Any] = {**np.geterr(), "call": np.geterrcall()}
    if not (executor is None or isinstance(executor, ThreadPoolExecutor)):
        try:
            pickle.dumps(state["call"])
        except Exception:
            del state["call"]
    return state


def _check_options(job: Job, n: int, dtype: np.dtype[Any]) -> None:
    """Raise for a bad option now, instead of failing every member."""
    probe = copy.copy(job)
    probe.fun, probe.events, probe.jumps = lambda t, y: 0 * y, None, None
    of_fun = "recurrence", "jac", "mass_matrix", "var_index"
    probe.options = {k: v for k, v in job.options.items() if k not in of_fun}
    if (mass := job.options.get("mass_matrix")) is not None and not is_function(mass):
        check_matrix(mass, np.zeros(n, dtype), False)
    probe.solver(Problem(probe.recordings(), ()), job.t0, np.zeros(n, dtype), job.t_bound)


def _as_done(chunks: dict[int, Any], workers: int, executor: Executor | None) -> Any:
    """Yield each chunk's key and result as soon as it is there."""
    if executor is not None:
        yield from _submitted(chunks, executor)
    elif workers == 1:
        yield from ((key, solve_chunk(*chunk)) for key, chunk in chunks.items())
    else:
        abandoned = Event()
        with ThreadPoolExecutor(workers) as pool:
            try:
                yield from _submitted(chunks, pool, abandoned)
            finally:
                abandoned.set()


def _submitted(chunks: dict[int, Any], executor: Executor, *more: Any) -> Iterator[tuple[int, Any]]:
    keys = {executor.submit(solve_chunk, *chunk, *more): key for key, chunk in chunks.items()}
    try:
        for future in as_completed(keys):
            yield keys[future], future.result()
    finally:
        for future in keys:
            future.cancel()


def _gathered(job: Job, done: dict[int, Solved], states: NDArray[Any], at_end: bool) -> Result:
    """Start from the result of members that all arrive, and enter those that have gone alone."""
    assert job.t_eval is not None
    count = len(states)
    y = np.full((*states.shape, len(job.t_eval)), np.nan, states.dtype)
    result = Result(
        t=job.t_eval,
        y=y,
        t_end=np.full(count, job.t_bound),
        y_end=np.empty_like(states),
        status=np.zeros(count, dtype=int),
        success=None,
        message=[MESSAGES[0]] * count,
        t_events=None,
        y_events=None,
    )
    lists = ["message"]
    if job.events is not None:
        lists += ["t_events", "y_events", "i_events"]
        for name, kind in zip(lists[1:], (float, float, int), strict=True):
            result[name] = [[np.empty(0, kind) for _ in job.events] for _ in range(count)]
    if job.jumps is not None:
        lists.append("t_jumps")
        result["t_jumps"] = [None] * count
    for start, solved in done.items():
        for places, values, ends in solved.arrivals:
            y[start + places], result["y_end"][start + places] = values, ends
        for place, member in solved.others.items():
            values = member.y_end[:, None] if at_end and member.status == 1 else member.y
            y[start + place, :, : values.shape[1]] = values
            for name in ("t_end", "y_end", "status", *lists):
                result[name][start + place] = getattr(member, name)
    result["success"] = result["status"] >= 0
    return result
