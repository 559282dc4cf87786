"""Makes copies of the user's functions in which float-only code meets proxies.

`np.zeros`, `math.sin` and `float` cannot be overloaded, and no real module may be patched: other
threads use it. So a copy gets its own globals and closure, and whatever it reaches through them
is adapted in turn.
"""

import io
import math
import sys
from collections import deque
from collections.abc import Iterator
from copy import copy as shallow_copy
from enum import Enum
from functools import partial, singledispatch
from numbers import Number
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    FunctionType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import issparse

from ..._kernel.recording.copies import Copier, Namespace
from ..values.array import Array
from ..values.places import NUMERICAL, UNTOUCHED, home_of, is_users, module_of, package_of
from ..values.primitives import lift
from ..values.scalar import Flag, Scalar
from ..values.tape import Tape
from ..values.traced import Traced, leaves, shown
from .functions import PROXIES
from .handlers import Handlers
from .instances import Instance, Super, attributes_of, share, view_of
from .proxies import (
    BUFFER_RULES,
    ArrayMaker,
    Buffer,
    Class,
    Feed,
    Helper,
    Library,
    Module,
    Outlet,
    Proxy,
    RootFinder,
    Routine,
    TypeOf,
    Ufunc,
)
from .shadow import Integers, Shadow, owner_of
from .stores import MAX_TRACKED, MISSING, Cell, Frame, Items, Names, Numbers, Tail, Writes

_INERT = frozenset(
    {float, int, str, bool, complex, type(None), np.float64, np.int64, slice, range}
    | {np.bool, bytes, type(MISSING), Scalar, Flag, Array}
)
_DATA = (dict, list, tuple, set, str, Number, np.ndarray, np.generic, Enum, BaseException)
_WITH_PROXIES = frozenset({"math", "cmath", "builtins"})
# The functions that these modules make on the fly only pass the call on to the user's.
_WRAPPING = ("scipy.integrate.", "bplint.")
_SCANNED = 200  # a longer container is judged by its first item
_DISPATCHING = singledispatch(abs).__code__  # type: ignore[attr-defined]
_EMPTY_CELL = CellType()
_CONTAINERS = (list, dict, deque, set)
_ROWS = (np.ndarray, list, tuple, dict)
_OUTLETS = frozenset({"tqdm", "logging", "queue", "_queue", "csv", "_csv", "tempfile"})


def _with_values(mapping: Any, values: list[Any]) -> Any:
    """A copy of a dict, or of one of the subclasses that offer their items as attributes."""
    kind = type(mapping)
    # dict.copy would turn a subclass, such as SciPy's results, into a plain dict.
    if is_users(home_of(kind)) or kind.copy is dict.copy:
        twin = dict.__new__(kind)
        if hasattr(mapping, "__dict__"):
            own = vars(mapping)
            object.__setattr__(twin, "__dict__", twin if own is mapping else dict(own))
    else:
        twin = mapping.copy()
    twin.update(zip(mapping, values, strict=False))
    return twin


class Adapter(Copier):
    """Adapts for one tape. A `thorough` one also shadows arrays and isolates opaque helpers."""

    inert, proxies = _INERT, PROXIES
    views: ClassVar[dict[Any, Any]] = {
        np.ufunc: Ufunc,
        id(np): Library,
        id(math): Library,
        id(np.array): ArrayMaker,
        **dict.fromkeys(BUFFER_RULES, Buffer),
    }
    tape: Tape
    handlers: Handlers
    analysing = False

    def writes(self) -> Writes:
        """What the copies have stored outside their own locals."""
        while self.variables:
            owner, own, given = self.variables.pop()
            is_cell = type(own) is CellType
            self.stores.append(Cell(owner, own) if is_cell else Names(owner, own, given))
        return {
            (store, write.key): write
            for store in list(self.stores)
            for write in store.writes(self.adapt)
        }

    def notice(self, code: CodeType) -> None:
        self.tape.catches |= self.handlers.notice(code)

    def is_copied(self, function: Any) -> bool:
        if type(function) is not FunctionType:
            return False
        module = module_of(function.__globals__)
        return is_users(module) or (
            module.startswith(_WRAPPING) and "<locals>" in function.__qualname__
        )

    def first_met(self, value: Any) -> Any:
        """What `adapt` gives for a value that no table has."""
        kind = type(value)
        if kind is FunctionType:
            return self.function(value)
        if kind is ModuleType:
            return self.module(value)
        if kind is np.ndarray:
            return self.array(value)
        if kind is MethodType:
            return self.method(value)
        self.known[id(value)] = value, value  # in case it contains itself
        return self.other(value, kind)

    def result(self, value: Any) -> Any:
        """The same for what a library has just made, which is no part of the user's state."""
        kind = type(value)
        if kind is np.ndarray:
            if not self.thorough or not self.tape.live:
                return value
            if value.dtype.kind in "biu":
                return Integers.of(value, self.result)
            if value.dtype not in (float, complex):
                return value
            if id(value) not in self.known:
                owner = owner_of(value)
                owner = None if owner is None else self.result(owner)
                self.known[id(value)] = value, Shadow(self.tape, value, owner)
        elif kind is list or kind is tuple:
            return kind(map(self.result, value))
        return self.adapt(value)

    def other(self, value: Any, kind: type) -> Any:
        if kind is tuple or kind is list or kind is dict:
            return self.container(value)
        if kind is BuiltinFunctionType:
            return self.builtin(value)
        if kind is MethodWrapperType and isinstance(value.__self__, _CONTAINERS):
            return getattr(self.adapt(value.__self__), value.__name__)
        if isinstance(value, (Traced, Instance, Proxy)):
            return value
        if isinstance(value, _CONTAINERS):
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
        name = module_of(vars(value))
        if is_users(name):
            return Module(self, value)
        is_adapted = package_of(name) not in UNTOUCHED or name in _WITH_PROXIES
        return Library(self, value) if is_adapted else value

    def function(self, value: FunctionType) -> Any:
        if type(value.__globals__) is Namespace:
            return value
        if not self.is_copied(value):
            if value.__code__ is _DISPATCHING:
                return partial(self.dispatched, value)
            return self.foreign(value, value.__globals__.get("__name__"))
        copy = self.copy(value, True)
        return Helper(self, value, copy) if self.thorough else copy

    def dispatched(self, generic: Any, first: Any, /, *args: Any, **kwargs: Any) -> Any:
        """A call of a `singledispatch` function, which must see the type of a plain call."""
        kind = type(first.__wrapped__ if isinstance(first, Instance) else shown(first))
        return self.adapt(generic.dispatch(kind))(first, *args, **kwargs)

    def builtin(self, value: BuiltinFunctionType) -> Any:
        if value is print:
            return self.print_
        owner = value.__self__
        module = value.__module__ if isinstance(owner, ModuleType | None) else home_of(type(owner))
        if isinstance(owner, (*_CONTAINERS, io.IOBase)) or (
            type(owner) is np.ndarray and self.thorough
        ):
            return getattr(self.adapt(owner), value.__name__)
        return self.foreign(value, module)

    def method(self, value: MethodType) -> Any:
        owner = value.__self__
        if self.is_copied(getattr(value.__func__, "__wrapped__", value.__func__)):
            return MethodType(self.adapt(value.__func__), self.adapt(owner))
        return self.foreign(value, home_of(owner if isinstance(owner, type) else type(owner)))

    def foreign(self, value: Any, module: Any) -> Any:
        package = package_of(module)
        if package == "scipy" and value.__name__ in RootFinder.NAMES:
            return RootFinder(self, value)
        return value if package in UNTOUCHED else Routine(self, value)

    def array(self, value: Any) -> Any:
        working: Any
        if not self.thorough:
            # The view is read-only. If `fun` writes to it, the thorough recording takes over.
            working = value.view()
            working.setflags(False)  # `write`
        elif value.dtype in (float, complex):
            owner = owner_of(value)
            working = Shadow(self.tape, value, None if owner is None else self.adapt(owner))
        elif value.dtype.kind in "biu":
            working = Integers.of(value.copy(), self.result)
        else:
            working = value.copy()
        self.stores.append(Numbers(value, working))
        return working

    def class_(self, value: type) -> Any:
        if value is super:
            return self.super_
        if value is type:
            return TypeOf(self, value)
        if value is np.ndarray and self.thorough:
            return Routine(self, value)
        if value is np.vectorize:
            return lambda *args, **kwargs: self.adapt(np.vectorize(*args, **kwargs))
        module = home_of(value)
        package = package_of(module)
        if package == "scipy" and not issubclass(value, _DATA):
            return Routine(self, value)
        is_viewed = is_users(module) and not issubclass(value, _DATA)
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
        if package in _OUTLETS or isinstance(value, io.IOBase):
            return Outlet(self, value)
        if package == "pandas" and kind.__name__ in ("DataFrame", "Series"):
            self.stores.append(frame := Frame(value, value.copy()))
            return frame.working
        if package in UNTOUCHED and isinstance(value, Iterator):
            return Feed(self, value)
        is_data = package in UNTOUCHED or isinstance(value, _DATA) or issparse(value)
        if is_data and kind is not SimpleNamespace:
            return value
        is_compiled = callable(value) and type(kind.__call__) is not FunctionType
        if (is_compiled or package in NUMERICAL) and hasattr(value, "__name__"):
            return Routine(self, value)
        return value if package == "numpy" else view_of(self, value)

    def made(self, instance: Any, attributes: dict[str, Any]) -> Instance:
        """The view of an object that `fun` itself made."""
        view = view_of(self, instance, is_new=True)
        self.known[id(instance)] = instance, view
        attributes_of(view).update(attributes)
        share(view)
        return view

    def assigned(self, kind: type, name: str) -> Any:
        """What the recording has assigned to this attribute of a class, or else MISSING."""
        for base in kind.__mro__:
            view = self.known.get(id(base), (None, None))[1]
            if type(view) is Class and name in attributes_of(view):
                return attributes_of(view)[name]
            if name in base.__dict__:
                break
        return MISSING

    def container(self, value: Any) -> Any:
        """A copy with adapted items. A long table or log of plain data is not looked into."""
        is_tuple = isinstance(value, tuple)
        items = value.values() if isinstance(value, dict) else value
        if len(value) > _SCANNED and (
            isinstance(first := next(iter(items)), _ROWS) or self.adapt(first) is first
        ):
            if is_tuple:
                return value
            is_bounded = getattr(value, "maxlen", None) is not None
            if len(value) > MAX_TRACKED and not (isinstance(value, set) or is_bounded):
                self.stores.append(Tail(value))
                return value
            adapted = list(items)
        else:
            adapted = list(items)
            if not _INERT.issuperset(map(type, adapted)):
                adapted = [self.adapt(item) for item in adapted]
            elif is_tuple:
                return value
        kind = type(value)
        if is_tuple:
            if hasattr(kind, "_make"):
                return kind._make(adapted)
            return tuple(adapted) if kind is tuple else value
        if kind is list:
            working: Any = adapted
        elif kind is dict:
            working = dict(zip(value, adapted, strict=True))
        elif isinstance(value, dict):
            working = _with_values(value, adapted)
        elif isinstance(value, set):
            working = shallow_copy(value)
        else:
            working = shallow_copy(value)
            working.clear()
            (list if isinstance(value, list) else deque).extend(working, adapted)
        self.stores.append(Items(value, working))
        return working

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

    def print_(self, *args: Any, **kwargs: Any) -> None:
        if not self.tape.live:
            print(*args, **kwargs)

    def super_(self, *args: Any) -> Any:
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        return Super(self, *args)
