"""Splits a step where a function that can only be sampled may turn."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

Sampler = Callable[[NDArray[np.float64]], NDArray[np.float64]]  # gives a row for each time
DEGREE = 8
RESOLVED = 1e-5  # the error of a turning point enters the extreme value only squared
MAX_DEPTH = 14
MAX_PIECES = 2000

_POINTS = chebyshev.chebpts2(DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, DEGREE))


def may_vanish(values_at: Sampler, start: float, end: float) -> list[int]:
    """The elements of an array that move in this step, and do not keep well clear of zero."""
    values = values_at(_nodes(start, end))
    with np.errstate(all="ignore"):
        sizes = abs(_TO_COEFFICIENTS @ values)
        swing, tail = sizes[1:].sum(axis=0), sizes[-2:].sum(axis=0)
        is_clear = (tail < 0.01 * swing) & (sizes[0] > 1.01 * swing + 10 * tail)
        return np.flatnonzero(~(is_clear | (swing <= 1e-14 * sizes[0]))).tolist()


def _nodes(a: float, b: float) -> NDArray[np.float64]:
    times = (a + b) / 2 + (b - a) / 2 * _POINTS
    times[0], times[-1] = a, b
    return times


def sampled_turns(
    values_at: Sampler, noise_at: Sampler, start: float, end: float
) -> tuple[list[float], int]:
    """Times inside the step that separate its roots, and how many pieces were needed.

    The step is halved until a Chebyshev interpolant resolves each piece or keeps clear of zero,
    or until what is left is rounding noise, as in the gap between two bodies that move together.
    """
    turns: list[float] = []
    noise = 0.0
    pending, count = deque([(start, end, 0)]), 0
    while pending:
        a, b, depth = pending.popleft()
        count += 1
        middle, half = (a + b) / 2, (b - a) / 2
        times = _nodes(a, b)
        values = values_at(times)
        if count == 2:
            noise = sorted(noise_at(_nodes(start, end)[1::3]))[1]  # one may lie on a jump
        if not np.isfinite(values).all():
            turns += times.tolist()
            continue
        coefficients = _TO_COEFFICIENTS @ values
        sizes = abs(coefficients)
        swing, tail = sizes[1:].sum(), sizes[-2:].sum()
        if (tail < 0.01 * swing and sizes[0] > swing + 10 * tail) or swing <= 1e-14 * sizes[0]:
            turns.append(b)
        elif tail <= RESOLVED * swing or tail <= noise:
            slope = chebyshev.chebtrim(chebyshev.chebder(coefficients), 1e-13 * swing)
            if abs(slope[0]) <= abs(slope[1:]).sum():
                roots = chebyshev.chebroots(slope)
                turns += (middle + half * roots.real[abs(roots) < 1]).tolist()
            turns.append(b)
        elif depth < MAX_DEPTH and count + len(pending) < MAX_PIECES:
            pending += [(a, middle, depth + 1), (middle, b, depth + 1)]
        else:
            turns += times.tolist()
    return turns, count
