"""Views of objects, whose methods are adapted copies and get the view as `self`.

What is assigned to a view stays in the view, so the user's own objects keep their plain numbers.
"""

import copy
from collections.abc import Callable
from functools import cached_property, lru_cache
from types import MethodType
from typing import Any

from .adapting import Adapting

_ARITHMETIC = "add sub mul matmul truediv floordiv mod pow and or xor"
_OTHERS = """call getitem setitem delitem len iter next reversed contains bool float int index
    complex neg pos abs invert lt le gt ge enter exit array format str dataclass_fields"""
_SPECIAL = frozenset(
    [f"__{name}__" for name in _OTHERS.split()]
    + [f"__{side}{name}__" for name in _ARITHMETIC.split() for side in ("", "r", "i")]
)
_set = object.__setattr__


def _class_attribute(kind: type, name: str) -> Any:
    for base in kind.__mro__:
        if name in base.__dict__:
            return base.__dict__[name]
    return None


class WithAttributes:
    """Has the real `__dict__`, which the views of objects and of modules hide."""


_REAL_DICT = vars(WithAttributes)["__dict__"]
attributes_of: Callable[[Any], dict[str, Any]] = _REAL_DICT.__get__
set_attributes: Callable[[Any, dict[str, Any]], None] = _REAL_DICT.__set__


class Instance(WithAttributes):
    """The view of one object. An object that `fun` itself made `is_new`, and shares its stores."""

    __slots__ = ("__wrapped__", "_adapter", "_is_new")

    _adapter: Adapting
    _is_new: bool
    __wrapped__: Any

    def __init__(self, adapter: Adapting, instance: Any) -> None:
        _set(self, "_adapter", adapter)
        _set(self, "__wrapped__", instance)
        _set(self, "_is_new", False)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.__wrapped__)

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        own = attributes_of(self)
        names = {**vars(self.__wrapped__), **own}
        # The order must be the object's own, for code that unpacks the values.
        adapted = {name: getattr(self, name) for name in names}
        own.clear()
        own.update(adapted)
        return own

    def __getattr__(self, name: str) -> Any:
        adapter, instance = self._adapter, self.__wrapped__
        found = _class_attribute(type(instance), name)
        if type(found) is not property and name in getattr(instance, "__dict__", ()):
            value = attributes_of(self)[name] = adapter.adapt(getattr(instance, name))
            return value
        getter = found.func if type(found) is cached_property else getattr(found, "fget", None)
        if getter is not None and adapter.is_copied(getter):
            return adapter.adapt(getter)(self)
        if found is None and adapter.is_copied(hook := getattr(type(instance), "__getattr__", 0)):
            return adapter.adapt(hook)(self, name)
        return adapter.adapt(getattr(instance, name))

    def __setattr__(self, name: str, value: Any) -> None:
        found = _class_attribute(type(self.__wrapped__), name)
        if type(found) is property and found.fset is not None:
            self._adapter.adapt(found.fset)(self, value)
        else:
            attributes_of(self)[name] = value
            if self._is_new:
                _set(self.__wrapped__, name, value)

    def __eq__(self, other: object) -> bool:
        return bool(self.__wrapped__ == getattr(other, "__wrapped__", other))

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __copy__(self) -> "Instance":
        return self._adapter.made(copy.copy(self.__wrapped__), attributes_of(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        own = copy.deepcopy(attributes_of(self), memo)
        return self._adapter.made(copy.deepcopy(self.__wrapped__, memo), own)


def share(view: Instance) -> None:
    """From now on the object has whatever its view has, so it can be handed to any code."""
    _set(view, "_is_new", True)
    for name, value in attributes_of(view).items():
        _set(view.__wrapped__, name, value)


def _forwarded(name: str) -> Any:
    if name == "__dataclass_fields__":
        return property(lambda self: getattr(self.__wrapped__, name))

    def method(self: Instance, *args: Any, **kwargs: Any) -> Any:
        return self._adapter.adapt(getattr(self.__wrapped__, name))(*args, **kwargs)

    return method


@lru_cache(maxsize=256)
def _view_class(special: frozenset[str]) -> type[Instance]:
    # Python looks for special methods on the type, and their mere presence means something.
    return type("Instance", (Instance,), {name: _forwarded(name) for name in special})


def view_of(adapter: Adapting, instance: Any) -> Instance:
    special: frozenset[str] = frozenset()
    for base in type(instance).__mro__[:-1]:
        special |= _SPECIAL.intersection(base.__dict__)
    return _view_class(special)(adapter, instance)


class Super:
    """What `super()` gives in a copied method."""

    def __init__(self, adapter: Adapting, kind: Any, instance: Any) -> None:
        if not isinstance(instance, Instance):
            instance = getattr(instance, "__wrapped__", instance)
        self._parts = adapter, super(getattr(kind, "__wrapped__", kind), instance)

    def __getattribute__(self, name: str) -> Any:
        adapter, parent = object.__getattribute__(self, "_parts")
        value = getattr(parent, name)
        return adapter.adapt(value) if type(value) is MethodType else value
