"""Sums, products and extrema along axes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ...values.array import wrap
from ...values.primitives import each, lift, store, sums, tape_of, traced
from ...values.traced import Traced, plain
from ..elementwise.complex import squared_modulus
from ..elementwise.real import truth

# The ufuncs that may be reduced in any grouping, each with the value that changes nothing.
ASSOCIATIVE: dict[np.ufunc, Any] = {
    np.add: 0.0,
    np.multiply: 1.0,
    np.maximum: -np.inf,
    np.minimum: np.inf,
    np.logical_and: True,
    np.logical_or: False,
}


def _rows(x: Any, axis: Any, keepdims: bool) -> tuple[Any, tuple[int, ...]]:
    """The nodes with one row for each result, and the shape of the results."""
    nodes = x.indices
    if axis is None or (nodes.ndim <= 1 and axis in (0, -1)):
        return nodes.reshape(1, -1), (1,) * nodes.ndim if keepdims else ()
    axes = normalize_axis_tuple(axis, nodes.ndim)
    kept = [i for i in range(nodes.ndim) if i not in axes]
    shape = tuple(1 if i in axes else n for i, n in enumerate(nodes.shape) if keepdims or i in kept)
    length = math.prod(nodes.shape[i] for i in axes)
    return nodes.transpose(*kept, *axes).reshape(math.prod(shape), length), shape


def total(x: Any, axis: Any = None, keepdims: bool = False) -> Any:
    rows, shape = _rows(x, axis, keepdims)
    if rows.shape[1] == 1:
        return wrap(x.tape, rows.reshape(shape).copy())
    starts = np.arange(len(rows) + 1.0) * rows.shape[1]
    return wrap(x.tape, sums(x.tape, starts, rows, np.ones(rows.size)).reshape(shape))


def _in_pairs(ufunc: np.ufunc, x: Any, axis: Any, keepdims: bool) -> Any:
    """Python loops only over the logarithm of the length."""
    rows, shape = _rows(x, axis, keepdims)
    if rows.shape[1] == 0:
        return traced(x.tape, np.full(shape, ASSOCIATIVE[ufunc]))
    x = x.like(rows)
    while (length := x.shape[1]) > 1:
        pairs = ufunc(x[:, 0 : length - 1 : 2], x[:, 1::2])
        x = np.concatenate([pairs, x[:, -1:]], axis=1) if length % 2 else pairs
    return x.reshape(shape).copy()


def _operand(ufunc: np.ufunc, x: Any, dtype: Any) -> Any:
    if type(ASSOCIATIVE[ufunc]) is bool:
        return truth(x)
    if x.boolean and ufunc in (np.add, np.multiply):
        return x.astype(float)
    return x if dtype is None else traced(x.tape, x.astype(dtype))


def fold(
    ufunc: np.ufunc,
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    x = _operand(ufunc, traced(tape_of(a, initial, where), a), dtype)
    if where is not True:
        # An infinite operand would spoil a comparison, and an extremum must have an `initial`.
        x = np.where(where, x, initial if ufunc.identity is None else ASSOCIATIVE[ufunc])
    result = total(x, axis, keepdims) if ufunc is np.add else _in_pairs(ufunc, x, axis, keepdims)
    return result if initial is None else ufunc(result, initial)


def scan(ufunc: np.ufunc, a: Any, axis: int | None = None, dtype: Any = None) -> Any:
    """Running results, in a linear number of operations and a logarithmic depth."""
    x = _operand(ufunc, lift(a), dtype)
    result = x.flatten() if axis is None else x.swapaxes(axis, 0).copy()
    if len(result) > 1:
        result[1::2] = scan(ufunc, ufunc(result[:-1:2], result[1::2]), 0)
        result[2::2] = ufunc(result[1:-1:2], result[2::2])
    return result if axis is None else result.swapaxes(axis, 0)


def _count(a: Any, axis: Any, keepdims: bool, where: Any) -> Any:
    return np.sum(np.broadcast_to(where, lift(a).shape), axis, keepdims=keepdims)


def mean(
    a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    result = fold(np.add, a, axis, dtype, keepdims=keepdims, where=where)
    return result / _count(a, axis, keepdims, where)


_MEAN = mean


def variance(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: int = 0,
    keepdims: bool = False,
    where: Any = True,
    mean: Any = None,
    correction: Any = None,
) -> Any:
    centre = _MEAN(a, axis, dtype, keepdims=True, where=where) if mean is None else lift(mean)
    deviations, ddof = lift(a) - centre, ddof if correction is None else correction
    squares = fold(np.add, squared_modulus(deviations), axis, keepdims=keepdims, where=where)
    return squares / (_count(a, axis, keepdims, where) - ddof)


def _without_nan(rule: Callable[..., Any]) -> Callable[..., Any]:
    def skipping(a: Any, *args: Any, where: Any = True, **kwargs: Any) -> Any:
        numbers = ~np.isnan(lift(a))
        return rule(a, *args, where=numbers if where is True else numbers & lift(where), **kwargs)

    return skipping


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, **_: Any) -> Any:
    x = lift(x)
    of_vectors = x.ndim == 1 if axis is None else np.size(axis) == 1
    if ord is None or ord == (2 if of_vectors else "fro"):
        return np.sqrt(total(squared_modulus(x), axis, keepdims))
    if not of_vectors or ord == 0:
        raise x.tape.refuse(f"a norm with ord={ord!r}")
    if math.isinf(ord):
        return fold(np.maximum if ord > 0 else np.minimum, abs(x), axis, keepdims=keepdims)
    return total(abs(x) ** ord, axis, keepdims) ** (1 / ord)


def trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1, dtype: Any = None) -> Any:
    return fold(np.add, np.diagonal(lift(a), offset, axis1, axis2), -1, dtype)


def add_at(sign: int, a: Any, indices: Any, b: Any) -> None:
    """np.add.at and np.subtract.at, where an index may come up many times."""
    places = np.arange(a.size).reshape(a.shape)[plain(indices)]
    weights = np.broadcast_to(traced(tape_of(a, indices, b), b), np.shape(places)).ravel()
    store(a, a + sign * bincount(np.ravel(places), weights, a.size).reshape(a.shape))


def bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    x, weights = plain(x), None if weights is None else lift(weights)
    if not isinstance(weights, Traced):
        return np.bincount(x, weights, minlength)
    starts = np.concatenate([[0], np.cumsum(np.bincount(x, minlength=minlength))])
    nodes = weights.nodes[np.argsort(x, kind="stable")]
    return wrap(weights.tape, sums(weights.tape, starts, nodes, np.ones(len(nodes))))


def count_nonzero(a: Any, axis: Any = None, **kwargs: Any) -> Any:
    return fold(np.add, truth(lift(a)), axis, **kwargs)


def any_true(a: Any, axis: Any = None, **kwargs: Any) -> Any:
    return count_nonzero(a, axis, **kwargs) > 0


def all_true(a: Any, axis: Any = None, **kwargs: Any) -> Any:
    return count_nonzero(~truth(lift(a)), axis, **kwargs) <= 0


_LARGEST = 1e300  # with room for the differences that comparisons take
_SUM, _MAX, _MIN = partial(fold, np.add), partial(fold, np.maximum), partial(fold, np.minimum)

FORMULAS: dict[str, Callable[..., Any]] = {
    "numpy.sum": _SUM,
    "numpy.prod": partial(fold, np.multiply),
    **each(_MAX, "numpy", "max amax"),
    **each(_MIN, "numpy", "min amin"),
    "numpy.ptp": lambda *args, **kwargs: _MAX(*args, **kwargs) - _MIN(*args, **kwargs),
    "numpy.any": any_true,
    "numpy.all": all_true,
    "numpy.count_nonzero": count_nonzero,
    "numpy.cumsum": partial(scan, np.add),
    "numpy.cumprod": partial(scan, np.multiply),
    "numpy.mean": mean,
    "numpy.var": variance,
    "numpy.std": lambda *args, **kwargs: np.sqrt(variance(*args, **kwargs)),
    "numpy.nansum": _without_nan(_SUM),
    "numpy.nanmean": _without_nan(mean),
    "numpy.nanmax": _without_nan(partial(_MAX, initial=-_LARGEST)),
    "numpy.nanmin": _without_nan(partial(_MIN, initial=_LARGEST)),
    "numpy.trace": trace,
    "numpy.bincount": bincount,
    **each(norm, "numpy.linalg scipy.linalg", "norm"),
}
