"""Splits a step where a function that can only be sampled may turn."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

DEGREE = 8
RESOLVED = 1e-5  # the error of a turning point enters the extreme value only squared
MAX_DEPTH = 14
MAX_PIECES = 2000

_POINTS = chebyshev.chebpts2(DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, DEGREE))


def sampled_turns(
    values_at: Callable[[NDArray[np.float64]], NDArray[np.float64]], start: float, end: float
) -> tuple[list[float], int]:
    """Times inside the step that separate its roots, and how many pieces were needed.

    The step is halved until a Chebyshev interpolant resolves each piece or keeps clear of zero.
    """
    turns: list[float] = []
    pending, count = deque([(start, end, 0)]), 0
    while pending:
        a, b, depth = pending.popleft()
        count += 1
        middle, half = (a + b) / 2, (b - a) / 2
        times = middle + half * _POINTS
        times[0], times[-1] = a, b
        values = values_at(times)
        if not np.isfinite(values).all():
            turns += times.tolist()
            continue
        coefficients = _TO_COEFFICIENTS @ values
        sizes = abs(coefficients)
        swing, tail = sizes[1:].sum(), sizes[-2:].sum()
        if tail < 0.01 * swing and sizes[0] > swing + 10 * tail or swing <= 1e-14 * sizes[0]:
            turns.append(b)
        elif tail <= RESOLVED * swing:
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
