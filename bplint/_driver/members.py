"""Solves a chunk of an ensemble's members, in whatever thread or process it is sent to."""

import copy
from collections.abc import Callable, Sequence
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine.tapes import KEPT, Recordings
from . import lanes
from .groups import Args, Group
from .job import Job
from .loop import DriverLoop
from .progress import Report
from .sensitivities.loop import VariationalLoop, loop_for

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
    t_jumps: Any = None
    raised: bool = False
    slopes: Any = None  # with `sensitivity`: at those times, and then at `t_end`
    i_events: Any = None


class Arrivals(NamedTuple):
    """Members that the lanes have taken all the way."""

    places: NDArray[np.intp]  # in the chunk
    y: NDArray[Any]
    y_end: NDArray[Any]


class Solved(NamedTuple):
    """What comes back of a chunk."""

    arrivals: list[Arrivals]
    others: dict[int, Member]  # by their places in the chunk
    warnings: dict[type[Warning], str]  # the first of each kind


class Knowledge:
    """What the members of a group that run in one process have found out about `fun`."""

    def __init__(self, recordings: Recordings, writable: bool) -> None:
        self.recordings, self.writable = recordings, writable
        self.roads: list[lanes.Road] = []  # replaced, never changed, as other threads read it

    def for_one(self) -> Recordings:
        """A tape with a memory watches one member's container, and would miss another's latch."""
        return copy.copy(self.recordings) if self.writable else self.recordings

    def learn(self, recordings: Recordings) -> None:
        """Keep what `for_one` gave, if every call on those tapes is plainly free of writes."""
        if self.writable and not any(tape.memory for tape in recordings.tapes):
            self.recordings = recordings


class Abandoned(BaseException):
    """The caller has been interrupted, so the other threads stop too."""


def solve_chunk(
    job: Job,
    states: NDArray[Any],
    args: Sequence[Args],
    groups: Sequence[Group],
    shared: dict[int, Knowledge],
    error_state: dict[str, Any],
    abandoned: Event | None = None,
) -> Solved:
    """Solve each member, in lanes where that is possible.

    `shared` serves all the chunks that run in one process. `error_state` is the caller's
    `np.errstate`, which other threads and processes do not inherit.
    """
    chunk = _Chunk(job, states, args, abandoned)
    places: dict[int, list[int]] = {}
    if groups.count(groups[0]) == len(groups):
        places[groups[0].number] = list(range(len(groups)))
    else:
        for place, group in enumerate(groups):
            places.setdefault(group.number, []).append(place)
    with np.errstate(**error_state):
        for number, waiting in places.items():
            group = groups[waiting[0]]
            if len(shared) > MAX_GROUPS:
                shared.clear()
            known = shared.get(number)
            if known is None:
                known = Knowledge(job.recordings(group.inputs), group.writable)
                known = shared.setdefault(number, known)
            chunk.solve_group(waiting, known, group.in_lanes and lanes.admits(job))
    return chunk.solved


class _Chunk:
    def __init__(
        self, job: Job, states: NDArray[Any], args: Sequence[Args], abandoned: Event | None
    ) -> None:
        self.job, self.states, self.args, self.abandoned = job, states, args, abandoned
        self.solved = Solved([], {}, {})

    def warn(self, message: str, category: type[Warning]) -> None:
        self.solved.warnings.setdefault(category, message)

    def report(self, t: float) -> None:
        if self.abandoned is not None and self.abandoned.is_set():
            raise Abandoned

    def solve_group(self, waiting: list[int], known: Knowledge, in_lanes: bool) -> None:
        """Try the known roads, and let a member that starts on none of them scout for another.

        A scout that finds one takes it too, so that no result depends on who was first.
        """
        tried = set()
        while waiting:
            road = next((road for road in known.roads if road.graph not in tried), None)
            if road is None:
                place, scout = waiting[0], lanes.Scout(known.for_one(), known.writable)
                member = self.alone(self.job, self.states[place], place, known, scout)
                road = scout.road() if in_lanes else None
                if scout.is_misled:
                    known.recordings = self.job.recordings(known.recordings.varying)
                if road is None or road.graph in tried:
                    self.solved.others[waiting.pop(0)] = member
                    continue
                if all(road.graph is not other.graph for other in known.roads):
                    known.roads = [road, *known.roads[: KEPT - 1]]
            tried.add(road.graph)
            waiting = self.travel(road, np.array(waiting), known)

    def travel(self, road: lanes.Road, places: NDArray[np.intp], known: Knowledge) -> list[int]:
        """Solve the members that start on this road, and return the others."""
        job, args = self.job, list(map(self.args.__getitem__, places.tolist()))
        trip = lanes.travel(job, road, known.recordings, self.states[places], args, self.report)
        arrived = trip.fates == lanes.ARRIVED
        if arrived.all():
            self.solved.arrivals.append(Arrivals(places, trip.y, trip.y_end))
            return []
        self.solved.arrivals.append(Arrivals(places[arrived], trip.y[arrived], trip.y_end[arrived]))
        for place in places[trip.fates == lanes.REFUSED].tolist():
            self.solved.others[place] = self.alone(job, self.states[place], place, known)
        for i in np.flatnonzero(trip.fates == lanes.LEFT):
            place, stored = int(places[i]), trip.stored[i]
            rest = lanes.remainder(job, float(trip.t_end[i]), stored)
            member = self.alone(rest, trip.y_end[i], place, known)
            y = np.hstack([trip.y[i, :, :stored], member.y])
            self.solved.others[place] = member._replace(y=y)
        return places[trip.fates == lanes.ELSEWHERE].tolist()

    def alone(
        self,
        job: Job,
        y0: NDArray[Any],
        place: int,
        known: Knowledge,
        scout: lanes.Scout | None = None,
    ) -> Member:
        recordings, started = (scout.recordings, scout.start) if scout else (known.for_one(), None)
        args = self.args[place]
        member = solve_member(job, y0, args, recordings, self.warn, self.report, started)
        known.learn(recordings)
        return member


def solve_member(
    job: Job,
    y0: NDArray[Any],
    args: Args,
    recordings: Recordings,
    warn: Callable[[str, type[Warning]], None],
    report: Report,
    started: Callable[[DriverLoop], None] | None = None,
) -> Member:
    loop, raised = None, False
    try:
        loop = loop_for(job)(job, y0, args, recordings, warn)
        if started is not None:
            started(loop)
        result = loop.go(report)
    except Exception as error:
        message = f"{error!r} was raised after t={loop.run.t if loop else job.t0!r}."
        if loop is None:
            return _not_started(job, y0, message)
        result, raised = loop.result(), True
        result["message"] = message
    return Member(
        result["y"], loop.run.t, loop.state(), result["status"], result["message"],
        result["t_events"], result["y_events"], result.get("t_jumps"), raised,
        loop.all_slopes() if isinstance(loop, VariationalLoop) else None, result.get("i_events"),
    )  # fmt: skip


def _not_started(job: Job, y0: NDArray[Any], message: str) -> Member:
    assert job.t_eval is not None
    jumps_first = job.jumps is not None and job.t0 in job.jumps.timetable
    y = y0[:, None][:, : int(job.t0 in job.t_eval[:1] and not jumps_first)]
    no_roots = [np.empty(0) for _ in job.events or ()]
    no_jumps = job.jumps and [np.empty(0) for _ in job.jumps.actions]
    return Member(
        y, job.t0, y0, -1, message, no_roots, no_roots.copy(), no_jumps, raised=True,
        i_events=[none.astype(int) for none in no_roots],
    )  # fmt: skip
