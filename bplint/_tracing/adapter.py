"""Makes copies of the user's functions in which float-only code meets stand-ins.

`np.zeros`, `math.sin` and `float` cannot be overloaded, and no real module may be patched: other
threads use it. So a copy gets its own globals and closure, and whatever it reaches through them
is adapted in turn.
"""

import builtins
import sys
from contextlib import suppress
from enum import Enum
from functools import partial
from numbers import Number
from types import (
    BuiltinFunctionType,
    CellType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .array import Shadow
from .primitives import lift
from .proxies import Class, Helper, Instance, Module, Namespace, Routine, Super, view_of
from .stand_ins import STAND_INS
from .tape import Tape
from .traced import Traced, leaves

_INERT = frozenset({float, int, str, bool, complex, type(None), np.float64, np.int64, slice, range})
_DATA = (dict, list, tuple, set, str, Number, np.ndarray, np.generic, Enum, BaseException)
_NUMERICAL = frozenset({"numpy", "scipy"})
_WITH_STAND_INS = frozenset({"math", "cmath", "builtins"})
# These hold data or talk to the user. They are better run as they are.
_UNTOUCHED = (
    sys.stdlib_module_names - {"ctypes"}
    | {"pandas", "xarray", "matplotlib", "tqdm", "sympy", "mpmath", "numba", "torch", "jax"}
    | {"IPython", "pytest", "_pytest", "astropy", "pint"}
)
_SCANNED = 200  # a longer container is judged by its first item


def _package(module: Any) -> str:
    return module.partition(".")[0] if type(module) is str else ""


class Adapter:
    """Adapts for one tape. A `thorough` one also shadows arrays and isolates opaque helpers."""

    def __init__(self, tape: Tape, thorough: bool) -> None:
        self.tape, self.thorough = tape, thorough
        # By identity. Each entry holds its original, so that the identity stays unique.
        self.known: dict[int, tuple[Any, Any]] = {}
        self.namespaces: dict[int, Namespace] = {}

    def close(self) -> None:
        """Break the reference cycles, which would keep a large tape alive."""
        for namespace in self.namespaces.values():
            namespace.close()
        self.known.clear()
        self.namespaces.clear()

    def is_users(self, function: Any) -> bool:
        if type(function) is not FunctionType:
            return False
        package = _package(function.__globals__.get("__name__"))
        return package not in _UNTOUCHED and package not in _NUMERICAL

    def adapt(self, value: Any) -> Any:
        kind = type(value)
        if kind in _INERT or not self.tape.live or (kind is np.ndarray and not self.thorough):
            return value
        key = id(value)
        if key in STAND_INS:
            return STAND_INS[key]
        if key not in self.known:
            self.known[key] = value, value
            self.known[key] = value, self.convert(value, kind)
        return self.known[key][1]

    def convert(self, value: Any, kind: type) -> Any:
        if kind is FunctionType:
            return self.function(value)
        if kind is np.ufunc:
            return Routine(self, value)
        if isinstance(value, Traced | Instance | Routine | Module):
            return value
        if isinstance(value, ModuleType):
            package = _package(value.__name__)
            is_adapted = package not in _UNTOUCHED or package in _WITH_STAND_INS
            return Module(self, value) if is_adapted else value
        if kind is np.ndarray:
            return Shadow(self.tape, value) if value.dtype in (float, complex) else value
        if kind is list or kind is dict or isinstance(value, tuple):
            return self.container(value)
        if kind is MethodType:
            if self.is_users(value.__func__):
                return MethodType(self.adapt(value.__func__), self.adapt(value.__self__))
            return self.foreign(value, _package(type(value.__self__).__module__))
        if kind is partial:
            return partial(
                *map(self.adapt, (value.func, *value.args)), **self.adapt(value.keywords)
            )
        if isinstance(value, type):
            return self.class_(value)
        return self.instance(value, kind)

    def function(self, value: FunctionType) -> Any:
        if not self.is_users(value):
            return self.foreign(value, _package(value.__globals__.get("__name__")))
        if type(value.__globals__) is Namespace:
            return value
        return Helper(self, value, self.copy(value)) if self.thorough else self.copy(value)

    def foreign(self, value: Any, package: str) -> Any:
        return value if package in _UNTOUCHED else Routine(self, value)

    def class_(self, value: type) -> Any:
        if value is super:
            return self.super_
        if value is np.vectorize:
            return lambda *args, **kwargs: self.adapt(np.vectorize(*args, **kwargs))
        package = _package(value.__module__)
        if package in _UNTOUCHED or package == "numpy" or issubclass(value, _DATA):
            return value
        return Routine(self, value) if package == "scipy" else Class(self, value)

    def instance(self, value: Any, kind: type) -> Any:
        package = _package(kind.__module__)
        if package == "numba":
            source = getattr(getattr(value, "_dispatcher", value), "py_func", None)
            if source is not None:
                return self.adapt(source) if hasattr(value, "py_func") else self.vectorized(source)
        if kind is np.vectorize and not value.excluded and value.signature is None:
            return self.vectorized(value.pyfunc)
        if kind is BuiltinFunctionType:
            owner = value.__self__
            module = value.__module__ if isinstance(owner, ModuleType | None) else None
            return self.foreign(value, _package(module or type(owner).__module__))
        if callable(value) and hasattr(value, "__wrapped__") and package in ("numpy", "functools"):
            return Routine(self, value)
        if kind is SimpleNamespace or not (
            package in _UNTOUCHED or isinstance(value, _DATA) or issparse(value)
        ):
            if package == "numpy" or hasattr(value, "__name__"):
                return Routine(self, value) if hasattr(value, "__name__") else value
            return view_of(self, value)
        return value

    def container(self, value: Any) -> Any:
        items = value.values() if type(value) is dict else value
        if len(value) > _SCANNED and self.adapt(first := next(iter(items))) is first:
            return value
        adapted = [self.adapt(item) for item in items]
        if all(new is old for new, old in zip(adapted, items, strict=True)):
            return value
        if type(value) is dict:
            return dict(zip(value, adapted, strict=True))
        if type(value) in (list, tuple):
            return type(value)(adapted)
        return value._make(adapted) if hasattr(value, "_make") else value

    def copy(self, function: Any) -> Any:
        """The same code with adapted globals, closure and defaults."""
        if type(function) is MethodType:
            return MethodType(self.copy(function.__func__), self.adapt(function.__self__))
        source = function.__globals__
        if id(source) not in self.namespaces:
            self.namespaces[id(source)] = Namespace(self, source)
        fresh = []
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            if id(cell) not in self.known:
                self.known[id(cell)] = cell, cell if name == "__class__" else CellType()
                fresh += [cell] * (name != "__class__")
        closure = tuple([self.known[id(cell)][1] for cell in function.__closure__ or ()])
        copy = FunctionType(function.__code__, self.namespaces[id(source)], None, None, closure)
        if self.is_users(function):
            # Known before its closure is filled, in case that leads back to it.
            self.known[id(function)] = function, copy
        for cell in fresh:
            with suppress(ValueError):
                self.known[id(cell)][1].cell_contents = self.adapt(cell.cell_contents)
        copy.__defaults__ = self.adapt(function.__defaults__)
        copy.__kwdefaults__ = self.adapt(function.__kwdefaults__)
        vars(copy).update(vars(function))
        return copy

    def vectorized(self, function: Any) -> Any:
        def on_each(*args: Any) -> Any:
            arrays = np.broadcast_arrays(*map(lift, args))
            each = zip(*map(np.ravel, arrays), strict=True)
            results = lift([self.adapt(function)(*items) for items in each])
            return (
                results.reshape(np.shape(arrays[0]))
                if leaves(results)
                else np.reshape(results, np.shape(arrays[0]))
            )

        return on_each

    def import_module(self, *args: Any, **kwargs: Any) -> Any:
        """Stands in for `__import__`, which serves import statements inside a function."""
        return self.adapt(builtins.__import__(*args, **kwargs))

    def super_(self, *args: Any) -> Any:
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        return Super(self, *args)
