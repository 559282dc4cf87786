"""Timing, and the time at which a solver reaches a given error."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from paper_experiments.report import Report

CAP = 2.0  # seconds: a solver that needs longer is not tried at tighter tolerances


class Point(NamedTuple):
    tolerance: float
    error: float
    seconds: float


def timed(call: Callable[[], Any], budget: float = 0.15) -> tuple[float, Any]:
    """The best wall time of as many calls as fit into the budget, and the result."""
    best, spent = math.inf, 0.0
    while spent < budget:
        start = time.perf_counter()
        result = call()
        seconds = time.perf_counter() - start
        best, spent = min(best, seconds), spent + seconds
    return best, result


def ladder(
    prepare: Callable[[float], Callable[[], Any]],
    error_of: Callable[[Any], float],
    tolerances: Iterable[float],
    enough: float = 0,
) -> list[Point]:
    """Tighten the tolerance until the error is small enough or a run passes the cap."""
    points = []
    for tolerance in tolerances:
        seconds, result = timed(prepare(tolerance))
        with np.errstate(all="ignore"):
            error = math.nan if result is None else error_of(result)
        if math.isfinite(error):
            points.append(Point(tolerance, max(error, 1e-17), seconds))
        if seconds > CAP or error < enough:
            break
    return points


def time_at(points: Sequence[Point], error: float) -> float:
    """The least time that gives this error, interpolated in logarithms. NaN if none does."""
    times = [point.seconds for point in points if point.error <= error]
    for a, b in pairwise(points):
        if a.error > error >= b.error:
            share = math.log(a.error / error) / math.log(a.error / b.error)
            times.append(a.seconds * (b.seconds / a.seconds) ** share)
    return min(times, default=math.nan)


def figure(value: float) -> str:
    """Two or three digits, or a dash for what was not reached."""
    if not math.isfinite(value):
        return "–"
    return f"{value:.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2g}"


def table(report: Report, name: str, header: Sequence[str], rows: list[list[str]]) -> None:
    report.table(name, header, rows)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
