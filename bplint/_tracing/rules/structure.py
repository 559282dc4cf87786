"""Functions that only move elements about. NumPy does the same to their nodes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..array import Array, nodes_of, wrap
from ..primitives import is_boolean, lift, tape_of, traced
from ..tape import Tape
from ..traced import Traced, plain


def _indices(tape: Tape, value: Any) -> Any:
    nodes = nodes_of(tape, value)
    return np.float64(nodes) if type(nodes) is int else nodes


def _wrap_all(tape: Tape, result: Any, boolean: bool) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(wrap(tape, item, boolean) for item in result)
    return wrap(tape, result, boolean)


def first_argument(function: Callable[..., Any], x: Any, *args: Any, **kwargs: Any) -> Any:
    tape = tape_of(x, args, kwargs)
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
    shown = [lift(x) if isinstance(x, list | tuple) else x for x in args]
    return function(*[x.value if isinstance(x, Traced) else x for x in shown], **kwargs)


def block(arrays: Any) -> Any:
    tape = tape_of(arrays)

    def nested(item: Any) -> Any:
        return [nested(x) for x in item] if type(item) is list else _indices(tape, item)

    return wrap(tape, np.block(nested(arrays)))


def append(arr: Any, values: Any, axis: int | None = None) -> Any:
    return every_argument(np.append, arr, values, axis=axis)


def insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    return every_argument(lambda a, b: np.insert(a, obj, b, axis), arr, values)


def pad(array: Any, pad_width: Any, mode: Any = "constant", **kwargs: Any) -> Any:
    tape = tape_of(array, kwargs)
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        raise tape.refuse(f"numpy.pad with mode={mode!r}")
    if kwargs.get("reflect_type") == "odd":
        mirrored, edges = pad(array, pad_width, mode), pad(array, pad_width, "edge")
        return 2 * edges - mirrored
    if "constant_values" in kwargs:
        kwargs["constant_values"] = _indices(tape, kwargs["constant_values"])
    return wrap(tape, np.pad(_indices(tape, array), pad_width, mode, **kwargs))


def _writable(target: Any, *values: Any) -> Array:
    if not isinstance(target, Array):
        raise tape_of(values).refuse("a store into a plain array")
    return target


def fill_diagonal(a: Any, val: Any, wrap: bool = False) -> None:
    np.fill_diagonal(_writable(a, val).nodes, nodes_of(a.tape, val), wrap)


def copyto(dst: Any, src: Any, casting: str = "same_kind", where: Any = True) -> None:
    _writable(dst, src, where)[...] = src if where is True else np.where(where, src, dst)


def scatter(function: Callable[..., Any], a: Any, where: Any, values: Any, **kwargs: Any) -> None:
    function(_writable(a, where, values).nodes, plain(where), nodes_of(a.tape, values), **kwargs)


def filled(tape: Tape, shape: Any, value: Any, dtype: Any = None, order: Any = "C") -> Any:
    """np.full, as an array that traced values can be stored in."""
    value = lift(value)
    if dtype is None:
        dtype = value.dtype if isinstance(value, Traced) else np.asarray(value).dtype
    if np.dtype(dtype) not in (float, complex, object):
        return np.full(shape, plain(value), dtype, order)
    kind = complex if np.dtype(dtype) == complex else float
    if type(value) is float and value == 0:
        return Array(tape, np.zeros(shape, kind, order))
    return Array(tape, np.full(shape, nodes_of(tape, value), kind, order))


def filled_like(
    tape: Tape, model: Any, value: Any, dtype: Any = None, *_: Any, shape: Any = None, **__: Any
) -> Any:
    model = model if isinstance(model, Traced) else lift(model)
    model = model if isinstance(model, Traced) else np.asarray(model)
    dtype = model.dtype if dtype is None else dtype
    return filled(tape, model.shape if shape is None else shape, value, dtype)


def array(obj: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, **_: Any) -> Any:
    result = traced(tape_of(obj), obj)
    if dtype is not None or (copy and result is obj):
        result = result.astype(result.dtype if dtype is None else dtype, copy=bool(copy))
    if ndmin > result.ndim:
        result = result.reshape((1,) * (ndmin - result.ndim) + result.shape)
    return result


def asarray(obj: Any, dtype: Any = None, order: Any = None, **kwargs: Any) -> Any:
    return array(obj, dtype, copy=kwargs.get("copy"))


def ascontiguousarray(obj: Any, dtype: Any = None) -> Any:
    return first_argument(np.ascontiguousarray, asarray(obj, dtype))


def _each(rule: Callable[..., Any], names: str) -> dict[str, Callable[..., Any]]:
    return {name if "." in name else f"numpy.{name}": rule for name in names.split()}


# These rules get the function itself as their first argument.
WRAPPERS: dict[str, Callable[..., Any]] = {
    **_each(
        first_argument,
        """reshape ravel transpose matrix_transpose swapaxes moveaxis rollaxis squeeze expand_dims
        roll flip fliplr flipud rot90 tile repeat resize take take_along_axis delete copy diag
        diagflat diagonal triu tril broadcast_to split array_split hsplit vsplit dsplit unstack
        real imag numpy.fft.fftshift numpy.fft.ifftshift scipy.fft.fftshift scipy.fft.ifftshift
        numpy.lib.stride_tricks.sliding_window_view scipy.linalg.circulant""",
    ),
    **_each(sequence, "concatenate stack hstack vstack dstack column_stack"),
    **_each(
        every_argument,
        """atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid scipy.linalg.block_diag
        scipy.linalg.toeplitz""",
    ),
    **_each(scatter, "put putmask place"),
    **_each(
        description,
        """shape ndim size iscomplexobj isrealobj isscalar iterable result_type common_type
        can_cast array2string array_str array_repr""",
    ),
}

FORMULAS: dict[str, Callable[..., Any]] = {
    "numpy.array": array,
    **_each(asarray, "asarray asanyarray asarray_chkfinite"),
    "numpy.ascontiguousarray": ascontiguousarray,
    "numpy.astype": lambda x, dtype, **kwargs: x.astype(dtype, **kwargs),
    "numpy.block": block,
    "numpy.append": append,
    "numpy.insert": insert,
    "numpy.pad": pad,
    "numpy.fill_diagonal": fill_diagonal,
    "numpy.copyto": copyto,
}


def _blank(value: float) -> Callable[..., Any]:
    return lambda tape, shape, dtype=None, order="C": filled(tape, shape, value, dtype, order)


def _blank_like(value: float) -> Callable[..., Any]:
    return lambda tape, model, *args, **kwargs: filled_like(tape, model, value, *args, **kwargs)


# These get the tape first, and apply even when no argument is traced.
BUFFERS: dict[str, Callable[..., Any]] = {
    **_each(_blank(0.0), "zeros empty"),
    "numpy.ones": _blank(1.0),
    **_each(_blank_like(0.0), "zeros_like empty_like"),
    "numpy.ones_like": _blank_like(1.0),
    "numpy.full": lambda tape, shape, fill_value, *args, **kwargs: filled(
        tape, shape, fill_value, *args, **kwargs
    ),
    "numpy.full_like": lambda tape, a, fill_value, *args, **kwargs: filled_like(
        tape, a, fill_value, *args, **kwargs
    ),
    "numpy.fromiter": lambda tape, items, dtype, count=-1: traced(tape, list(items)).astype(dtype),
}
