"""Sums, products and extrema along axes, and the functions that choose or sort."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..array import wrap
from ..primitives import is_complex, join, lift, sums, tape_of, traced
from ..traced import plain
from .complex import squared_modulus
from .real import truth, where


def _rows(x: Any, axis: Any, keepdims: bool) -> tuple[Any, tuple[int, ...]]:
    """The nodes with one row for each result, and the shape of the results."""
    nodes = x.indices
    if axis is None:
        return nodes.reshape(1, -1), (1,) * nodes.ndim if keepdims else ()
    axes = normalize_axis_tuple(axis, nodes.ndim)
    kept = [i for i in range(nodes.ndim) if i not in axes]
    shape = tuple(1 if i in axes else n for i, n in enumerate(nodes.shape) if keepdims or i in kept)
    length = math.prod(nodes.shape[i] for i in axes)
    return nodes.transpose(*kept, *axes).reshape(math.prod(shape), length), shape


def total(
    a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    x = lift(a) if where is True else np.where(where, a, 0.0)
    rows, shape = _rows(x, axis, keepdims)
    if rows.shape[1] == 1:
        return wrap(x.tape, rows.reshape(shape).copy())
    starts = np.arange(len(rows) + 1.0) * rows.shape[1]
    return wrap(x.tape, sums(x.tape, starts, rows, np.ones(rows.size)).reshape(shape))


def fold(ufunc: np.ufunc, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    """Reduce in pairs, so that Python loops only over the logarithm of the length."""
    x = lift(a)
    rows, shape = _rows(x, axis, keepdims)
    if rows.shape[1] == 0:
        return ufunc.reduce(x.value, axis, keepdims=keepdims)
    x = x.like(rows)
    while (length := x.shape[1]) > 1:
        pairs = ufunc(x[:, 0 : length - 1 : 2], x[:, 1::2])
        x = np.concatenate([pairs, x[:, -1:]], axis=1) if length % 2 else pairs
    return x.reshape(shape).copy()


def scan(ufunc: np.ufunc, a: Any, axis: int | None = None, dtype: Any = None) -> Any:
    """Running results, in a linear number of operations and a logarithmic depth."""
    x = lift(a)
    x = x.ravel() if axis is None else np.swapaxes(x, axis, 0)
    result = wrap(x.tape, x.nodes.copy()) if ufunc is np.add else x.copy()
    if len(result) > 1:
        result[1::2] = scan(ufunc, ufunc(result[:-1:2], result[1::2]), 0)
        result[2::2] = ufunc(result[1:-1:2], result[2::2])
    return result if axis is None else np.swapaxes(result, axis, 0)


def mean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    x = lift(a)
    result = total(x, axis, keepdims=keepdims)
    return result / (x.size // result.size)


def variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    x = lift(a)
    squares = total(squared_modulus(x - mean(x, axis, keepdims=True)), axis, keepdims=keepdims)
    return squares / (x.size // squares.size - ddof)


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, **_: Any) -> Any:
    x = lift(x)
    of_vectors = np.size(axis) == 1 and (axis is not None or x.ndim == 1)
    if ord is None or ord == (2 if of_vectors else "fro"):
        return np.sqrt(total(squared_modulus(x), axis, keepdims=keepdims))
    if not of_vectors or ord == 0:
        raise x.tape.refuse(f"a norm with ord={ord!r}")
    if math.isinf(ord):
        return fold(np.maximum if ord > 0 else np.minimum, abs(x), axis, keepdims=keepdims)
    return total(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def add_at(sign: int, a: Any, indices: Any, b: Any) -> None:
    """np.add.at and np.subtract.at, where an index may come up many times."""
    places = np.arange(a.size).reshape(a.shape)[plain(indices)]
    change = bincount(np.ravel(places), np.broadcast_to(b, np.shape(places)).ravel(), a.size)
    a += sign * change.reshape(a.shape)


def bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    x, weights = plain(x), lift(weights)
    if not hasattr(weights, "tape"):
        return np.bincount(x, weights, minlength)
    starts = np.concatenate([[0], np.cumsum(np.bincount(x, minlength=minlength))])
    nodes = weights.nodes[np.argsort(x, kind="stable")]
    return wrap(weights.tape, sums(weights.tape, starts, nodes, np.ones(len(nodes))))


def argsort(a: Any, axis: int | None = -1, kind: Any = None, **_: Any) -> Any:
    """The order at the point of recording, held by a comparison of each pair of neighbours."""
    x = lift(a)
    x = x.ravel() if axis is None else np.moveaxis(x, axis, -1)
    order = np.argsort(x.value, axis=-1, kind="stable")
    ranked = np.take_along_axis(x, order, -1)
    plain(ranked[..., :-1] < ranked[..., 1:])
    plain(ranked[..., :-1] <= ranked[..., 1:])
    return order if axis is None else np.moveaxis(order, -1, axis)


def sort(a: Any, axis: int | None = -1, kind: Any = None, **_: Any) -> Any:
    return np.take_along_axis(lift(a), argsort(a, axis), axis)


def arg_extreme(sign: int, a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    x = sign * lift(a)
    index = np.argmax(x.value, axis, keepdims=True)
    best = x.ravel()[index] if axis is None else np.take_along_axis(x, index, axis)
    plain(x < best)
    plain(x <= best)
    return index if keepdims else index.squeeze(axis)[()]


def median(a: Any, axis: int | None = None) -> Any:
    ranked = np.moveaxis(sort(a, axis), axis or 0, 0)
    return (ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2


def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    result = lift(a) if low is None else np.maximum(lift(a), lift(low))
    return result + 0 if high is None else np.minimum(result, lift(high))


def choose_where(condition: Any, *choices: Any) -> Any:
    return where(condition, *choices) if choices else np.nonzero(condition)


def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(lift(condition), lift(choice), default)
    return default


def piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    x = traced(tape_of(x, condlist, funclist), x)
    pieces = [f(x, *args, **kwargs) if callable(f) else f for f in funclist]
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    rest = pieces.pop() if len(pieces) > len(conditions) else 0.0
    return select(conditions[::-1], pieces[::-1], rest + 0 * x)


def rounded(a: Any, decimals: int = 0) -> Any:
    return np.rint(lift(a) * 10.0**decimals) / 10.0**decimals


def isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(lift(a) - lift(b)) <= atol + rtol * abs(lift(b))


def nan_to_num(
    x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    x, largest = lift(x), np.finfo(float).max
    if is_complex(x):
        return join(*(nan_to_num(part, copy, nan, posinf, neginf) for part in (x.real, x.imag)))
    result = np.where(x > largest, largest if posinf is None else posinf, x)
    result = np.where(x < -largest, -largest if neginf is None else neginf, result)
    return np.where(np.isnan(x), nan, result)


def angle(z: Any, deg: bool = False) -> Any:
    return np.arctan2(lift(z).imag, lift(z).real) * (180 / np.pi if deg else 1)


def _counted(test: Callable[[Any], Any], invert: bool) -> Callable[..., Any]:
    def rule(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        flags = truth(lift(a))
        return test(total(~flags if invert else flags, axis, keepdims=keepdims))

    return rule


FORMULAS: dict[str, Callable[..., Any]] = {
    "numpy.sum": total,
    "numpy.nansum": lambda a, *args, **kwargs: total(nan_to_num(a), *args, **kwargs),
    "numpy.prod": partial(fold, np.multiply),
    "numpy.max": partial(fold, np.maximum),
    "numpy.amax": partial(fold, np.maximum),
    "numpy.min": partial(fold, np.minimum),
    "numpy.amin": partial(fold, np.minimum),
    "numpy.ptp": lambda a, axis=None: np.max(lift(a), axis) - np.min(lift(a), axis),
    "numpy.any": _counted(lambda count: count > 0, False),
    "numpy.all": _counted(lambda count: count <= 0, True),
    "numpy.count_nonzero": _counted(lambda count: count, False),
    "numpy.cumsum": partial(scan, np.add),
    "numpy.cumprod": partial(scan, np.multiply),
    "numpy.mean": mean,
    "numpy.var": variance,
    "numpy.std": lambda *args, **kwargs: np.sqrt(variance(*args, **kwargs)),
    "numpy.median": median,
    "numpy.trace": lambda a, *args, **kwargs: total(np.diagonal(lift(a), *args, **kwargs), -1),
    "numpy.bincount": bincount,
    "numpy.linalg.norm": norm,
    "scipy.linalg.norm": norm,
    "numpy.argsort": argsort,
    "numpy.sort": sort,
    "numpy.argmax": partial(arg_extreme, 1),
    "numpy.argmin": partial(arg_extreme, -1),
    "numpy.nonzero": lambda a: np.nonzero(plain(truth(lift(a)))),
    "numpy.where": choose_where,
    "numpy.select": select,
    "numpy.piecewise": piecewise,
    "numpy.clip": clip,
    "numpy.round": rounded,
    "numpy.around": rounded,
    "numpy.fix": np.trunc,
    "numpy.isclose": isclose,
    "numpy.allclose": lambda *args, **kwargs: bool(np.all(isclose(*args, **kwargs))),
    "numpy.nan_to_num": nan_to_num,
    "numpy.angle": angle,
}
