"""Makes copies of the user's functions in which float-only code meets stand-ins.

`np.zeros`, `math.sin` and `float` cannot be overloaded, and no real module may be patched: other
threads use it. So a copy gets its own globals and closure, and whatever it reaches through them
is adapted in turn.
"""

import sys
from collections import deque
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

from ..values.array import Array
from ..values.places import NUMERICAL, UNTOUCHED, home_of, is_users, package_of
from ..values.primitives import lift
from ..values.scalar import Flag, Scalar
from ..values.tape import Tape
from ..values.traced import Traced, leaves
from .functions import STAND_INS
from .instances import Instance, Super, attributes_of, share, view_of
from .leftovers import Leftovers
from .proxies import (
    ArrayMaker,
    Class,
    Display,
    Helper,
    Module,
    Namespace,
    Proxy,
    Routine,
    TypeOf,
    Ufunc,
)
from .shadow import Integers, Shadow, owner_of

_INERT = frozenset(
    {float, int, str, bool, complex, type(None), np.float64, np.int64, slice, range}
    | {Scalar, Flag, Array}
)
_DATA = (dict, list, tuple, set, str, Number, np.ndarray, np.generic, Enum, BaseException)
_WITH_STAND_INS = frozenset({"math", "cmath", "builtins"})
# The functions that these modules make on the fly only pass the call on to the user's.
_WRAPPING = ("scipy.integrate.", "bplint.")
_SCANNED = 200  # a longer container is judged by its first item
_EMPTY_CELL = CellType()


def _with_values(mapping: Any, values: list[Any]) -> Any:
    """A copy of a dict, or of one of the subclasses that offer their items as attributes."""
    kind = type(mapping)
    # dict.copy would turn a subclass, such as SciPy's results, into a plain dict.
    if is_users(kind.__module__) or kind.copy is dict.copy:
        copy = dict.__new__(kind)
        if hasattr(mapping, "__dict__"):
            own = vars(mapping)
            object.__setattr__(copy, "__dict__", copy if own is mapping else dict(own))
    else:
        copy = mapping.copy()
    copy.update(zip(mapping, values, strict=False))
    return copy


class Adapter:
    """Adapts for one tape. A `thorough` one also shadows arrays and isolates opaque helpers."""

    def __init__(self, tape: Tape, thorough: bool) -> None:
        self.tape, self.thorough = tape, thorough
        # By identity. Each entry holds its original, so that the identity stays unique.
        self.known: dict[int, tuple[Any, Any]] = {}
        self.namespaces: dict[int, Namespace] = {}
        self.leftovers: Leftovers | None = None

    def close(self) -> None:
        """Clear up, and break the reference cycles, which would keep a large tape alive."""
        if self.leftovers is not None:
            self.leftovers.clear_up(self.tape)
        for namespace in self.namespaces.values():
            namespace.close()
        self.known.clear()
        self.namespaces.clear()
        self.leftovers = None

    def is_copied(self, function: Any) -> bool:
        if type(function) is not FunctionType:
            return False
        module: Any = function.__globals__.get("__name__")
        return is_users(module) or (
            module.startswith(_WRAPPING) and "<locals>" in function.__qualname__
        )

    def adapt(self, value: Any) -> Any:
        """What a copied function sees in place of this value."""
        kind = type(value)
        if kind in _INERT or not self.tape.live or (kind is np.ndarray and not self.thorough):
            return value
        key, known = id(value), self.known
        if key in known:
            return known[key][1]
        if key in STAND_INS:
            return STAND_INS[key]
        if kind is np.ufunc:
            adapted: Any = Ufunc(self, value)
        elif kind is ModuleType:
            adapted = self.module(value)
        elif kind is FunctionType:
            adapted = self.function(value)
        else:
            known[key] = value, value  # in case it contains itself
            adapted = self.other(value, kind)
        known[key] = value, adapted
        return adapted

    def other(self, value: Any, kind: type) -> Any:
        if kind is tuple:
            return self.container(value)
        if kind is BuiltinFunctionType:
            return self.builtin(value)
        if kind is MethodType:
            return self.method(value)
        if kind is np.ndarray:
            return self.array(value)
        if isinstance(value, (Traced, Instance, Proxy)):
            return value
        if isinstance(value, (list, dict, deque)):
            self.watch(value)
            return self.container(value)
        if isinstance(value, tuple):
            members = [member for name, member in vars(kind).items() if not name.startswith("_")]
            has_methods = any(map(self.is_copied, members))
            return view_of(self, value) if has_methods else self.container(value)
        if isinstance(value, type):
            return self.class_(value)
        if isinstance(value, ModuleType):
            return self.module(value)
        if kind is partial:
            keywords = {key: self.adapt(x) for key, x in value.keywords.items()}
            return partial(self.adapt(value.func), *self.adapt(value.args), **keywords)
        return self.instance(value, kind)

    def module(self, value: ModuleType) -> Any:
        package = package_of(value.__name__)
        is_adapted = package not in UNTOUCHED or package in _WITH_STAND_INS
        return Module(self, value) if is_adapted else value

    def function(self, value: FunctionType) -> Any:
        if type(value.__globals__) is Namespace:
            return value
        if not self.is_copied(value):
            return self.foreign(value, value.__globals__.get("__name__"))
        return Helper(self, value, self.copy(value)) if self.thorough else self.copy(value)

    def builtin(self, value: BuiltinFunctionType) -> Any:
        if value is np.array:
            return ArrayMaker(self, value)
        owner = value.__self__
        module = value.__module__ if isinstance(owner, ModuleType | None) else home_of(type(owner))
        if isinstance(owner, list | dict | deque):
            self.watch(owner)
        elif type(owner) is np.ndarray and self.thorough:
            return getattr(self.adapt(owner), value.__name__)
        return self.foreign(value, module)

    def method(self, value: MethodType) -> Any:
        owner = value.__self__
        module = (owner if isinstance(owner, type) else type(owner)).__module__
        if self.is_copied(getattr(value.__func__, "__wrapped__", value.__func__)):
            return MethodType(self.adapt(value.__func__), self.adapt(owner))
        return self.foreign(value, module)

    def foreign(self, value: Any, module: Any) -> Any:
        return value if package_of(module) in UNTOUCHED else Routine(self, value)

    def array(self, value: Any) -> Any:
        if value.dtype.kind in "biu":
            return Integers.of(value, self.adapt)
        if value.dtype not in (float, complex):
            return value
        owner = owner_of(value)
        return Shadow(self.tape, value, None if owner is None else self.adapt(owner))

    def class_(self, value: type) -> Any:
        if value is super:
            return self.super_
        if value is type:
            return TypeOf(self, value)
        if value is np.ndarray and self.thorough:
            return Routine(self, value)
        if value is np.vectorize:
            return lambda *args, **kwargs: self.adapt(np.vectorize(*args, **kwargs))
        package = package_of(value.__module__)
        if package == "scipy" and not issubclass(value, _DATA):
            return Routine(self, value)
        is_viewed = is_users(value.__module__) and not issubclass(value, _DATA)
        return Class(self, value) if is_viewed else value

    def instance(self, value: Any, kind: type) -> Any:
        package = package_of(home_of(kind))
        if package == "numba":
            source = getattr(getattr(value, "_dispatcher", value), "py_func", None)
            if source is not None:
                return self.adapt(source) if hasattr(value, "py_func") else self.vectorized(source)
        if kind is np.vectorize and not value.excluded and value.signature is None:
            return self.vectorized(value.pyfunc)
        if package in ("numpy", "functools") and hasattr(value, "__wrapped__"):
            return Routine(self, value)
        if package == "bplint" and kind.__module__.startswith("bplint._tracing."):
            return value
        if package == "tqdm":
            return Display(self, value)
        is_data = package in UNTOUCHED or isinstance(value, _DATA) or issparse(value)
        if is_data and kind is not SimpleNamespace:
            return value
        is_compiled = callable(value) and type(kind.__call__) is not FunctionType
        if (is_compiled or package in NUMERICAL) and hasattr(value, "__name__"):
            return Routine(self, value)
        return value if package == "numpy" else view_of(self, value)

    def made(self, instance: Any, attributes: dict[str, Any]) -> Instance:
        """The view of an object that `fun` itself made."""
        view = view_of(self, instance)
        self.known[id(instance)] = instance, view
        attributes_of(view).update(attributes)
        share(view)
        self.leftovers = self.leftovers or Leftovers()
        self.leftovers.views.append(view)
        return view

    def watch(self, container: Any) -> None:
        """`fun` may log to this container. A long one is taken to change only at its end."""
        self.leftovers = self.leftovers or Leftovers()
        start = len(container) if len(container) > _SCANNED else 0
        self.leftovers.containers.setdefault(id(container), (container, start))

    def container(self, value: Any) -> Any:
        """The container itself if that will do, and otherwise a copy with adapted items."""
        items = value.values() if isinstance(value, dict) else value
        if len(value) > _SCANNED and self.adapt(first := next(iter(items))) is first:
            return value
        items = list(items)
        if _INERT.issuperset(map(type, items)):
            return value
        adapted = [self.adapt(item) for item in items]
        if all(new is old for new, old in zip(adapted, items, strict=True)):
            return value
        if type(value) in (list, tuple):
            return type(value)(adapted)
        if isinstance(value, dict):
            return _with_values(value, adapted)
        return value._make(adapted) if hasattr(type(value), "_make") else value

    def namespace(self, source: dict[str, Any]) -> Namespace:
        if id(source) not in self.namespaces:
            self.namespaces[id(source)] = Namespace(self, source)
        return self.namespaces[id(source)]

    def copy(self, function: Any) -> Any:
        """The same code with adapted globals, closure and defaults."""
        if type(function) is MethodType:
            return MethodType(self.copy(function.__func__), self.adapt(function.__self__))
        code, known = function.__code__, self.known
        closure, unfilled = [], []
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if name != "__class__" and id(cell) not in known:
                known[id(cell)] = cell, CellType()
                unfilled.append(cell)
            closure.append(cell if name == "__class__" else known[id(cell)][1])
        copy = FunctionType(code, self.namespace(function.__globals__), None, None, tuple(closure))
        if self.is_copied(function):
            # Known before its closure is filled, in case that leads back to it.
            known[id(function)] = function, copy
        for cell in unfilled:
            if cell != _EMPTY_CELL:
                known[id(cell)][1].cell_contents = self.adapt(cell.cell_contents)
        if function.__defaults__:
            copy.__defaults__ = tuple(map(self.adapt, function.__defaults__))
        if function.__kwdefaults__:
            copy.__kwdefaults__ = {k: self.adapt(x) for k, x in function.__kwdefaults__.items()}
        for name, value in function.__dict__.items():
            setattr(copy, name, value if name.startswith("__") else self.adapt(value))
        return copy

    def holds_traced_values(self) -> bool:
        """Whether `fun` has stored any outside its own local variables."""
        stores: list[Any] = [list(namespace.values()) for namespace in self.namespaces.values()]
        for _, adapted in list(self.known.values()):
            if isinstance(adapted, Instance | Proxy):
                stores.append(attributes_of(adapted))
            elif type(adapted) is CellType:
                stores.append(adapted != _EMPTY_CELL and adapted.cell_contents)
            elif isinstance(adapted, FunctionType):
                stores.append(adapted.__dict__)
            elif isinstance(adapted, dict):
                stores.append(list(adapted.values()))
            elif isinstance(adapted, Shadow | list):
                stores.append(adapted)
        return any(x.tape is self.tape and x.dependence for x in leaves(stores))

    def vectorized(self, function: Any) -> Any:
        def on_each(*args: Any, **kwargs: Any) -> Any:
            arrays = np.broadcast_arrays(*map(lift, args))
            each = zip(*map(np.ravel, arrays), strict=True)
            results = [self.adapt(function)(*items, **kwargs) for items in each]
            shape = np.shape(arrays[0])
            if type(results[0]) is tuple:
                return tuple(lift(column).reshape(shape) for column in zip(*results, strict=True))
            return lift(results).reshape(shape)

        return on_each

    def super_(self, *args: Any) -> Any:
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        return Super(self, *args)
