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


def _to_powers(size: int) -> NDArray[np.float64]:
    """Column k holds the Chebyshev polynomial T_k(2θ - 1) in powers of θ."""
    columns = np.eye(size + 1)
    columns[:2, 1] = -1, 2
    for k in range(2, size):
        last = columns[:, k - 1]
        columns[:, k] = 4 * np.roll(last, 1) - 2 * last - columns[:, k - 2]
    return columns[:size, :size]


def _pieces(solution: Any, knots: NDArray[np.float64]) -> NDArray[Any] | None:
    """The polynomials between these knots, or None if the solution is something else there."""
    starts, widths = knots[:-1, None], np.diff(knots)[:, None]
    times = starts + widths * (chebpts1(POINTS) + 1) / 2
    values = solution(times.ravel()).T.reshape(*times.shape, -1)
    if not np.diff(times).all():
        return None
    # In a short step the times are rounded, so each step has its own matrix.
    basis = chebvander(2 * (times - starts) / widths - 1, POINTS - 1)
    modes = np.linalg.solve(basis, values)
    matters = (abs(modes) > 1e-14 * abs(values).max(1, keepdims=True)).any((0, 2))
    size = 1 + np.flatnonzero(matters).max(initial=0)
    if size == POINTS:
        return None
    pieces = _to_powers(size) @ modes[:, :size] / (widths ** np.arange(size))[..., None]
    return pieces.swapaxes(0, 1)


def ode_solution(solution: Any, t: Any) -> Any:
    t, knots = lift(t), np.sort(solution.ts)
    if not t.ndim and len(solution(knots[0])) <= MOST_COMPONENTS:
        first = STEPS * position(knots[STEPS:-1:STEPS], t, "right")
        knots = knots[first : first + STEPS + 1]
        if (pieces := _pieces(solution, knots)) is not None:
            return piecewise(t, knots, pieces, None, None)
    return opaque(t.tape, solution, "a dense output", (stopping_at(knots, t),), {})


METHODS: dict[str, Callable[..., Any]] = {"scipy.integrate.OdeSolution.__call__": ode_solution}
