"""Interpolation in tables. One tape serves all the pieces."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...values.primitives import constant, each, lift, tape_of, traced
from ...values.traced import plain
from .indexing import position, window
from .interp1d import interp1d
from .polynomials import (
    axis_first,
    expansions,
    piecewise,
    polynomials,
    staircase,
    straight,
    to_axis,
    wide,
)

LONGEST_BUILT = 1000  # knots of an interpolant through traced values, which takes a square matrix


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    x, knots, values = traced(tape_of(x, xp, fp, left, right), x), constant(xp), constant(fp)
    if period is not None:
        period = abs(period)
        knots = np.asarray(plain(xp), dtype=float) % period
        order = np.argsort(knots)
        order = np.concatenate([order[-1:], order, order[:1]])
        knots = knots[order] + period * np.r_[-1, np.zeros(len(knots)), 1]
        return interp(x % period, knots, lift(fp)[order])
    if knots is None or values is None:
        xp, fp = lift(xp), lift(fp)
        i = np.clip(position(xp, x, "right") - 1, 0, len(xp) - 2)
        result = fp[i] + (x - xp[i]) * ((fp[i + 1] - fp[i]) / (xp[i + 1] - xp[i]))
        result = np.where(x < xp[0], fp[0], np.where(x >= xp[-1], fp[-1], result))
    else:
        xp, result = knots, _through_constants(x, knots, values)
    result = result if left is None else np.where(x < xp[0], left, result)
    return result if right is None else np.where(x > xp[-1], right, result)


def _through_constants(x: Any, knots: NDArray[Any], values: NDArray[Any]) -> Any:
    if knots.shape != values.shape or not (knots[:-1] <= knots[1:]).all():
        raise ValueError("np.interp needs one value for each knot, and the knots in order.")
    near = window(x, knots)
    knots, values = knots[near].astype(float), values[near].astype(wide(values))
    if np.isinf(values).any():
        raise ValueError("A line through an infinite value is a convention.")
    pieces = np.zeros((2, len(knots) + 1), values.dtype)
    pieces[:, 1:-1], pieces[0, 0], pieces[0, -1] = straight(knots, values), values[0], values[-1]
    origins = np.concatenate((knots[:1], knots))
    if not math.isfinite(knots[-1] - knots[0]):
        # A piece that reaches to infinity is constant, with the value at its finite end.
        pieces[0, 1:-1] = np.where(knots[:-1] == -math.inf, values[1:], values[:-1])
        origins[np.isinf(origins)] = 0
    return polynomials(x, knots, origins, pieces)


def _extended(x: Any, knots: NDArray[Any], pieces: NDArray[Any], extrapolate: Any) -> Any:
    if extrapolate == "periodic":
        x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
    outside = None if extrapolate else np.nan
    return piecewise(x, knots, pieces, outside, outside)


def ppoly(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    x, spline = lift(x), spline.derivative(nu) if nu else spline
    if spline.x[0] > spline.x[-1]:
        raise x.tape.refuse("a piecewise polynomial with descending knots")
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    return to_axis(_extended(x, spline.x, spline.c[::-1], extrapolate), x, spline.axis)


def bpoly(spline: Any, *args: Any, **kwargs: Any) -> Any:
    from scipy.interpolate import PPoly

    return ppoly(PPoly.from_bernstein_basis(spline), *args, **kwargs)


def bspline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    x, knots = lift(x), np.unique(spline.t[spline.k : len(spline.t) - spline.k])
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate

    def at(points: Any, nu: int = nu, extrapolate: Any = extrapolate) -> Any:
        return axis_first(spline(points, nu, extrapolate), spline.axis)

    if nu >= spline.k and extrapolate != "periodic":
        return to_axis(staircase(at, x, knots), x, spline.axis)
    if spline.k and spline.t[-spline.k - 2] == knots[-1]:
        raise ValueError("The last piece of this spline is empty.")
    pieces = expansions(partial(at, extrapolate=True), knots, spline.k, nu)
    return to_axis(_extended(x, knots, pieces, extrapolate), x, spline.axis)


def _fitpack(spline: Any, x: Any, knots: NDArray[Any], degree: int, nu: int, ext: Any) -> Any:
    outside: Any
    if ext in (3, "const") and nu:
        # FITPACK holds only the spline itself constant, and continues its derivatives.
        outside = [None, None]
    elif ext in (3, "const"):
        outside = spline(knots[[0, -1]], nu)
    elif ext in (0, "extrapolate"):
        outside = [None, None]
    else:
        outside = [0, 0] if ext in (1, "zeros") else [np.nan, np.nan]
    return piecewise(lift(x), knots, expansions(spline, knots, degree, nu), *outside)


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


def regular_grid(table: Any, xi: Any, method: str | None = None) -> Any:
    """Multilinear interpolation in the cell that holds the point, or its nearest corner."""
    tape = tape_of(xi)
    method = method or table.method
    if method not in ("linear", "nearest"):
        raise tape.refuse(f"RegularGridInterpolator with method={method!r}")
    points = np.stack(np.broadcast_arrays(*xi), -1) if type(xi) is tuple else lift(xi)
    points = traced(tape, points)
    if points.ndim == 1 and type(xi) is not tuple:
        points = points.reshape(-1, len(table.grid))
    trailing = (..., *[None] * (table.values.ndim - len(table.grid)))
    corners: list[tuple[tuple[Any, ...], Any]] = [((), 1.0)]
    inside: Any = True
    for axis, grid in enumerate(table.grid):
        x = points[..., axis]
        grid = grid.astype(float)
        i = np.clip(position(grid, x, "right") - 1, 0, len(grid) - 2)
        share = (x - grid[i]) / (grid[i + 1] - grid[i])
        inside = (x >= grid[0]) & (x <= grid[-1]) & inside
        if method == "nearest":
            corners = [((*index, i + plain(share > 0.5)), 1.0 + 0 * x) for index, _ in corners]
            continue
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
