"""Finds where a function reaches zero without changing its sign, as `t % 12` and `abs(y)` do."""

import math
from collections.abc import Callable

from .crossing import Crossing
from .instant import Dense

WIDTH = 1e-10  # of a step: a function that doubles this soon on both sides of a dip is zero there
MAX_PROBES = 200  # enough to close in on neighbouring floats from both sides


def with_touches(
    function: Crossing,
    dense: Dense,
    points: list[float],
    values: list[float],
    dips: list[int],
    known: float,
) -> tuple[list[float], list[float], list[float]]:
    """The points and values, with the bottoms of the `dips` added, and those that are at zero.

    A touch at the time `known` has been reported.
    """

    def value_at(t: float) -> float:
        return function.value(t, dense(t))

    table = dict(zip(points, values, strict=True))
    touches: list[float] = []
    for i in dips:
        left, right = max(i - 1, 0), min(i + 1, len(points) - 1)
        sign = math.copysign(1, values[left] + values[right])
        t, value = _bottom(value_at, sign, [(points[k], values[k]) for k in (left, i, right)])
        table[t] = value
        dt = WIDTH * abs(points[-1] - points[0]) + 64 * math.ulp(t)
        if sign * value < 0 or any(abs(t - other) <= 4 * dt for other in (known, *touches[-1:])):
            continue
        if all(sign * value_at(t + way * dt) > 2 * abs(value) for way in (1, -1)):
            touches.append(t)
    points = sorted(table, reverse=points[-1] < points[0])
    return points, [table[t] for t in points], touches


def _bottom(
    value_at: Callable[[float], float], sign: float, bracket: list[tuple[float, float]]
) -> tuple[float, float]:
    """Halve the longer side of three points whose middle one is nearest to zero.

    This needs no smoothness. It ends early at a zero, and at a bottom that is flat.
    """
    (a, at_a), (m, at_m), (b, at_b) = bracket
    for _ in range(MAX_PROBES):
        if abs(a - m) > abs(b - m):
            a, at_a, b, at_b = b, at_b, a, at_a
        t = (m + b) / 2
        if t in (m, b) or not 0 < 2 * sign * at_m < max(sign * at_a, sign * at_b):
            break
        value = value_at(t)
        if sign * value < sign * at_m:
            a, at_a, m, at_m = m, at_m, t, value
        else:
            b, at_b = t, value
    return m, at_m
