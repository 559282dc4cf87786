"""Views of objects, whose methods are adapted copies and get the view as `self`.

What is assigned to a view stays in the view, so the user's own objects keep their plain numbers.
"""

import copy
import sys
from collections.abc import Callable
from functools import cached_property, lru_cache
from types import FunctionType, GetSetDescriptorType, MemberDescriptorType, MethodType, NoneType
from typing import Any

from .adapting import Adapting
from .stores import MISSING, Names, class_attribute

_ARITHMETIC = "add sub mul matmul truediv floordiv mod pow and or xor"
_OTHERS = """call getitem setitem delitem len iter next reversed contains bool float int index
    complex neg pos abs invert lt le gt ge enter exit array format str dataclass_fields"""
_SPECIAL = frozenset(
    [f"__{name}__" for name in _OTHERS.split()]
    + [f"__{side}{name}__" for name in _ARITHMETIC.split() for side in ("", "r", "i")]
)
_INERT = (
    FunctionType, str, GetSetDescriptorType, NoneType, MemberDescriptorType, float, int,
    staticmethod, classmethod,
)  # fmt: skip
_set, _get = object.__setattr__, object.__getattribute__


class WithAttributes:
    """Has the real `__dict__`, which the views of objects and of modules hide."""


_REAL_DICT = vars(WithAttributes)["__dict__"]
attributes_of: Callable[[Any], dict[str, Any]] = _REAL_DICT.__get__
set_attributes: Callable[[Any, dict[str, Any]], None] = _REAL_DICT.__set__


def class_as_seen(adapter: Adapting, kind: type) -> Any:
    """`x.__class__`. A copied function compares it with views of classes, and others do not."""
    frame = sys._getframe(2)
    is_copy = type(frame.f_globals) is not dict and "__class__" in frame.f_code.co_names
    return adapter.adapt(kind) if is_copy else kind


class Instance(WithAttributes):
    """The view of one object. An object that `fun` itself made `is_new`, and shares its stores."""

    __slots__ = ("__wrapped__", "_adapter", "_is_new", "_read")

    _adapter: Adapting
    _is_new: bool
    _read: dict[str, Any]
    __wrapped__: Any

    def __init__(self, adapter: Adapting, instance: Any, is_new: bool) -> None:
        _set(self, "_adapter", adapter)
        _set(self, "__wrapped__", instance)
        _set(self, "_is_new", is_new)
        read: dict[str, Any] = {}
        _set(self, "_read", read)
        if not is_new:
            adapter.stores.append(Names(instance, attributes_of(self), read))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return class_as_seen(self._adapter, type(self.__wrapped__))

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        own, original = attributes_of(self), _get(self.__wrapped__, "__dict__")
        for name in original.keys() - own.keys():
            own[name] = self._read[name] = self._adapter.adapt(original[name])
        # The order must be the object's own, for code that unpacks the values.
        ordered = {**original, **own}
        own.clear()
        own.update(ordered)
        return own

    def __getattr__(self, name: str) -> Any:
        return _look_up(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        adapter, kind = self._adapter, type(self.__wrapped__)
        if name in ("__dict__", "__class__"):
            raise adapter.tape.refuse(f"an assignment to {name}", at_store=True)
        if adapter.is_copied(hook := kind.__setattr__):
            adapter.adapt(hook)(self, name, value)
        else:
            _set(self, name, value)
        if self._is_new:
            share(self)

    def __delattr__(self, name: str) -> None:
        if not self._is_new:
            raise self._adapter.tape.refuse("the deletion of an attribute", at_store=True)
        attributes_of(self).pop(name, None)
        delattr(self.__wrapped__, name)

    def __dir__(self) -> list[str]:
        return sorted({*dir(self.__wrapped__), *attributes_of(self)})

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


def _look_up(view: Instance, name: str) -> Any:
    """An attribute that the view does not have yet, by Python's own order of search."""
    adapter, instance = view._adapter, view.__wrapped__
    kind, own = type(instance), attributes_of(view)
    found = class_attribute(kind, name, MISSING)
    has_dict = kind.__dictoffset__ and (found is MISSING or not hasattr(type(found), "__set__"))
    if has_dict and name in (original := _get(instance, "__dict__")):
        value = own[name] = view._read[name] = adapter.adapt(original[name])
        return value
    if (value := adapter.assigned(kind, name)) is not MISSING:
        return value
    getter = found.func if type(found) is cached_property else getattr(type(found), "__get__", None)
    if isinstance(found, property) and adapter.is_copied(found.fget):
        return adapter.adapt(found.fget)(view)
    if adapter.is_copied(getter):
        if type(found) is cached_property:
            return adapter.adapt(getter)(view)
        return adapter.adapt(getter)(adapter.adapt(found), view, adapter.adapt(kind))
    view._read.setdefault(name, MISSING)
    if found is MISSING and adapter.is_copied(hook := getattr(kind, "__getattr__", None)):
        return adapter.adapt(hook)(view, name)
    is_hooked = adapter.is_copied(kind.__getattribute__)
    value = view._read[name] = adapter.adapt((_get if is_hooked else getattr)(instance, name))
    return value


class _Found:
    """Lets `object.__getattribute__` find an attribute in a view."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, view: Instance, _: Any = None) -> Any:
        return _look_up(view, self.name)


class _Managed(_Found):
    """Stands for a property or another descriptor that handles assignments."""

    def __set__(self, view: Instance, value: Any) -> None:
        adapter = view._adapter
        found = class_attribute(type(view.__wrapped__), self.name)
        if not isinstance(found, property):
            adapter.adapt(type(found).__set__)(adapter.adapt(found), view, value)
        elif found.fset is None:
            raise AttributeError(f"property {self.name!r} has no setter")
        else:
            adapter.adapt(found.fset)(view, value)


def _hooked(view: Instance, name: str) -> Any:
    """`__getattribute__`, for the view of an object whose class has its own."""
    if name in Instance.__slots__ or name in ("__class__", "__dict__"):
        return _get(view, name)
    return view._adapter.adapt(type(view.__wrapped__).__getattribute__)(view, name)


def share(view: Instance) -> None:
    """Give the object whatever its view has, so that it can be handed to any code."""
    instance = view.__wrapped__
    for name, value in attributes_of(view).items():
        if isinstance(class_attribute(type(instance), name), MemberDescriptorType):
            _set(instance, name, value)
        else:
            _get(instance, "__dict__")[name] = value


def _forwarded(name: str) -> Any:
    if name == "__dataclass_fields__":
        return property(lambda self: getattr(self.__wrapped__, name))

    def method(self: Instance, *args: Any, **kwargs: Any) -> Any:
        return self._adapter.adapt(getattr(self.__wrapped__, name))(*args, **kwargs)

    return method


@lru_cache(maxsize=256)
def _view_class(
    special: frozenset[str], managed: frozenset[str], hooked: frozenset[str]
) -> type[Instance]:
    # Python looks for special methods on the type, and their mere presence means something.
    members: dict[str, Any]
    members = {name: _Found(name) for name in hooked if not name.startswith("__")}
    members |= {name: _Managed(name) for name in managed}
    members |= {name: _forwarded(name) for name in special}
    members |= {"__getattribute__": _hooked} if hooked else {}
    return type("Instance", (Instance,), members)


def view_of(adapter: Adapting, instance: Any, is_new: bool = False) -> Instance:
    kind = type(instance)
    members: dict[str, Any] = {}
    for base in kind.__mro__[-2::-1]:
        members |= base.__dict__.copy()  # a dict merges much faster than its proxy
    managed = [
        name
        for name, member in members.items()
        if not isinstance(member, _INERT)
        and (isinstance(member, property) or adapter.is_copied(getattr(type(member), "__set__", 0)))
    ]
    hooked: frozenset[str] = frozenset()
    if adapter.is_copied(kind.__getattribute__):
        hooked = frozenset(members).union(_get(instance, "__dict__") if kind.__dictoffset__ else ())
    view_class = _view_class(_SPECIAL.intersection(members), frozenset(managed), hooked)
    return view_class(adapter, instance, is_new)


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
