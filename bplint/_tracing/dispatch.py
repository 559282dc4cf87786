"""Finds the rule for a call with traced arguments, and decides what to do without one."""

from collections.abc import Callable
from functools import lru_cache, partial
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .._kernel.blocks import BlockKind
from .._kernel.graph import Dependence, TapeTooLarge
from .array import Array, wrap
from .primitives import callback, is_boolean, is_complex, lift, traced
from .rules import complex as complex_rules
from .rules import linear, products, real, reductions, special, structure, tables
from .scalar import Scalar
from .tape import Tape
from .traced import VARIES, Traced, leaves, plain, replaced

_REAL = {**special.UFUNCS, **real.UFUNCS, **products.UFUNCS}
_COMPLEX = {**complex_rules.UFUNCS, **products.UFUNCS}
_WRAPPERS = {**structure.WRAPPERS, **linear.WRAPPERS}
_FORMULAS = {
    **structure.FORMULAS,
    **reductions.FORMULAS,
    **products.FORMULAS,
    **linear.FORMULAS,
    **special.FORMULAS,
    **tables.FORMULAS,
}
_STRUCTURAL = frozenset({*structure.WRAPPERS, *structure.FORMULAS})
_NOT_OF_TIME = int(Dependence.ON_STATE)
_FLOAT = np.dtype(float)


@lru_cache(maxsize=1024)
def _public(module: str | None, name: str) -> str:
    path = []
    for part in (module or "").split("."):
        if part.startswith("_"):
            break
        path.append(part)
    return ".".join([*path, name])


def names_of(function: Any) -> list[str]:
    """The names under which a rule may be listed. A method has one for each base class."""
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if owner is None or isinstance(owner, ModuleType):
        return [_public(getattr(function, "__module__", None), name or type(function).__name__)]
    return [_public(kind.__module__, f"{kind.__name__}.{name}") for kind in type(owner).__mro__]


class Dispatcher:
    """The rules, as seen from one tape.

    `from_source` gives a copy of a Python function that runs on traced values.
    """

    def __init__(self, tape: Tape, from_source: Callable[[Any], Any] | None = None) -> None:
        self.tape, self.from_source = tape, from_source
        self.running: list[Any] = []

    with_sparse = staticmethod(products.with_sparse)

    def wrap(self, nodes: Any, boolean: bool) -> Any:
        return wrap(self.tape, nodes, boolean)

    def is_whole(self, x: Traced) -> bool:
        """Whether x may stand for an int: a count, a step function or a parameter."""
        return type(x) is Scalar and not x.dependence & VARIES and x.value.is_integer()

    def cast(self, x: Traced, dtype: np.dtype[Any], copy: bool) -> Any:
        if dtype.kind == "b":
            return real.truth(x)
        if dtype.kind in "iu":
            whole = np.trunc(x) if x.dependence & VARIES else x
            return whole.concrete("a conversion to int").astype(dtype)
        if dtype not in (float, complex, object):
            return x.concrete(f"a conversion to {dtype}").astype(dtype)
        if dtype.kind == "O" or dtype == x.dtype:
            return x.copy() if copy and isinstance(x, Array) else x
        return wrap(self.tape, (x.indices.real if dtype == _FLOAT else x.indices).astype(dtype))

    def ufunc(self, ufunc: np.ufunc, method: str, inputs: Any, kwargs: dict[str, Any]) -> Any:
        if not kwargs and method == "__call__":
            return self.elementwise(ufunc, inputs)
        (out,), dtype = kwargs.pop("out", (None,)), kwargs.pop("dtype", None)
        if out is not None and not isinstance(out, Array):
            raise self.tape.refuse("a store into a plain array")
        if method == "__call__":
            mask = kwargs.pop("where", True)
            result = self.elementwise(ufunc, inputs)
            if mask is not True:
                result = np.where(mask, result, 0.0 if out is None else out)
        else:
            result = self.ufunc_method(ufunc, method, inputs, kwargs)
        if out is None:
            return result if dtype is None else result.astype(dtype)
        out[...] = result
        return out

    def elementwise(self, ufunc: np.ufunc, inputs: Any) -> Any:
        tape, name = self.tape, ufunc.__name__
        operands, table, any_traced, all_boolean = [], _REAL, False, True
        for x in inputs:
            if type(x) is not float and not (isinstance(x, Traced) and x.tape is tape):
                x = lift(x)
                if isinstance(x, Traced) and x.tape is not tape:
                    x = x.concrete("its use in another solve")
            if is_complex(x):
                table = _COMPLEX
            any_traced = any_traced or isinstance(x, Traced)
            all_boolean = all_boolean and is_boolean(x)
            operands.append(x)
        if not any_traced:
            return ufunc(*operands)
        rule = (all_boolean and real.LOGIC.get(name)) or table.get(name)
        if rule is None:
            return self.opaque(ufunc, name, tuple(operands), {})
        if name in special.UFUNCS and not any(x.dependence for x in leaves(operands)):
            return ufunc(*plain(operands))
        return rule(*operands)

    def ufunc_method(self, ufunc: np.ufunc, method: str, inputs: Any, kwargs: Any) -> Any:
        x = lift(inputs[0])
        if method == "outer":
            return ufunc(np.reshape(x, np.shape(x) + (1,) * np.ndim(inputs[1])), inputs[1])
        if method == "at" and ufunc in (np.add, np.subtract):
            if not isinstance(x, Array):
                raise self.tape.refuse("a store into a plain array")
            return reductions.add_at(1 if ufunc is np.add else -1, *inputs)
        axis = inputs[1] if len(inputs) > 1 else kwargs.pop("axis", 0)
        if method == "reduce" and ufunc is np.add:
            return reductions.total(x, axis, **kwargs)
        if ufunc.identity is not None or ufunc in (np.maximum, np.minimum):
            if method == "reduce":
                return reductions.fold(ufunc, x, axis, **kwargs)
            if method == "accumulate":
                return reductions.scan(ufunc, x, axis)
        return self.opaque(getattr(ufunc, method), f"{ufunc.__name__}.{method}", inputs, kwargs)

    def call(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """A library function or method, with a traced value among its arguments."""
        names = names_of(function)
        name = names[0]
        if name in structure.BUFFERS:
            return structure.BUFFERS[name](self.tape, *args, **kwargs)
        out = kwargs.pop("out", None)
        if out is not None:
            structure.copyto(out, self.call(function, args, kwargs))
            return out
        if name not in _STRUCTURAL and not any(x.dependence for x in leaves((args, kwargs))):
            return function(*plain(args), **plain(kwargs))
        rule = _FORMULAS.get(name)
        for name in names:
            if name in _WRAPPERS:
                rule = partial(_WRAPPERS[name], function)
            elif name in tables.METHODS:
                rule = partial(tables.METHODS[name], function.__self__)
        return self.attempt(rule or partial(self.by_source, function), function, args, kwargs)

    def by_source(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Much of NumPy and SciPy is Python that runs on traced values as it is."""
        source = getattr(function, "__wrapped__", function)
        if self.from_source and isinstance(getattr(source, "__func__", source), FunctionType):
            return self.from_source(function if hasattr(function, "__func__") else source)(
                *args, **kwargs
            )
        if function in self.running:
            raise self.tape.refuse(names_of(function)[0])
        # Called as it is, it either works by operators or comes back here.
        self.running.append(function)
        try:
            return (source if isinstance(source, FunctionType) else function)(*args, **kwargs)
        finally:
            self.running.pop()

    def attempt(self, rule: Callable[..., Any], function: Any, args: Any, kwargs: Any) -> Any:
        """Apply a rule. If it fails, the function is opaque."""
        tape = self.tape
        before = tape.failure
        try:
            result = rule(*args, **kwargs)
            if tape.failure is before:
                return result
        except (TapeTooLarge, MemoryError):
            raise
        except Exception:
            pass
        inner, tape.failure = tape.failure, before
        name = names_of(function)[0]
        if inner is not None and inner is not before and not name.startswith(("numpy.", "scipy.")):
            tape.failure = None if self.is_forcing(args, kwargs) and before is None else inner
        return self.opaque(function, name, args, kwargs)

    def is_forcing(self, args: Any, kwargs: Any) -> bool:
        found = leaves((args, kwargs))
        return bool(found) and not any(x.dependence & _NOT_OF_TIME for x in found)

    def opaque(self, function: Any, name: str, args: Any, kwargs: Any) -> Any:
        """A function that cannot be followed may still be called, if only time moves it."""
        found = leaves((args, kwargs))
        if found and not any(x.dependence & VARIES for x in found):
            return function(*plain(args), **plain(kwargs))
        if not self.is_forcing(args, kwargs) or any(is_complex(x) for x in found):
            raise self.tape.refuse(f"a call of {name}")
        shapes, ends = [x.shape for x in found], np.cumsum([x.size for x in found])[:-1]

        # The sweeps of a collocation step come back to the same times.
        @lru_cache(maxsize=32)
        def at(key: bytes) -> Any:
            pieces = zip(np.split(np.frombuffer(key).copy(), ends), shapes, strict=True)
            given = [piece.reshape(shape)[()] for piece, shape in pieces][::-1]
            positional, named = replaced((args, kwargs), lambda _: given.pop())
            return function(*positional, **named)

        inputs = np.concatenate([np.ravel(x) for x in found]).astype(float)
        example = at(inputs.value.tobytes())
        if leaves(example) or np.asarray(example).dtype.kind not in "biufc":
            raise self.tape.refuse(f"a call of {name}")
        result = callback(BlockKind.FORCING, lambda x: at(x.tobytes()), inputs, example)
        return (
            type(example)(result) if type(example) in (tuple, list) else traced(self.tape, result)
        )
