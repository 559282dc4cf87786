"""Ufuncs of real arguments: the smooth ones, then those that switch."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...._kernel.recording.values import enter_native
from ...._kernel.tape.operations import Op
from ...values.primitives import (
    apply,
    constant,
    is_boolean,
    is_complex,
    join,
    lift,
    switch,
    tape_of,
    traced,
)
from ...values.traced import VARIES, Traced

POSITIVE, NONNEGATIVE, FLOOR = int(Op.POSITIVE), int(Op.NONNEGATIVE), int(Op.FLOOR)
ADD, SUBTRACT, MULTIPLY, SELECT = int(Op.ADD), int(Op.SUBTRACT), int(Op.MULTIPLY), int(Op.SELECT)
INTEGRAL, ALIAS, ARCTAN2 = int(Op.INTEGRAL), int(Op.ALIAS), int(Op.ARCTAN2)
_FAR = 1e200  # stands for an infinite divisor, and leaves the quotient its sign

# The kernel has a recurrence for each of these, under the ufunc's own name.
_NATIVE = """add subtract multiply divide power sqrt cbrt exp expm1 log log1p sin cos tan sinh cosh
    tanh arcsin arccos arctan arcsinh arccosh arctanh erf erfc"""


def arctan2(y: Any, x: Any) -> Any:
    """The angle has the series of ∫ (x dy - y dx) / r², and a switch at its cut."""
    y = traced(tape_of(y, x), y)
    if not y.dependence and not np.any(y.value):
        # The path may go right through the origin, and the angle jumps there.
        return np.where(x < 0, np.copysign(np.pi, y.value), y)
    radius = x * x + y * y
    series = apply(INTEGRAL, y, x / radius) - apply(INTEGRAL, x, y / radius)
    return apply(ALIAS, apply(ARCTAN2, y, x, switch(NONNEGATIVE, y)), series)


def logaddexp(a: Any, b: Any) -> Any:
    return np.maximum(a, b) + np.log1p(np.exp(-abs(a - b)))


def where(condition: Any, a: Any, b: Any) -> Any:
    condition, a, b = truth(lift(condition)), lift(a), lift(b)
    if is_complex(a) or is_complex(b):
        real = np.where(condition, np.real(a), np.real(b))
        return join(real, np.where(condition, np.imag(a), np.imag(b)))
    return apply(SELECT, a, b, condition, boolean=is_boolean(a) and is_boolean(b))


def less(a: Any, b: Any) -> Any:
    return switch(POSITIVE, apply(SUBTRACT, b, a))


def less_equal(a: Any, b: Any) -> Any:
    return switch(NONNEGATIVE, apply(SUBTRACT, b, a))


def truth(x: Any) -> Any:
    return x if is_boolean(x) else x != 0


def logical_and(a: Any, b: Any) -> Any:
    return apply(MULTIPLY, truth(a), truth(b), boolean=True)


def logical_or(a: Any, b: Any) -> Any:
    return apply(SELECT, 1.0, truth(b), truth(a), boolean=True)


def logical_not(x: Any) -> Any:
    return apply(SUBTRACT, 1.0, truth(x), boolean=True)


def logical_xor(a: Any, b: Any) -> Any:
    return logical_or(a, b) & ~logical_and(a, b)


def larger(a: Any, b: Any) -> Any:
    """As Python's max: the first operand, unless the second is larger."""
    return apply(SELECT, b, a, less(a, b))


def smaller(a: Any, b: Any) -> Any:
    return apply(SELECT, b, a, less(b, a))


def maximum(a: Any, b: Any) -> Any:
    """NumPy's maximum, which passes on a NaN; if both operands vary, only that of the first."""
    if isinstance(a, Traced) and (isinstance(b, Traced) or not np.isnan(b).any()):
        return larger(a, b)
    return _with_nan_of(a, apply(SELECT, a, b, less_equal(b, a)))


def minimum(a: Any, b: Any) -> Any:
    if isinstance(a, Traced) and (isinstance(b, Traced) or not np.isnan(b).any()):
        return smaller(a, b)
    return _with_nan_of(a, apply(SELECT, a, b, less_equal(a, b)))


def _with_nan_of(x: Any, result: Any) -> Any:
    """`result`, but NaN where x is a constant NaN."""
    if isinstance(x, Traced) or not np.isnan(x).any():
        return result
    return np.where(np.isnan(x), np.nan, result)


def heaviside(x: Any, middle: Any) -> Any:
    return _with_nan_of(x, np.where(x > 0, 1.0, np.where(x < 0, 0.0, middle)))


def copysign(a: Any, b: Any) -> Any:
    known = constant(b)
    return np.where(b < 0 if known is None else np.signbit(known), -abs(a), abs(a))


def _may_be_infinite(divisor: Any) -> bool:
    """An infinite period stands for a single dose. A parameter may be one for another member."""
    if isinstance(divisor, Traced):
        return not divisor.dependence & VARIES
    return bool(np.isinf(divisor).any()) if type(divisor) is np.ndarray else math.isinf(divisor)


def floor_divide(a: Any, b: Any) -> Any:
    if not _may_be_infinite(b):
        return np.floor(a / b)
    return np.floor(a / np.where(abs(b) > _FAR, np.copysign(_FAR, b), b))


def less_multiple(a: Any, b: Any, count: Any) -> Any:
    """a - count * b, where none of an infinite b is zero."""
    return a - (apply(SELECT, b * count, 0.0, count) if _may_be_infinite(b) else b * count)


def rint(x: Any) -> Any:
    """To the nearest integer, and from a tie to the even one."""
    up = np.floor(x + 0.5)
    return up - (up == x + 0.5) * (up % 2)


def finite(x: Any) -> Any:
    # 0 * x would be folded away; x - x is NaN exactly where x is not finite.
    return switch(NONNEGATIVE, apply(ALIAS, apply(SUBTRACT, x, x) + 1, 0.0))


def is_nan(x: Any) -> Any:
    # Not noted as a switch: inner solvers ask this of every value, and no pulse hides behind it.
    return ~apply(NONNEGATIVE, apply(ALIAS, x * x + 1, 0.0), boolean=True)


UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: partial(apply, int(Op[name.upper()])) for name in _NATIVE.split()},
    "negative": partial(apply, SUBTRACT, 0.0),
    "positive": partial(apply, ADD, 0.0),
    "conjugate": partial(apply, ADD, 0.0),
    "float_power": np.power,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: np.exp(x * math.log(2)),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": np.deg2rad,
    "rad2deg": lambda x: x * (180 / math.pi),
    "degrees": np.rad2deg,
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "arctan2": arctan2,
    "logaddexp": logaddexp,
    "logaddexp2": lambda a, b: logaddexp(a * math.log(2), b * math.log(2)) / math.log(2),
    "less": less,
    "less_equal": less_equal,
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: less_equal(b, a),
    "equal": lambda a, b: less_equal(a, b) & less_equal(b, a),
    "not_equal": lambda a, b: ~(less_equal(a, b) & less_equal(b, a)),
    "logical_and": logical_and,
    "logical_or": logical_or,
    "logical_xor": logical_xor,
    "logical_not": logical_not,
    "absolute": lambda x: apply(SELECT, x, -x, switch(NONNEGATIVE, x)),
    "fabs": np.absolute,
    "maximum": maximum,
    "minimum": minimum,
    "fmax": lambda a, b: np.where((a >= b) | np.isnan(b), a, b),
    "fmin": lambda a, b: np.where((a <= b) | np.isnan(b), a, b),
    "sign": lambda x: apply(SUBTRACT, x > 0, x < 0),
    "signbit": lambda x: x < 0,
    "copysign": copysign,
    "heaviside": heaviside,
    "floor": partial(switch, FLOOR),
    "ceil": lambda x: -np.floor(-x),
    "trunc": lambda x: np.where(x < 0, np.ceil(x), np.floor(x)),
    "rint": rint,
    "floor_divide": floor_divide,
    "remainder": lambda a, b: less_multiple(a, b, floor_divide(a, b)),
    "fmod": lambda a, b: less_multiple(a, b, np.trunc(a / b)),
    "divmod": lambda a, b: (a // b, a % b),
    "modf": lambda x: (x - np.trunc(x), np.trunc(x)),
    "isfinite": finite,
    "isnan": is_nan,
    "isinf": lambda x: ~finite(x) & ~is_nan(x),
}

ELEMENTARY: dict[np.ufunc, int] = {
    ufunc: int(Op[name.upper()])
    for name in _NATIVE.split()
    if (ufunc := getattr(np, name, None)) and ufunc.nin == 1
}
for _name in _NATIVE.split():
    if hasattr(np, _name):
        enter_native(getattr(np, _name), Op[_name.upper()])

# What differs when every argument is a boolean.
LOGIC: dict[str, Callable[..., Any]] = {
    "add": logical_or,
    "maximum": logical_or,
    "bitwise_or": logical_or,
    "multiply": logical_and,
    "minimum": logical_and,
    "bitwise_and": logical_and,
    "bitwise_xor": logical_xor,
    "invert": logical_not,
    "absolute": lambda x: x.copy(),
}
