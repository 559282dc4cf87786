"""np.zeros and its relatives, as arrays that traced values can be stored in."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from ...values.array import Array, nodes_of
from ...values.primitives import each, lift, traced
from ...values.tape import Tape
from ...values.traced import Traced, plain


def full(
    tape: Tape, shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C", **_: Any
) -> Any:
    value = lift(fill_value)
    if dtype is None:
        dtype = value.dtype if isinstance(value, Traced) else np.asarray(value).dtype
    dtype = np.dtype(dtype)
    if dtype.char not in "dD":
        return np.full(shape, value if dtype.kind == "O" else plain(value), dtype, order)
    if type(value) is float and value == 0:
        return Array(tape, np.zeros(shape, dtype, order))
    return Array(tape, np.full(shape, nodes_of(tape, value), dtype, order))


def full_like(
    tape: Tape,
    a: Any,
    fill_value: Any,
    dtype: Any = None,
    order: Any = "K",
    subok: bool = True,
    shape: Any = None,
    device: Any = None,
) -> Any:
    model: Any = lift(a)
    if not isinstance(model, Traced):
        model = np.asarray(model)
    dtype = model.dtype if dtype is None else dtype
    if order in "KA":
        order = "F" if model.ndim > 1 and model.flags.fnc else "C"
    result = full(tape, model.shape if shape is None else shape, fill_value, dtype, order)
    return traced(tape, result).boxed().view(type(a)) if subok and type(a) is np.matrix else result


def _blank(value: float) -> Callable[..., Any]:
    return lambda tape, shape, dtype=None, order="C", **_: full(tape, shape, value, dtype, order)


def _blank_like(value: float) -> Callable[..., Any]:
    return lambda tape, a, *args, **kwargs: full_like(tape, a, value, *args, **kwargs)


def fromiter(tape: Tape, iter: Any, dtype: Any, count: int = -1, like: Any = None) -> Any:
    return traced(tape, list(iter if count < 0 else islice(iter, count))).astype(dtype)


# These rules get the tape first, and apply even when no argument is traced.
BUFFERS: dict[str, Callable[..., Any]] = {
    **each(_blank(0.0), "numpy", "zeros empty"),
    "numpy.ones": _blank(1.0),
    **each(_blank_like(0.0), "numpy", "zeros_like empty_like"),
    "numpy.ones_like": _blank_like(1.0),
    "numpy.full": full,
    "numpy.full_like": full_like,
    "numpy.fromiter": fromiter,
}
