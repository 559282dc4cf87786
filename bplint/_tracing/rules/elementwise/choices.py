"""Functions that choose, clip, round or sort."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ...values.primitives import constant, each, is_complex, join, lift, store, tape_of, traced
from ...values.traced import VARIES, Traced, plain
from .real import truth, where

MANY_DECIMALS = 6  # so many are meant to remove noise, and not to make steps


def _hold_order(a: Any, b: Any) -> None:
    """Make the tape hold only while each a stays below, at or above its b."""
    plain(a < b)
    plain(a <= b)


def argsort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    """The order at the point of recording, with a trace guard on each pair of neighbours."""
    x = lift(a)
    x = x.ravel() if axis is None else np.moveaxis(x, axis, -1)
    order = np.argsort(x.value, -1, kind, stable=stable)
    ranked = np.take_along_axis(x, order, -1)
    _hold_order(ranked[..., :-1], ranked[..., 1:])
    return order if axis is None else np.moveaxis(order, -1, axis)


def sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    return np.take_along_axis(lift(a), argsort(a, axis), axis)


def arg_extreme(sign: int, a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    x = sign * lift(a)
    index = np.argmax(x.value, axis, keepdims=True)
    _hold_order(x, x.ravel()[index] if axis is None else np.take_along_axis(x, index, axis))
    return index if keepdims else index.squeeze(axis)[()]


def quantile(
    a: Any,
    q: Any,
    axis: Any = None,
    *,
    method: Any = "linear",
    keepdims: bool = False,
    weights: Any = None,
) -> Any:
    """Every method interpolates between two ranks, which NumPy finds from the ranks themselves."""
    if np.ndim(q):
        options = {"method": method, "keepdims": keepdims, "weights": weights}
        return np.stack([quantile(a, share, axis, **options) for share in q])
    x = lift(a)
    axes = normalize_axis_tuple(range(x.ndim) if axis is None else axis, x.ndim)
    lines = np.moveaxis(x, axes, range(len(axes)))
    lines = lines.reshape(-1, *lines.shape[len(axes) :])
    order = argsort(lines, 0)
    ranked = np.take_along_axis(lines, order, 0)
    if weights is not None:
        weights = np.ravel(plain(weights))[order.reshape(len(order))]
    rank = np.quantile(np.arange(len(order)), plain(q), method=method, weights=weights)
    below, share = divmod(float(rank), 1)
    result = ranked[int(below)]
    if share:
        result = result + share * (ranked[int(below) + 1] - result)
    return result.reshape(np.sum(x.value, axis, keepdims=keepdims).shape)


def clip(
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    out: Any = None,
    min: Any = None,
    max: Any = None,
    dtype: Any = None,
    order: Any = None,
) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    result = lift(a) if low is None else np.maximum(lift(a), lift(low))
    result = result + 0 if high is None else np.minimum(result, lift(high))
    result = result if dtype is None else result.astype(dtype)
    return result if out is None else store(out, result)


def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(lift(condition), lift(choice), lift(default))
    return default


def piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    x = traced(tape_of(x, condlist, funclist), x)
    pieces = [f(x, *args, **kwargs) if callable(f) else f for f in funclist]
    conditions = list(condlist) if np.ndim(condlist) > x.ndim else [condlist]
    rest = pieces.pop() if len(pieces) > len(conditions) else 0.0
    # Of conditions that hold together, the last counts.
    return select(conditions[::-1], pieces[::-1], rest + np.zeros(x.shape))


def rounded(a: Any, decimals: int = 0) -> Any:
    x, scale = lift(a), 10.0 ** abs(decimals)
    if is_complex(x):
        return join(rounded(x.real, decimals), rounded(x.imag, decimals))
    if decimals >= MANY_DECIMALS and isinstance(x, Traced) and x.dependence & VARIES:
        x.tape.rounds = True
        if x.tape.reading.unrounded:
            return +x
    return np.rint(x * scale) / scale if decimals >= 0 else np.rint(x / scale) * scale


def isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    a, b = lift(a), lift(b)
    result = abs(a - b) <= atol + rtol * abs(b)
    if (known := constant(b)) is not None and np.isinf(known).any():
        result = np.where(np.isinf(known), a == b, result)
    return result | (np.isnan(a) & np.isnan(b)) if equal_nan else result


def nan_to_num(
    x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    z, largest = lift(x), np.finfo(float).max
    if is_complex(z):
        result = join(*(nan_to_num(part, True, nan, posinf, neginf) for part in (z.real, z.imag)))
    else:
        result = np.where(z > largest, largest if posinf is None else posinf, z)
        result = np.where(z < -largest, -largest if neginf is None else neginf, result)
        result = np.where(np.isnan(z), nan, result)
    return result if copy or not z.ndim else store(x, result)


def _by_truth(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda a: function(plain(truth(lift(a))))


FORMULAS: dict[str, Callable[..., Any]] = {
    "numpy.argsort": argsort,
    "numpy.sort": sort,
    "numpy.argmax": partial(arg_extreme, 1),
    "numpy.argmin": partial(arg_extreme, -1),
    "numpy.quantile": quantile,
    "numpy.percentile": lambda a, q, *args, **more: quantile(a, lift(q) / 100, *args, **more),
    "numpy.median": lambda a, *args, **kwargs: quantile(a, 0.5, *args, **kwargs),
    "numpy.nonzero": _by_truth(np.nonzero),
    "numpy.flatnonzero": _by_truth(np.flatnonzero),
    "numpy.argwhere": _by_truth(np.argwhere),
    "numpy.where": lambda test, *choices: where(test, *choices) if choices else np.nonzero(test),
    "numpy.select": select,
    "numpy.piecewise": piecewise,
    "numpy.clip": clip,
    **each(rounded, "numpy", "round around"),
    "numpy.fix": np.trunc,
    "numpy.isclose": isclose,
    "numpy.allclose": lambda *args, **kwargs: bool(np.all(isclose(*args, **kwargs))),
    "numpy.nan_to_num": nan_to_num,
}
