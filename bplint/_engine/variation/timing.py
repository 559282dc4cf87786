"""The delay of an instant whose function steps, wraps round, or has no slope there."""

import math
from copy import copy

import numpy as np

from .directions import Differences, Function, Reals

WINDOW = 1e-6  # of a step, on either side of the root: too short to hold another
LEAST_WINDOW = 1e6  # spacings of time, which leave the delay six digits
SHRINKINGS = 12  # of a nudge by 8, until it keeps the root within the window
SUDDEN = 0.5  # of the change over the window: a jump has that much at one instant


def delays_by_bisection(
    differences: Differences,
    condition: Function,
    t: float,
    y: Reals,
    s: Reals,
    f: Reals,
    step: float,
) -> Reals | None:
    """From where the root lies when each direction is nudged one way and the other.

    None means that the function neither changes its sign at (t, y) nor jumps there.
    """
    window = max(WINDOW * step, LEAST_WINDOW * math.ulp(t))

    def value(delay: float, j: int, nudge: float) -> float:
        moved = differences.moved(condition, t + delay, y + delay * f, s[j], j, nudge)
        return float(np.ravel(moved)[0])

    first, last = value(-window, 0, 0), value(window, 0, 0)
    # One that keeps its sign, as a remainder does, is timed by its jump.
    level = 0 if first * last <= 0 else (first + last) / 2
    way = math.copysign(1, last - first)

    def is_past(x: float) -> bool:
        return way * (x - level) > 0 or x == level == last

    def root(j: int, nudge: float) -> float | None:
        low, high = -window, window
        if is_past(value(low, j, nudge)) or not is_past(value(high, j, nudge)):
            return None
        while high - low > math.ulp(abs(t) + window):
            middle = (low + high) / 2
            low, high = (low, middle) if is_past(value(middle, j, nudge)) else (middle, high)
        change = value(high + math.ulp(t), j, nudge) - value(low - math.ulp(t), j, nudge)
        return high if not level or abs(change) > SUDDEN * abs(last - first) else None

    delays = np.empty(len(s))
    # The state is often zero at a root, so its motion gives the scale of a nudge.
    for j, nudge in enumerate(copy(differences).ideal_nudges(abs(y) + abs(f) * step, s)):
        for _ in range(SHRINKINGS):
            later, earlier = root(j, nudge), root(j, -nudge)
            if later is not None and earlier is not None:
                delays[j] = (later - earlier) / (2 * nudge)
                break
            nudge /= 8
        else:
            return None
    return delays
