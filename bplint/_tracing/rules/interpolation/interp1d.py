"""scipy.interpolate.interp1d, of every kind and precision."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...values.primitives import lift
from .polynomials import (
    after,
    axis_first,
    expansions,
    piecewise,
    staircase,
    straight,
    to_axis,
    wide,
)


def interp1d(table: Any, x: Any) -> Any:
    """interp1d does not tell its kind, so that is read from its values inside the intervals."""
    x, knots = lift(x), table.x.astype(float)
    axis, widths = table.axis % table.y.ndim, np.diff(knots)
    given, real = axis_first(table.y, axis), widths > 0
    if not (widths >= 0).all() or not np.isfinite(knots).all() or np.isinf(given).any():
        raise ValueError("A table needs knots in order, and finite numbers.")

    def at(points: Any) -> Any:
        if not table.bounds_error:
            return axis_first(table(points), axis)
        # Where the table raises, the tape has NaN, and so the real function is asked.
        inside = points.clip(knots[0], knots[-1])
        values: Any = axis_first(table(inside), axis).astype(wide(given))
        values[(points < knots[0]) | (points > knots[-1])] = np.nan
        return values

    probes = (knots[:-1] + 0.3 * widths)[real]
    seen = at(probes)
    if _are_close(seen, given[:-1][real], 0) or _are_close(seen, given[1:][real], 0):
        return to_axis(staircase(at, x, _steps_of(table.x)), x, axis)

    offsets = (probes - knots[:-1][real]).reshape((-1,) + (1,) * (given.ndim - 1))
    margin = 1e-12 * np.nanmax(abs(given))
    # Differences may have been rounded to single precision, as the table is.
    exact = straight(knots, given.astype(wide(given)))
    rounding = (widths / np.where(real, np.diff(table.x), 1)).reshape(-1, *offsets.shape[1:])
    # Recent versions of SciPy divide both values by the width, and older ones their difference.
    for pieces in (straight(table.x, given), exact, exact * rounding):
        if _are_close(pieces[0, real] + pieces[1, real] * offsets, seen, margin):
            break
    else:
        knots, pieces = _recognised(knots, given, probes, seen, max(margin, _grain(seen)))
    outside = at(np.nextafter(knots[[0, -1]], [-math.inf, math.inf]))
    if isinstance(table.fill_value, str):
        outside = [None] * 2
    if real.all():
        return to_axis(piecewise(x, knots, pieces, *outside), x, axis)
    if not (real[0] and real[-1]):
        return to_axis(_with_jumps_at_its_ends(at, x, knots, pieces, outside), x, axis)
    below, above = outside
    return to_axis(piecewise(x, knots, pieces, below, above, _left_at(at, knots, given)), x, axis)


def _are_close(a: NDArray[Any], b: NDArray[Any], margin: float) -> bool:
    return bool(((abs(a - b) <= margin) | (np.isnan(a) & np.isnan(b))).all())


def _grain(values: NDArray[Any]) -> float:
    return float(4 * np.finfo(values.dtype).eps * abs(values).max())


def _steps_of(knots: NDArray[Any]) -> NDArray[np.float64]:
    """Wherever one of interp1d's step functions may jump, in the precision of its knots."""
    halves = knots / 2.0
    places = [knots, halves[1:] + halves[:-1]]
    if halves.dtype != float:
        places += [after(knots), np.nextafter(knots, -math.inf)]
    return np.concatenate(places, dtype=float)


def _recognised(
    knots: NDArray[Any], values: NDArray[Any], probes: NDArray[Any], seen: Any, margin: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The knots and pieces of the interpolating spline that has the values `seen`."""
    from scipy.interpolate import make_interp_spline

    # Degree 4 comes last, as older versions of SciPy refuse it.
    for degree in [k for k in (1, 2, 3, 5, 4) if k < len(knots)]:
        spline = make_interp_spline(knots, values, degree)
        if _are_close(spline(probes), seen, margin):
            return np.unique(spline.t), expansions(spline, np.unique(spline.t), degree, 0)
    raise ValueError("This interp1d is of an unknown kind.")


def _left_at(at: Callable[[Any], Any], knots: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """Which knots have the value that is given for them first, and not last."""
    seen, first, last = at(knots), knots.searchsorted(knots), knots.searchsorted(knots, "right") - 1
    is_nearer = abs(seen - values[first]) < abs(seen - values[last])
    return is_nearer.reshape(len(knots), -1).any(1)


def _with_jumps_at_its_ends(
    at: Callable[[Any], Any], x: Any, knots: NDArray[Any], pieces: NDArray[Any], outside: Any
) -> Any:
    below, above = outside
    if below is None:
        raise ValueError("An empty piece cannot be continued.")
    values, ends = np.concatenate([pieces[0], pieces[0, -1:] + pieces[1, -1:]]), at(knots[[0, -1]])
    inner = piecewise(x, knots, pieces, below, above, _left_at(at, knots, values))
    x = x[(..., *[None] * (pieces.ndim - 2))]
    return np.where(x == knots[0], ends[0], np.where(x == knots[-1], ends[1], inner))
