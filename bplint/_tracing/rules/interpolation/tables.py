"""Interpolation in tables. Every knot is a switch, and one tape serves all the pieces."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...values.primitives import (
    LOOKUP,
    SEARCH,
    constant,
    each,
    join,
    lift,
    tabulated,
    tape_of,
    traced,
)
from ...values.traced import plain

LONGEST_BUILT = 1000  # knots of an interpolant through traced values, which takes a square matrix


def count_knots(knots: Any, x: Any, side: str = "right") -> Any:
    """np.searchsorted as a traced number."""
    known = constant(knots)
    x = traced(tape_of(knots, x), x)
    if known is None:
        is_passed = np.less_equal if side == "right" else np.less
        return is_passed(lift(knots), x[..., None]).sum(-1)
    if side == "right":
        return tabulated(SEARCH, x, known.astype(float))
    return len(known) - tabulated(SEARCH, -x, -known[::-1].astype(float))


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    return plain(count_knots(a, v, side)).astype(np.intp)


def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    bins, side = lift(bins), "left" if right else "right"
    if bins[0] <= bins[-1]:
        return searchsorted(bins, x, side)
    return len(bins) - searchsorted(bins[::-1], x, side)


def _look_up(index: Any, table: NDArray[Any]) -> Any:
    if table.ndim > 1:
        return np.stack([_look_up(index, column) for column in table.swapaxes(0, 1)], index.ndim)
    if table.dtype.kind == "c":
        return join(_look_up(index, table.real), _look_up(index, table.imag))
    return tabulated(LOOKUP, index, table)


def piecewise(x: Any, knots: NDArray[Any], pieces: NDArray[Any], below: Any, above: Any) -> Any:
    """pieces[j, i] multiplies (x - knots[i])^j between knots i and i + 1.

    `below` and `above` are the values outside the knots, or None to continue the end pieces.
    """
    edges, origins = knots[1:-1], knots[:-1]
    if below is not None or above is not None:
        # A constant piece is added at each end that needs one. The last knot itself is inside.
        first, last = int(below is None), len(knots) + (above is not None)
        padded = np.zeros((len(pieces), len(knots) + 1, *pieces.shape[2:]), (0.0 * pieces).dtype)
        padded[:, 1:-1] = pieces
        padded[0, 0], padded[0, -1] = 0 if below is None else below, 0 if above is None else above
        beyond = math.nextafter(knots[-1], math.inf)
        edges = np.concatenate((knots[:-1], [beyond]))[first : last - 1]
        origins, pieces = np.concatenate((knots[:1], knots))[first:last], padded[:, first:last]
    index = tabulated(SEARCH, x, edges)
    offset = x - _look_up(index, origins)
    if pieces.ndim > 2:
        offset = offset[(..., *[None] * (pieces.ndim - 2))]
    result = _look_up(index, pieces[-1])
    for coefficients in pieces[-2::-1]:
        result = result * offset + _look_up(index, coefficients)
    return result


def _straight(knots: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    widths = (knots[1:] - knots[:-1]).reshape((-1,) + (1,) * (values.ndim - 1))
    # A knot given twice makes a jump, and a piece that is never used.
    return np.array([values[:-1], (values[1:] - values[:-1]) / np.where(widths, widths, 1)])


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    x, knots, values = traced(tape_of(x, xp, fp), x), constant(xp), constant(fp)
    if period is not None:
        knots = np.asarray(plain(xp), dtype=float) % period
        order = np.argsort(knots)
        order = np.concatenate([order[-1:], order, order[:1]])
        knots = knots[order] + period * np.r_[-1, np.zeros(len(knots)), 1]
        return interp(x % period, knots, lift(fp)[order])
    if knots is not None and values is not None and len(knots) > 1:
        knots, values = knots.astype(float), values + 0.0
        below, above = values[0] if left is None else left, values[-1] if right is None else right
        return piecewise(x, knots, _straight(knots, values), *plain((below, above)))
    xp, fp = lift(xp), lift(fp)
    i = np.clip(searchsorted(xp, x, "right") - 1, 0, len(xp) - 2)
    inside = fp[i] + (x - xp[i]) * ((fp[i + 1] - fp[i]) / (xp[i + 1] - xp[i]))
    inside = np.where(x < xp[0], fp[0] if left is None else left, inside)
    return np.where(x > xp[-1], fp[-1] if right is None else right, inside)


def _axis_first(values: NDArray[Any], axis: int) -> NDArray[Any]:
    return np.moveaxis(values, axis, 0) if axis else values


def _to_axis(result: Any, x: Any, axis: int) -> Any:
    """Put the axes of x where the table's own axis was."""
    if not (axis and x.ndim):
        return result
    return np.moveaxis(result, range(x.ndim), range(axis, axis + x.ndim))


def _extended(x: Any, knots: NDArray[Any], pieces: NDArray[Any], extrapolate: Any) -> Any:
    if extrapolate == "periodic":
        x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
    outside = None if extrapolate else np.nan
    return piecewise(x, knots, pieces, outside, outside)


def _expansions(spline: Any, knots: NDArray[Any], degree: int, nu: int) -> NDArray[Any]:
    orders = range(min(nu, degree), degree + 1)
    pieces = np.array([spline(knots[:-1], k) / math.factorial(k - orders[0]) for k in orders])
    return pieces * (nu <= degree)


def ppoly(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    x, spline = lift(x), spline.derivative(nu) if nu else spline
    if spline.x[0] > spline.x[-1]:
        raise x.tape.refuse("a piecewise polynomial with descending knots")
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    return _to_axis(_extended(x, spline.x, spline.c[::-1], extrapolate), x, spline.axis)


def bpoly(spline: Any, *args: Any, **kwargs: Any) -> Any:
    from scipy.interpolate import PPoly

    return ppoly(PPoly.from_bernstein_basis(spline), *args, **kwargs)


def bspline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    x, knots = lift(x), np.unique(spline.t[spline.k : len(spline.t) - spline.k])
    pieces = _expansions(lambda x, k: _axis_first(spline(x, k), spline.axis), knots, spline.k, nu)
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    return _to_axis(_extended(x, knots, pieces, extrapolate), x, spline.axis)


def _fitpack(spline: Any, x: Any, knots: NDArray[Any], degree: int, nu: int, ext: Any) -> Any:
    if ext in (3, "const"):
        outside = spline(knots[[0, -1]], nu)
    elif ext in (0, "extrapolate"):
        outside = [None, None]
    else:
        outside = [0, 0] if ext in (1, "zeros") else [np.nan, np.nan]
    return piecewise(lift(x), knots, _expansions(spline, knots, degree, nu), *outside)


def univariate_spline(spline: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    knots = spline.get_knots()
    degree = len(spline.get_coeffs()) - len(knots) + 1
    return _fitpack(spline, x, np.unique(knots), degree, nu, spline.ext if ext is None else ext)


def splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    from scipy import interpolate

    t, c, k = tck = plain(getattr(tck, "tck", tck))
    if np.ndim(c) > 1:
        return [splev(x, (t, row, k), der, ext) for row in c]
    knots = np.unique(t[k : len(t) - k])
    return _fitpack(lambda x, nu: interpolate.splev(x, tck, nu), x, knots, k, der, ext)


def interp1d(table: Any, x: Any) -> Any:
    """interp1d does not tell its kind, so that is read from its values inside the intervals."""
    x, knots = lift(x), table.x.astype(float)
    axis = table.axis % table.y.ndim
    values = _axis_first(table.y, axis) + 0.0

    def at(points: Any) -> Any:
        return _axis_first(table(points), axis)

    probes = knots[:-1] + 0.3 * (knots[1:] - knots[:-1])
    # Far from zero, as with dates, the probes are themselves rounded.
    rounding = 1e-15 * max(-knots[0], knots[-1]) / (knots[-1] - knots[0]) * len(knots)
    seen, margin = at(probes), (1e-12 + 4 * rounding) * abs(values).max()
    if abs(seen - (0.7 * values[:-1] + 0.3 * values[1:])).max() <= margin:
        pieces = _straight(knots, values)
    elif (seen == values[:-1]).all() or (seen == values[1:]).all():
        middles = (knots[:-1] + knots[1:]) / 2
        if (at(probes + 0.8 * (middles - knots[:-1])) != seen).any():
            knots, seen = np.concatenate([knots[:1], middles, knots[-1:]]), values
        pieces = seen[None]
    else:
        from scipy.interpolate import make_interp_spline

        for degree in range(min(5, len(knots) - 1), 1, -1):
            spline = make_interp_spline(knots, values, degree)
            if abs(spline(probes) - seen).max() <= margin:
                break
        else:
            raise x.tape.refuse("an interp1d of unknown kind")
        knots = np.unique(spline.t)
        pieces = _expansions(spline, knots, degree, 0)

    outside: Any = [np.nan] * 2
    if isinstance(table.fill_value, str) and len(pieces) > 1:
        outside = [None] * 2
    elif not table.bounds_error:
        outside = at(2 * knots[[0, -1]] - knots[[-1, 0]])
    return _to_axis(piecewise(x, knots, pieces, *outside), x, axis)


def regular_grid(table: Any, xi: Any, method: str | None = None) -> Any:
    """Multilinear interpolation in the cell that holds the point."""
    tape = tape_of(xi)
    if (method or table.method) != "linear":
        raise tape.refuse(f"RegularGridInterpolator with method={method or table.method!r}")
    points = np.stack(np.broadcast_arrays(*xi), -1) if type(xi) is tuple else lift(xi)
    points = traced(tape, points)
    if points.ndim == 1 and type(xi) is not tuple:
        points = points.reshape(-1, len(table.grid))
    trailing = (..., *[None] * (table.values.ndim - len(table.grid)))
    corners: list[tuple[tuple[Any, ...], Any]] = [((), 1.0)]
    inside: Any = True
    for axis, grid in enumerate(table.grid):
        x = points[..., axis]
        i = np.clip(searchsorted(grid, x, "right") - 1, 0, len(grid) - 2)
        share = (x - grid[i]) / (grid[i + 1] - grid[i])
        inside = (x >= grid[0]) & (x <= grid[-1]) & inside
        corners = [
            ((*index, i + upper), weight * (share if upper else 1 - share))
            for index, weight in corners
            for upper in (0, 1)
        ]
    result = sum(weight[trailing] * table.values[index] for index, weight in corners)
    outside = np.nan if table.bounds_error else table.fill_value
    return result if outside is None else np.where(inside[trailing], result, outside)


def interpn(points: Any, values: Any, xi: Any, *args: Any, **kwargs: Any) -> Any:
    from scipy.interpolate import RegularGridInterpolator

    return regular_grid(RegularGridInterpolator(*plain((points, values)), *args, **kwargs), xi)


def bivariate_spline(
    spline: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True
) -> Any:
    from scipy.interpolate import BSpline

    tape, bases = tape_of(x, y), []
    for knots, degree, points, nu in zip(
        spline.get_knots(), spline.degrees, (x, y), (dx, dy), strict=True
    ):
        basis = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
        inside = np.clip(traced(tape, points), knots[0], knots[-1])
        bases.append(bspline(basis, traced(tape, inside), nu))
    first, second = bases
    first = first @ spline.get_coeffs().reshape(first.shape[-1], -1)
    return np.atleast_2d(first) @ np.atleast_2d(second).T if grid else (first * second).sum(-1)


class Interpolant:
    """An interpolant that `fun` builds through traced values. It is linear in them."""

    def __init__(self, build: Any, x: Any, y: Any, *args: Any, **kwargs: Any) -> None:
        self.values, (knots, args, kwargs) = lift(y).copy(), plain((x, args, kwargs))
        if self.values.ndim != 1 or len(knots) > LONGEST_BUILT:
            raise tape_of(y).refuse("an interpolant through many traced values")
        self.through_zeros = build(knots, np.zeros(len(knots)), *args, **kwargs)
        self.through_units = build(knots, np.eye(len(knots)), *args, **(kwargs | {"axis": 0}))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        call = self.values.tape.rules.call
        offset = call(self.through_zeros.__call__, args, kwargs)
        weights = call(self.through_units.__call__, args, kwargs) - offset[..., None]
        return weights @ self.values + offset


FORMULAS: dict[str, Callable[..., Any]] = {
    "numpy.searchsorted": searchsorted,
    "numpy.digitize": digitize,
    "numpy.interp": interp,
    "scipy.interpolate.splev": splev,
    "scipy.interpolate.interpn": interpn,
}

WRAPPERS = each(Interpolant, "scipy.interpolate", "interp1d CubicSpline make_interp_spline")

METHODS: dict[str, Callable[..., Any]] = {
    "scipy.interpolate.PPoly.__call__": ppoly,
    "scipy.interpolate.BPoly.__call__": bpoly,
    "scipy.interpolate.BSpline.__call__": bspline,
    "scipy.interpolate.UnivariateSpline.__call__": univariate_spline,
    "scipy.interpolate.BivariateSpline.__call__": bivariate_spline,
    "scipy.interpolate.BivariateSpline.ev": partial(bivariate_spline, grid=False),
    "scipy.interpolate.interp1d.__call__": interp1d,
    "scipy.interpolate.RegularGridInterpolator.__call__": regular_grid,
}
