"""Solves a chunk of an ensemble's members, in whatever thread or process it is sent to."""

from collections.abc import Sequence
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine.tapes import Recordings
from .job import Job

Args = tuple[Any, ...]
MAX_GROUPS = 64


class Member(NamedTuple):
    """What comes back of one solve."""

    y: NDArray[Any]  # at the times that it reached
    t_end: float
    y_end: NDArray[Any]
    status: int
    message: str
    t_events: Any = None
    y_events: Any = None
    raised: bool = False


class Abandoned(BaseException):
    """The caller has been interrupted, so the other threads stop too."""


def _form(value: Any) -> Any:
    """The shape and kind of a numeric argument, or else None."""
    if type(value) is float or type(value) is int:
        return (), False
    if type(value) not in (np.ndarray, list, tuple, complex) and not isinstance(value, np.number):
        return None
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    # An array of integers is more often an index than a quantity.
    is_numeric = array.size and array.dtype.kind in ("fc" if array.ndim else "iufc")
    return (array.shape, array.dtype.kind == "c") if is_numeric else None


def _identity(value: Any) -> Any:
    return (type(value), value) if np.isscalar(value) else id(value)


def varying_positions(args: Sequence[Args]) -> list[int]:
    """The arguments that are numbers of one shape throughout, but not the same numbers."""
    if len({len(member) for member in args}) != 1:
        return []
    return [
        position
        for position, column in enumerate(zip(*args, strict=True))
        if len(set(map(_identity, column))) > 1
        and len(forms := set(map(_form, column))) == 1
        and None not in forms
    ]


def solve_chunk(
    job: Job,
    states: NDArray[Any],
    args: Sequence[Args],
    varying: Sequence[int],
    shared: dict[tuple[Any, ...], Recordings],
    abandoned: Event | None = None,
) -> tuple[list[Member], dict[type[Warning], str]]:
    """The members' results, and the first warning of each kind.

    Members share tapes if they differ only in the arguments that are inputs of a tape. `shared`
    holds these for all the chunks that run in one process.
    """
    warnings: dict[type[Warning], str] = {}
    members = []

    def warn(message: str, category: type[Warning]) -> None:
        warnings.setdefault(category, message)

    for y0, given in zip(states, args, strict=True):
        reached = [job.t0]

        def report(t: float, reached: list[float] = reached) -> None:
            reached[0] = t
            if abandoned is not None and abandoned.is_set():
                raise Abandoned

        key = tuple([_identity(x) for i, x in enumerate(given) if i not in varying])
        if len(shared) > MAX_GROUPS:
            shared.clear()
        recordings = shared.get(key) or shared.setdefault(key, job.recordings(varying))
        try:
            result, t_end, y_end = job.run(y0, given, report, recordings, warn)
        except Exception as error:
            message = f"{error!r} was raised after t={reached[0]!r}."
            members.append(Member(y0[:, None][:, :0], job.t0, y0, -1, message, raised=True))
        else:
            events = result["t_events"], result["y_events"]
            members.append(
                Member(result["y"], t_end, y_end, result["status"], result["message"], *events)
            )
    return members, warnings
