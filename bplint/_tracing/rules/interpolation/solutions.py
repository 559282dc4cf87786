"""The dense output of an earlier solve, as an adjoint or a delay equation reads it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import NDArray

from ...values.primitives import lift
from ..forcing import opaque, stopping_at
from .indexing import position
from .polynomials import piecewise

POINTS = 15  # in each step: enough to recognise LSODA's polynomials, of degree up to 12
STEPS = 64  # on one tape, so that a short solve does not pay for a long solution
MOST_COMPONENTS = 32
MOST_COMPARED = 1000  # components, of which the samples are searched for needless knots
ROUNDING = 1e-13  # of a component's size


def _to_powers(size: int) -> NDArray[np.float64]:
    """Column k holds the Chebyshev polynomial T_k(2θ - 1) in powers of θ."""
    columns = np.eye(size + 1)
    columns[:2, 1] = -1, 2
    for k in range(2, size):
        last = columns[:, k - 1]
        columns[:, k] = 4 * np.roll(last, 1) - 2 * last - columns[:, k - 2]
    return columns[:size, :size]


def _samples(solution: Any, knots: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The times and the values, by step, point and component."""
    times = knots[:-1, None] + np.diff(knots)[:, None] * (chebpts1(POINTS) + 1) / 2
    return times, solution(times.ravel()).T.reshape(*times.shape, -1)


def _needed(
    knots: NDArray[np.float64], times: NDArray[Any], values: NDArray[Any]
) -> NDArray[np.float64]:
    """The knots without those across which one polynomial serves to rounding.

    Otherwise each stage of a delay equation would stop at all the knots of those before it.
    """
    kept, due, pause = [0], 1, 1
    for k in range(1, len(knots) - 1):
        first = kept[-1]
        if k >= due:
            shares = (times[first : k + 1].ravel() - knots[first]) / (knots[k + 1] - knots[first])
            basis = np.linalg.qr(chebvander(2 * shares - 1, POINTS - 3))[0]
            given = values[first : k + 1].reshape(len(shares), -1)
            if (abs(given - basis @ (basis.T @ given)) <= ROUNDING * abs(given).max(0)).all():
                pause = 1
                continue
            # Among steps that are all needed, a trial at each would double the cost.
            due, pause = k + pause // 2, 2 * pause
        kept.append(k)
    return knots[[*kept, -1]]


def _pieces(
    knots: NDArray[np.float64], times: NDArray[Any], values: NDArray[Any]
) -> NDArray[Any] | None:
    """The polynomials between these knots, or None if the solution is something else there."""
    starts, widths = knots[:-1, None], np.diff(knots)[:, None]
    if not np.diff(times).all():
        return None
    # In a short step the times are rounded, so each step has its own matrix.
    basis = chebvander(2 * (times - starts) / widths - 1, POINTS - 1)
    modes = np.linalg.solve(basis, values)
    matters = (abs(modes) > ROUNDING * abs(values).max(1, keepdims=True)).any((0, 2))
    size = 1 + np.flatnonzero(matters).max(initial=0)
    if size == POINTS:
        return None
    pieces = _to_powers(size) @ modes[:, :size] / (widths ** np.arange(size))[..., None]
    return pieces.swapaxes(0, 1)


def ode_solution(solution: Any, t: Any) -> Any:
    if hasattr(solution, "flat"):  # ours, for a state that is not a vector
        return ode_solution(solution.flat, t).reshape(solution.shape + lift(t).shape)
    t, knots = lift(t), np.sort(solution.ts)
    size = len(solution(knots[0]))
    is_small = not t.ndim and size <= MOST_COMPONENTS
    if is_small:
        first = STEPS * position(knots[STEPS:-1:STEPS], t, "right")
        knots = knots[first : first + STEPS + 1]
    if size <= MOST_COMPARED and len(knots) <= STEPS + 1 and np.diff(knots).all():
        samples = _samples(solution, knots)
        if len(needed := _needed(knots, *samples)) < len(knots):
            knots, samples = needed, _samples(solution, needed)
        if is_small and (pieces := _pieces(knots, *samples)) is not None:
            return piecewise(t, knots, pieces, None, None)
    return opaque(t.tape, solution, "a dense output", (stopping_at(knots, t),), {})


METHODS: dict[str, Callable[..., Any]] = {"scipy.integrate.OdeSolution.__call__": ode_solution}
