"""Piecewise polynomials on the tape. Every knot is a switch, until `thinning` drops some."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...values.primitives import SEARCH, apply, tabulated
from ..elementwise.real import SELECT
from .indexing import entries, window


def piecewise(
    x: Any, knots: NDArray[Any], pieces: NDArray[Any], below: Any, above: Any, left_at: Any = False
) -> Any:
    """pieces[j, i] multiplies (x - knots[i])^j between knots i and i + 1.

    `below` and `above` are the values outside the knots, or None to continue the end pieces. A knot
    belongs to the piece on its right, unless it is the last or is marked in `left_at`.
    """
    origins = knots[:-1]
    edges = knots.copy() if left_at is False else np.where(left_at, after(knots), knots)
    edges[-1] = after(knots[-1])
    first, last = int(below is None), len(knots) + (above is not None)
    if below is not None or above is not None:
        padded: Any = np.zeros((len(pieces), len(knots) + 1, *pieces.shape[2:]), wide(pieces))
        padded[:, 1:-1] = pieces
        padded[0, 0], padded[0, -1] = 0 if below is None else below, 0 if above is None else above
        origins, pieces = np.concatenate((knots[:1], knots))[first:last], padded[:, first:last]
    return polynomials(x, edges[first : last - 1], origins, pieces)


def after(knots: Any) -> Any:
    return np.nextafter(knots, math.inf)


def wide(values: NDArray[Any]) -> type:
    return complex if values.dtype.kind == "c" else float


def polynomials(x: Any, edges: NDArray[Any], origins: NDArray[Any], pieces: NDArray[Any]) -> Any:
    """Piece i holds from edges[i - 1] up to edges[i]."""
    near = window(x, edges)
    own = slice(near.start, near.stop and near.stop + 1)
    index, pieces = tabulated(SEARCH, x, edges[near]), pieces[:, own]
    result = entries(index, pieces[-1])
    if len(pieces) > 1:
        offset = x - entries(index, origins[own])
        if pieces.ndim > 2:
            offset = offset[(..., *[None] * (pieces.ndim - 2))]
        elif not np.isfinite(x.value).all():
            # The logarithm of zero may be looked up, and a constant piece stays constant there.
            offset = apply(SELECT, offset, 0.0, entries(index, np.asarray(pieces[1:].any(0))))
        for coefficients in pieces[-2::-1]:
            result = result * offset + entries(index, coefficients)
    return result


def staircase(function: Callable[[Any], Any], x: Any, knots: NDArray[Any]) -> Any:
    """A function that is constant between the knots, whichever side each of them belongs to."""
    edges = np.unique(np.concatenate([knots, after(knots)]))
    levels = function(np.append(np.nextafter(edges[0], -math.inf), edges))
    is_same = (levels[1:] == levels[:-1]) | (np.isnan(levels[1:]) & np.isnan(levels[:-1]))
    jumps = ~is_same.reshape(len(edges), -1).all(1)
    return polynomials(x, edges[jumps], edges, levels[None, np.append(True, jumps)])


def straight(knots: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    widths = (knots[1:] - knots[:-1]).reshape((-1,) + (1,) * (values.ndim - 1))
    # A knot given twice makes a jump, and a piece that is never used.
    return np.array([values[:-1], (values[1:] - values[:-1]) / np.where(widths, widths, 1)])


def axis_first(values: NDArray[Any], axis: int) -> NDArray[Any]:
    return np.moveaxis(values, axis, 0) if axis else values


def to_axis(result: Any, x: Any, axis: int) -> Any:
    """Put the axes of x where the table's own axis was."""
    if not (axis and x.ndim):
        return result
    return np.moveaxis(result, range(x.ndim), range(axis, axis + x.ndim))


def expansions(spline: Any, knots: NDArray[Any], degree: int, nu: int) -> NDArray[Any]:
    orders = range(min(nu, degree), degree + 1)
    pieces = np.array([spline(knots[:-1], k) / math.factorial(k - orders[0]) for k in orders])
    return pieces * (nu <= degree)
