"""Replacements for the built-in and math functions that accept only plain numbers.

Each does just what the original does unless it is given a traced value.
"""

import bisect
import builtins
import cmath
import math
import sys
from collections.abc import Callable, Iterable
from functools import partial, reduce, wraps
from types import UnionType
from typing import Any

import numpy as np
from scipy import special

from ..._kernel.recording.values import is_python
from ..rules.elementwise.real import ELEMENTARY, arctan2, larger, less_multiple, smaller
from ..rules.interpolation.indexing import nearest, searchsorted, truncated
from ..values.array import FLOAT, Array, nodes_of, wrap
from ..values.primitives import join, lift
from ..values.scalar import REALS, Scalar
from ..values.traced import Traced, as_python, live_tape, plain, shown

_REAL = REALS | {Scalar}


def _is_live(value: Any) -> bool:
    return isinstance(value, Traced) and value.tape.live


class _Caster(type):
    """The type of a proxy for a number type. It also serves as a dtype and in isinstance."""

    original: Any
    dtype: np.dtype[Any]

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if len(args) == 1 and type(args[0]) is Scalar and cls.dtype == FLOAT and args[0].tape.live:
            if cls.original is float:
                return as_python(args[0])
            return args[0].copy() if args[0].is_python else args[0]
        if live_tape(args) is None:
            return cls.original(*args, **kwargs)
        if len(args) == 2:
            return join(*map(lift, args))
        x = lift(args[0])
        x = x.item() if cls.original in (float, complex) and x.ndim else x
        x = x.astype(cls.dtype, copy=False)
        return as_python(x) if cls.original in (float, complex) else x

    def __instancecheck__(cls, value: Any) -> bool:
        return is_instance(value, cls.original)

    def __subclasscheck__(cls, kind: type) -> bool:
        return issubclass(kind, cls.original)

    def __eq__(cls, other: object) -> bool:
        return other is cls or bool(other == cls.original)

    def __hash__(cls) -> int:
        return hash(cls.original)


def _caster(kind: type, caster: type = _Caster) -> Any:
    return caster(kind.__name__, (kind,), {"original": kind, "dtype": np.dtype(kind)})


def is_instance(value: Any, kinds: Any) -> bool:
    return isinstance(value.value if isinstance(value, Traced) else value, _originals(kinds))


def _originals(kinds: Any) -> Any:
    if type(kinds) is tuple:
        return tuple(_originals(kind) for kind in kinds)
    if type(kinds) is UnionType:
        return _originals(kinds.__args__)
    return kinds if isinstance(kinds, type) else getattr(kinds, "__wrapped__", kinds)


def _has_attribute(value: Any, name: str) -> bool:
    return hasattr(value.value if isinstance(value, Traced) else value, name)


def _extreme(original: Any, ufunc: np.ufunc, choose: Any) -> Callable[..., Any]:
    """max or min as a choice on the tape, where a comparison would need a trace guard."""

    def pair(a: Any, b: Any) -> Any:
        if not (_is_live(a) or _is_live(b)):
            return original(a, b)
        result = choose(a, b) if type(a) in _REAL and type(b) in _REAL else ufunc(a, b)
        return as_python(result) if is_python(a) and is_python(b) else result

    def proxy(*args: Any, **kwargs: Any) -> Any:
        if len(args) == 1 and not kwargs:
            if isinstance(args[0], Array) and args[0].ndim == 1:
                return ufunc.reduce(args[0])
            args = (list(args[0]),)
        items = args[0] if len(args) == 1 else args
        if kwargs or not any(map(_is_live, items)):
            return original(*args, **kwargs)
        return reduce(pair, items)

    return proxy


def _sum(items: Iterable[Any], start: Any = 0) -> Any:
    if isinstance(items, Array) and len(items):
        return start + items.sum(axis=0)
    return sum(items, start)


_LARGEST_EXPONENT = math.log(sys.float_info.max)
_RAISES: dict[Any, Callable[..., Any]] = {
    math.sqrt: lambda x: x < 0,
    **dict.fromkeys((math.log, math.log2, math.log10), lambda x, *_: x <= 0),
    math.log1p: lambda x: x <= -1,
    **dict.fromkeys((math.asin, math.acos), lambda x: x < -1 or x > 1),
    math.acosh: lambda x: x < 1,
    math.atanh: lambda x: x <= -1 or x >= 1,
    **dict.fromkeys((math.exp, math.expm1), lambda x: x > _LARGEST_EXPONENT),
    **dict.fromkeys((math.sinh, math.cosh), lambda x: abs(x) > _LARGEST_EXPONENT + math.log(2)),
    math.pow: lambda x, p: shown(p) % 1 and x < 0,
}


def _or_traced(original: Any, rule: Any) -> Callable[..., Any]:
    op = ELEMENTARY.get(rule)

    @wraps(original)
    def proxy(*args: Any, **kwargs: Any) -> Any:
        for x in args:
            if isinstance(x, Traced) and x.tape.live:
                break
        else:
            return original(*args, **kwargs)
        tape = x.tape
        # Where the error may be caught, it is a branch like any other.
        if tape.catches and original in _RAISES and _RAISES[original](*args):
            original(*shown(args))
        if op is not None and type(x) is Scalar:
            result = Scalar(tape, tape.graph.apply(op, x.nodes))
            result.is_python = True
        else:
            result = rule(*[x.item() if type(x) is Array else x for x in args], **kwargs)
        if type(result) is Scalar and not math.isfinite(tape.graph.value_at(result.nodes)):
            # The original may raise here, and no switch marks where it starts to.
            try:
                original(*shown(args), **kwargs)
            except (ValueError, OverflowError) as error:
                raise tape.refuse(f"math.{original.__name__} out of its range") from error
        return as_python(result)

    return proxy


def _of_items(original: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def proxy(*sequences: Any) -> Any:
        lists = [list(items) for items in sequences]
        return as_python(rule(*map(lift, lists))) if live_tape(lists) else original(*lists)

    return proxy


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _of_complex(ufunc: np.ufunc, z: Any) -> Any:
    return ufunc(z + 0j)


def _is_close(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    if any(type(x) is float and math.isinf(x) for x in (a, b)):
        return a == b
    return abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)


class _Concatenator:
    """np.r_ or np.c_."""

    def __init__(self, original: Any) -> None:
        self.original = original

    def __getitem__(self, items: Any) -> Any:
        items = items if type(items) is tuple else (items,)
        tape = live_tape(items)
        if tape is None:
            return self.original[plain(items)]
        given = [np.r_[x] if isinstance(x, slice) else x for x in items]
        nodes = [x if isinstance(x, str) else nodes_of(tape, x) + 0.0 for x in given]
        return wrap(tape, self.original[tuple(nodes)])


_SAME_NAME = "sin cos tan sinh cosh tanh exp sqrt log10 isnan isinf isfinite"
MATH = {
    **{
        name: getattr(np, name)
        for name in f"""{_SAME_NAME} asin acos atan asinh acosh atanh expm1 exp2 log1p log2
            cbrt fabs fmod modf copysign pow degrees radians""".split()
    },
    "log": _log,
    "atan2": arctan2,
    "hypot": lambda *sides: sum([x * x for x in sides]) ** 0.5,
    "remainder": lambda a, b: less_multiple(a, b, np.rint(a / b)),
    "isclose": _is_close,
    "erf": special.erf,
    "erfc": special.erfc,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
}
CMATH = {
    **{name: partial(_of_complex, getattr(np, name)) for name in f"{_SAME_NAME} log".split()},
    "phase": np.angle,
    "polar": lambda z: (abs(z), np.angle(z)),
    "rect": lambda r, phi: join(r * np.cos(phi), r * np.sin(phi)),
}

_PAIRS: list[tuple[Any, Any]] = [
    *[(kind, _caster(kind)) for kind in (float, complex, np.float64, np.complex128)],
    *[(f := getattr(math, name), _or_traced(f, rule)) for name, rule in MATH.items()],
    *[(f := getattr(cmath, name), _or_traced(f, rule)) for name, rule in CMATH.items()],
    (math.fsum, _of_items(math.fsum, np.sum)),
    (math.dist, _of_items(math.dist, lambda p, q: np.linalg.norm(p - q))),
    (builtins.max, _extreme(max, np.maximum, larger)),
    (builtins.min, _extreme(min, np.minimum, smaller)),
    (builtins.sum, _sum),
    (builtins.isinstance, is_instance),
    (builtins.hasattr, _has_attribute),
    (np.r_, _Concatenator(np.r_)),
    (np.c_, _Concatenator(np.c_)),
]

# By the identity of the original, which lives as long as the interpreter.
PROXIES: dict[int, Any] = {id(original): proxy for original, proxy in _PAIRS}


def _whole(original: Callable[..., Any], rule: Callable[[Any], Any]) -> Callable[..., Any]:
    def proxy(*args: Any, **kwargs: Any) -> Any:
        if len(args) == 1 and not kwargs and type(args[0]) is Scalar and args[0].tape.live:
            return as_python(rule(args[0])) if args[0].dependence else original(args[0])
        return original(*args, **kwargs)

    return proxy


def _bisecting(original: Callable[..., int], side: str) -> Callable[..., Any]:
    def proxy(*args: Any, **kwargs: Any) -> Any:
        if len(args) == 2 and not kwargs and type(args[1]) is Scalar and args[1].tape.live:
            return searchsorted(args[0], args[1], side)
        return original(*args, **kwargs)

    return proxy


class _IntegerCaster(_Caster):
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        return _whole(cls.original, truncated)(*args, **kwargs)


# For a recording in which indices stay traced.
WHOLE_NUMBERS: dict[int, Any] = {
    **{id(kind): _caster(kind, _IntegerCaster) for kind in (int, np.int64)},
    id(round): _whole(round, nearest),
    id(math.floor): _whole(math.floor, np.floor),
    id(math.ceil): _whole(math.ceil, np.ceil),
    id(math.trunc): _whole(math.trunc, truncated),
    id(bisect.bisect_left): _bisecting(bisect.bisect_left, "left"),
    id(bisect.bisect_right): _bisecting(bisect.bisect_right, "right"),
}
