"""Views of modules, objects and library routines through which the user's code sees stand-ins.

What is assigned to a view stays in the view, so the user's own objects keep their plain numbers.
"""

import builtins
from collections.abc import Callable
from functools import cached_property, lru_cache
from types import FunctionType, MethodType, ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .rules.structure import BUFFERS
from .traced import Traced, leaves

if TYPE_CHECKING:
    from .adapter import Adapter

_ARITHMETIC = ["add", "sub", "mul", "matmul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"]
_OTHERS = """call getitem setitem delitem len iter next contains bool float int index complex neg
    pos abs invert lt le gt ge enter exit array format"""
_SPECIAL = frozenset(
    f"__{name}__"
    for name in _OTHERS.split() + [side + op for op in _ARITHMETIC for side in ("", "r", "i")]
)
_MISSING = object()


class Namespace(dict[str, Any]):
    """The globals and built-ins of a copied function, adapted as they are looked up."""

    __slots__ = ("adapter", "source")

    def __init__(self, adapter: "Adapter", source: dict[str, Any]) -> None:
        self.adapter, self.source = adapter, source
        self["__name__"] = source.get("__name__")
        self["__builtins__"], self["__import__"] = self, adapter.import_module

    def __missing__(self, name: str) -> Any:
        value = self.source[name] if name in self.source else vars(builtins)[name]
        if self.adapter.tape.live:
            value = self[name] = self.adapter.adapt(value)
        return value

    def close(self) -> None:
        self.clear()
        self["__builtins__"], self["__import__"] = vars(builtins), builtins.__import__


class Module:
    def __init__(self, adapter: "Adapter", module: ModuleType) -> None:
        self._adapter, self.__wrapped__ = adapter, module

    def __getattr__(self, name: str) -> Any:
        value = vars(self)[name] = self._adapter.adapt(getattr(self.__wrapped__, name))
        return value


class Routine:
    """A library's function: run as it is on plain arguments, and by its rule on traced ones."""

    def __init__(self, adapter: "Adapter", function: Any) -> None:
        self._adapter, self.__wrapped__ = adapter, function

    def __getattr__(self, name: str) -> Any:
        return self._adapter.adapt(getattr(self.__wrapped__, name))

    def __eq__(self, other: object) -> bool:
        return bool(self.__wrapped__ == getattr(other, "__wrapped__", other))

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        adapter, function = self._adapter, self.__wrapped__
        tape = adapter.tape
        if type(function) is np.ufunc and tape.live and not kwargs and len(args) == function.nin:
            result = tape.rules.elementwise(function, args)
            return adapter.adapt(result) if adapter.thorough else result
        args = tuple([x.__wrapped__ if isinstance(x, Instance) else x for x in args])
        if not tape.live:
            return function(*args, **kwargs)
        buffer = BUFFERS.get(f"numpy.{getattr(function, '__name__', '')}")
        if buffer and getattr(function, "__module__", None) == "numpy":
            return buffer(tape, *args, **kwargs)
        if not leaves((args, kwargs)):
            result = function(*args, **kwargs)
        elif isinstance(getattr(function, "__self__", function), np.ufunc):
            lifted = [x if not leaves(x) or isinstance(x, Traced) else np.stack(x) for x in args]
            result = function(*lifted, **kwargs)
        else:
            result = tape.rules.call(function, args, kwargs)
        return adapter.adapt(result)


class Helper(Routine):
    """A function of the user's, which may be called as it is if it is opaque but only of time."""

    def __init__(self, adapter: "Adapter", function: Any, copy: Any) -> None:
        super().__init__(adapter, function)
        self._copy = copy

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        rules = self._adapter.tape.rules
        if not rules.is_forcing(args, kwargs):
            return self._copy(*args, **kwargs)
        originals = tuple([x.__wrapped__ if isinstance(x, Instance) else x for x in args])
        return rules.attempt(
            lambda *_, **__: self._copy(*args, **kwargs), self.__wrapped__, originals, kwargs
        )


class Class(Routine):
    """A class of the user's. Its new instances are made and used through views."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        kind, adapter = self.__wrapped__, self._adapter
        if kind.__new__ is not object.__new__ or not isinstance(kind.__init__, FunctionType):
            return adapter.adapt(kind(*args, **kwargs))
        view = adapter.adapt(object.__new__(kind))
        adapter.adapt(kind.__init__)(view, *args, **kwargs)
        return view


def _class_attribute(kind: type, name: str) -> Any:
    for base in kind.__mro__:
        if name in vars(base):
            return vars(base)[name]
    return _MISSING


class Instance:
    """An object whose methods are copies, and get this view as `self`."""

    _adapter: "Adapter"
    __wrapped__: Any

    def __init__(self, adapter: "Adapter", instance: Any) -> None:
        vars(self).update(_adapter=adapter, __wrapped__=instance)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.__wrapped__)

    def __getattr__(self, name: str) -> Any:
        adapter, instance = self._adapter, self.__wrapped__
        found = _class_attribute(type(instance), name)
        getter = found.func if type(found) is cached_property else getattr(found, "fget", None)
        if adapter.is_users(getter) and name not in getattr(instance, "__dict__", ()):
            return adapter.adapt(getter)(self)
        value = vars(self)[name] = adapter.adapt(getattr(instance, name))
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        found = _class_attribute(type(self.__wrapped__), name)
        if type(found) is property and found.fset is not None:
            self._adapter.adapt(found.fset)(self, value)
        else:
            vars(self)[name] = value

    def __eq__(self, other: object) -> bool:
        return bool(self.__wrapped__ == getattr(other, "__wrapped__", other))

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)


def _special_method(name: str) -> Callable[..., Any]:
    def method(self: Instance, *args: Any, **kwargs: Any) -> Any:
        return self._adapter.adapt(getattr(self.__wrapped__, name))(*args, **kwargs)

    return method


@lru_cache(maxsize=256)
def _view_class(special: frozenset[str]) -> type[Instance]:
    # Python looks for special methods on the type, and their mere presence means something.
    return type("Instance", (Instance,), {name: _special_method(name) for name in special})


def view_of(adapter: "Adapter", instance: Any) -> Instance:
    names = [_SPECIAL.intersection(vars(base)) for base in type(instance).__mro__[:-1]]
    return _view_class(frozenset().union(*names))(adapter, instance)


class Super:
    """What `super()` gives in a copied method."""

    def __init__(self, adapter: "Adapter", kind: Any, instance: Any) -> None:
        self._parts = adapter, super(getattr(kind, "__wrapped__", kind), instance)

    def __getattribute__(self, name: str) -> Any:
        adapter, parent = object.__getattribute__(self, "_parts")
        value = getattr(parent, name)
        return adapter.adapt(value) if type(value) is MethodType else value
