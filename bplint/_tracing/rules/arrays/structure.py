"""Functions that only move elements about. NumPy does the same to their nodes."""

from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np
import scipy.linalg

from ...values.array import Array, nodes_of, wrap
from ...values.primitives import each, is_boolean, lift, store, tape_of, traced
from ...values.tape import Tape
from ...values.traced import leaves, plain, shown


def _indices(tape: Tape, value: Any) -> Any:
    nodes = nodes_of(tape, value)
    return np.float64(nodes) if type(nodes) is int else nodes


def _wrap_all(tape: Tape, result: Any, boolean: bool) -> Any:
    if type(result) is tuple or type(result) is list:
        return type(result)(wrap(tape, item, boolean) for item in result)
    return wrap(tape, result, boolean)


def first_argument(function: Callable[..., Any], x: Any, *args: Any, **kwargs: Any) -> Any:
    tape = tape_of(x, args, kwargs)
    x = lift(x)
    result = function(_indices(tape, x), *plain(args), **plain(kwargs))
    return _wrap_all(tape, result, is_boolean(x))


def sequence(function: Callable[..., Any], arrays: Any, *args: Any, **kwargs: Any) -> Any:
    tape, dtype = tape_of(arrays), kwargs.pop("dtype", None)
    result = function([_indices(tape, x) for x in arrays], *args, **kwargs)
    result = wrap(tape, result, all(is_boolean(x) for x in arrays))
    return result if dtype is None else result.astype(dtype)


def every_argument(function: Callable[..., Any], *arrays: Any, **kwargs: Any) -> Any:
    tape = tape_of(arrays)
    result = function(*[_indices(tape, x) for x in arrays], **kwargs)
    return _wrap_all(tape, result, all(is_boolean(x) for x in arrays))


def description(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """A question about shape or type, or a request to print: the values can answer it."""
    return function(*shown(args), **kwargs)


def toeplitz(c: Any, r: Any = None) -> Any:
    c = lift(c)
    return every_argument(scipy.linalg.toeplitz, c, np.conj(c) if r is None else r)


def block(arrays: Any) -> Any:
    tape = tape_of(arrays)

    def nested(item: Any) -> Any:
        return [nested(x) for x in item] if type(item) is list else _indices(tape, item)

    boolean = leaves(arrays)[0].boolean and np.block(shown(arrays)).dtype.kind == "b"
    return wrap(tape, np.block(nested(arrays)), boolean)


def append(arr: Any, values: Any, axis: int | None = None) -> Any:
    return every_argument(np.append, arr, values, axis=axis)


def insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    values = traced(tape_of(arr, obj, values), values).astype(lift(arr).dtype)
    if values.dtype.kind in "iu":
        return np.insert(arr, plain(obj), plain(values), axis)
    return every_argument(lambda a, b: np.insert(a, plain(obj), b, axis), arr, values)


def pad(array: Any, pad_width: Any, mode: Any = "constant", **kwargs: Any) -> Any:
    tape = tape_of(array, kwargs)
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        raise tape.refuse(f"numpy.pad with mode={mode!r}")
    if kwargs.get("reflect_type") == "odd":
        return _pad_odd(lift(array), pad_width, mode)
    if "constant_values" in kwargs:
        kwargs["constant_values"] = _indices(tape, kwargs["constant_values"])
    result = wrap(tape, np.pad(_indices(tape, array), pad_width, mode, **kwargs))
    return result != 0 if is_boolean(lift(array)) else result


def _pad_odd(x: Any, pad_width: Any, mode: str) -> Any:
    for axis, margins in enumerate(np.broadcast_to(pad_width, (x.ndim, 2))):
        if margins.max() >= x.shape[axis]:
            raise x.tape.refuse("numpy.pad with more than one odd reflection")
        widths = np.outer(np.arange(x.ndim) == axis, margins)
        x = 2 * pad(x, widths, "edge") - pad(x, widths, mode)
    return x


def _writable(target: Any, *values: Any) -> Array:
    if not isinstance(target, Array):
        raise tape_of(values).refuse("a store into a plain array")
    return target


def fill_diagonal(a: Any, val: Any, wrap: bool = False) -> None:
    np.fill_diagonal(_writable(a, val).nodes, nodes_of(a.tape, val), wrap)


def copyto(dst: Any, src: Any, casting: str = "same_kind", where: Any = True) -> None:
    store(dst, src if where is True else np.where(where, src, dst))


def scatter(function: Callable[..., Any], a: Any, where: Any, values: Any, **kwargs: Any) -> None:
    function(_writable(a, where, values).nodes, plain(where), nodes_of(a.tape, values), **kwargs)


def array(
    obj: Any, dtype: Any = None, *, copy: Any = True, order: Any = "K", ndmin: int = 0, **_: Any
) -> Any:
    result = traced(tape_of(obj), obj)
    if result.is_python:
        result = result.copy()
    # The enumeration of copy modes, which scikit-learn passes, has no truth value for "if needed".
    copy = copy.name == "ALWAYS" if isinstance(copy, Enum) else copy
    if dtype is not None:
        result = result.astype(dtype, copy=False)
    if isinstance(result, Array) and (copy or order):
        result = result.like(np.array(result.nodes, copy=copy or None, order=order))
    if ndmin > result.ndim:
        result = result.reshape((1,) * (ndmin - result.ndim) + result.shape)
    return result


def asarray(obj: Any, dtype: Any = None, order: Any = None, **kwargs: Any) -> Any:
    return array(obj, dtype, copy=kwargs.get("copy"), order=order)


def ascontiguousarray(obj: Any, dtype: Any = None) -> Any:
    return array(obj, dtype, copy=None, order="C", ndmin=1)


def roll(a: Any, shift: Any, axis: Any = None) -> Any:
    """np.roll is slow enough to matter in the stencils that use it."""
    x = lift(a)
    if type(shift) is not int or not (type(axis) is int or (axis is None and x.ndim == 1)):
        return first_argument(np.roll, x, shift, axis)
    nodes = x.nodes.swapaxes(axis or 0, 0)
    cut = -shift % len(nodes)
    return x.like(np.concatenate((nodes[cut:], nodes[:cut])).swapaxes(axis or 0, 0))


WRAPPERS: dict[str, Callable[..., Any]] = {
    **each(
        first_argument,
        "numpy",
        """reshape ravel transpose matrix_transpose swapaxes moveaxis rollaxis squeeze expand_dims
        flip fliplr flipud rot90 tile repeat resize take take_along_axis delete copy diag diagflat
        diagonal triu tril broadcast_to split array_split hsplit vsplit dsplit unstack real imag
        fft.fftshift fft.ifftshift lib.stride_tricks.sliding_window_view""",
    ),
    **each(first_argument, "scipy", "fft.fftshift fft.ifftshift linalg.circulant"),
    **each(sequence, "numpy", "concatenate stack hstack vstack dstack column_stack"),
    **each(every_argument, "numpy", "atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid"),
    "scipy.linalg.block_diag": every_argument,
    **each(scatter, "numpy", "put putmask place"),
    **each(
        description,
        "numpy",
        """shape ndim size iscomplexobj isrealobj isscalar iterable result_type common_type
        array2string array_str array_repr""",
    ),
}

FORMULAS: dict[str, Callable[..., Any]] = {
    "numpy.array": array,
    **each(asarray, "numpy", "asarray asanyarray asarray_chkfinite"),
    "numpy.roll": roll,
    "numpy.compress": lambda test, a, axis=None: np.take(lift(a), np.flatnonzero(test), axis),
    "scipy.linalg.toeplitz": toeplitz,
    "numpy.ascontiguousarray": ascontiguousarray,
    "numpy.astype": lambda x, dtype, **kwargs: x.astype(dtype, **kwargs),
    "numpy.block": block,
    "numpy.append": append,
    "numpy.insert": insert,
    "numpy.pad": pad,
    "numpy.fill_diagonal": fill_diagonal,
    "numpy.copyto": copyto,
}

# They apply even if nothing varies, as the result may be a view that is written to.
NAMES = frozenset(WRAPPERS | FORMULAS)
