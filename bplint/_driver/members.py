"""Solves a chunk of an ensemble's members, in whatever thread or process it is sent to."""

from collections.abc import Callable, Sequence
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine.tapes import Recordings
from .job import Job
from .progress import Report
from .sensitivities.course import VariedCourse, kind_of_course

Args = tuple[Any, ...]
MAX_GROUPS = 64
_REAL = (float, np.float64)
_INPUTS = (*_REAL, complex, np.complex128)
_DTYPES = (np.dtype(float), np.dtype(complex))
_SCALARS = (float, int, complex, str, bytes, np.number, np.bool_)


class Member(NamedTuple):
    """What comes back of one solve."""

    y: NDArray[Any]  # at the times that it reached
    t_end: float
    y_end: NDArray[Any]
    status: int
    message: str
    t_events: Any = None
    y_events: Any = None
    t_jumps: Any = None
    raised: bool = False
    slopes: Any = None  # with `sensitivity`: at those times, and then at `t_end`


class Abandoned(BaseException):
    """The caller has been interrupted, so the other threads stop too."""


def _form(value: Any) -> Any:
    """What members must have in common for this argument to be an input of one tape, or None.

    A tape computes in double precision, so other kinds of number stay out of it. Integers and
    flags would not behave like themselves there.
    """
    kind = type(value)
    if kind in _INPUTS:
        return kind
    if kind is np.ndarray:
        return (value.shape, value.dtype.kind) if value.size and value.dtype in _DTYPES else None
    if kind is not list and kind is not tuple:
        return None
    if all(type(x) in _REAL or type(x) in (int, bool) for x in value):
        fixed = [None if type(x) in _REAL else _identity(x) for x in value]
        fits = None in fixed and all(type(x) in _REAL or abs(x) < 2**53 for x in value)
        return (kind, *fixed) if fits else None
    rows = {_form(row) if type(row) is list else None for row in value}
    row = rows.pop()
    return (kind, len(value), row) if row and not rows and not any(row[1:]) else None


def _identity(value: Any) -> Any:
    # Zeros of two signs compare equal.
    return (type(value), value or repr(value)) if isinstance(value, _SCALARS) else id(value)


def varying_positions(args: Sequence[Args]) -> list[int]:
    """The arguments that are not the same for all the members."""
    columns = enumerate(zip(*args, strict=False))
    return [position for position, column in columns if len(set(map(_identity, column))) > 1]


def group_of(args: Args, varying: Sequence[int]) -> tuple[Args, list[int]]:
    """A key that members with the same tapes share, and the arguments that are inputs of those."""
    forms = {position: form for position in varying if (form := _form(args[position]))}
    return tuple([forms.get(i) or _identity(x) for i, x in enumerate(args)]), list(forms)


def solve_chunk(
    job: Job,
    states: NDArray[Any],
    args: Sequence[Args],
    varying: Sequence[int],
    shared: dict[Args, Recordings],
    error_state: dict[str, Any],
    abandoned: Event | None = None,
) -> tuple[list[Member], dict[type[Warning], str]]:
    """The members' results, and the first warning of each kind.

    Members share tapes if they differ only in the arguments that are inputs of a tape. `shared`
    holds these for all the chunks that run in one process. `error_state` is the caller's
    `np.errstate`, which other threads and processes do not inherit.
    """
    warnings: dict[type[Warning], str] = {}
    members = []

    def warn(message: str, category: type[Warning]) -> None:
        warnings.setdefault(category, message)

    def report(t: float) -> None:
        if abandoned is not None and abandoned.is_set():
            raise Abandoned

    with np.errstate(**error_state):
        for y0, given in zip(states, args, strict=True):
            key, inputs = group_of(given, varying)
            if len(shared) > MAX_GROUPS:
                shared.clear()
            recordings = shared.get(key) or shared.setdefault(key, job.recordings(inputs))
            members.append(solve_member(job, y0, given, recordings, warn, report))
    return members, warnings


def solve_member(
    job: Job,
    y0: NDArray[Any],
    args: Args,
    recordings: Recordings,
    warn: Callable[[str, type[Warning]], None],
    report: Report,
) -> Member:
    course, raised = None, False
    try:
        course = kind_of_course(job)(job, y0, args, recordings, warn)
        result = course.go(report)
    except Exception as error:
        message = f"{error!r} was raised after t={course.run.t if course else job.t0!r}."
        if course is None:
            return _not_started(job, y0, message)
        result, raised = course.result(), True
        result["message"] = message
    return Member(
        result["y"], course.run.t, course.state(), result["status"], result["message"],
        result["t_events"], result["y_events"], result.get("t_jumps"), raised,
        course.all_slopes() if isinstance(course, VariedCourse) else None,
    )  # fmt: skip


def _not_started(job: Job, y0: NDArray[Any], message: str) -> Member:
    assert job.t_eval is not None
    jumps_first = job.jumps is not None and job.t0 in job.jumps.timetable
    y = y0[:, None][:, : int(job.t0 in job.t_eval[:1] and not jumps_first)]
    no_roots = [np.empty(0) for _ in job.events or ()]
    no_jumps = job.jumps and [np.empty(0) for _ in job.jumps.actions]
    return Member(y, job.t0, y0, -1, message, no_roots, no_roots.copy(), no_jumps, raised=True)
