"""Reads and replaces the values within `args`, each known by the keys that lead to it."""

import copy
import dataclasses
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from types import FunctionType, MappingProxyType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..values.places import NUMERICAL, home_of, is_users, package_of
from ..values.traced import Traced
from .instances import Instance

Path = tuple[Any, ...]
MAX_DEPTH = 32  # of containers within containers
_OPAQUE = (float, int, str, np.ndarray, np.generic, type, FunctionType, MethodType, ModuleType)
_RECORDS = ("types", "argparse", "collections", "torch")  # libraries with objects that hold data


def _operators(operation: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return (
        lambda self, other: operation(self.value, _unwrapped(other)),
        lambda self, other: operation(other, self.value),
    )


class Varied(NDArrayOperatorsMixin):
    """Stands for an lmfit `Parameter` with another value, which no bound clips."""

    __add__, __radd__ = _operators(operator.add)
    __sub__, __rsub__ = _operators(operator.sub)
    __mul__, __rmul__ = _operators(operator.mul)
    __truediv__, __rtruediv__ = _operators(operator.truediv)
    __pow__, __rpow__ = _operators(operator.pow)
    __lt__, __gt__ = _operators(operator.lt)[0], _operators(operator.gt)[0]
    __le__, __ge__ = _operators(operator.le)[0], _operators(operator.ge)[0]

    def __init__(self, original: Any, value: Any) -> None:
        self.original, self.value = original, value

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "original"), name)

    def __float__(self) -> float:
        return float(self.value)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.value, dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return getattr(ufunc, method)(*map(_unwrapped, inputs), **kwargs)


class VariedParameters(dict[str, Varied]):
    """Stands for lmfit's `Parameters`."""

    def valuesdict(self) -> dict[str, Any]:
        return {name: parameter.value for name, parameter in self.items()}


def _unwrapped(value: Any) -> Any:
    return value.value if type(value) is Varied else value


def is_lmfits(value: Any) -> bool:
    return isinstance(value, dict) and hasattr(type(value), "valuesdict")


def _is_series(value: Any) -> bool:
    return any(
        kind.__name__ == "Series" and package_of(kind.__module__) == "pandas"
        for kind in type(value).__mro__
    )


def _attributes(instance: Any) -> Iterator[str]:
    """Those that hold data: the object's own, and the numbers that its class supplies."""
    kind = type(instance)
    for name in getattr(instance, "__dict__", ()):
        if type(getattr(kind, name, None)) is not cached_property:
            yield name
    for base in kind.__mro__[:-1]:
        for name, member in vars(base).items():
            is_slot = type(member) is MemberDescriptorType and hasattr(instance, name)
            if not name.startswith("__") and (is_slot or type(member) in (float, int, np.ndarray)):
                yield name


def members(container: Any) -> dict[Any, Any]:
    """What it holds, by key, field or position. That is nothing for a number or an array."""
    real = container.__wrapped__ if issubclass(type(container), Instance) else container
    if isinstance(real, (*_OPAQUE, Traced)):
        return {}
    if is_lmfits(real):
        return {name: parameter.value for name, parameter in container.items()}
    if isinstance(real, dict | MappingProxyType) or _is_series(real):
        return dict(container.items())
    if isinstance(real, list | tuple):
        return dict(zip(getattr(real, "_fields", range(len(real))), container, strict=True))
    home = home_of(type(real))
    if package_of(home) in NUMERICAL or not (is_users(home) or package_of(home) in _RECORDS):
        return {}
    return {name: getattr(container, name) for name in _attributes(real)}


def at(container: Any, path: Path | int) -> Any:
    """The value at a path, or at one position."""
    if isinstance(path, int):
        return container[path]
    for key in path:
        is_plain = type(container) in (tuple, list, dict)
        container = container[key] if is_plain else members(container)[key]
    return container


def watch(args: Any, paths: Iterable[Path]) -> None:
    """Read the containers on these paths, from a recording's `args`.

    `fun` gets copies of them, but the tape must go when a plain call sets a latch in an original.
    """
    for parent in {path[:k] for path in paths for k in range(1, len(path))}:
        members(at(args, parent))


def walk(container: Any, is_leaf: Callable[[Any], bool]) -> Iterator[tuple[Path, Any]]:
    """Every path within the container with its value, in order, parents first."""

    def below(parent: Any, path: Path, above: tuple[int, ...]) -> Iterator[tuple[Path, Any]]:
        for key, value in members(parent).items():
            yield (*path, key), value
            if not is_leaf(value) and id(value) not in above and len(path) < MAX_DEPTH:
                yield from below(value, (*path, key), (*above, id(value)))

    return below(container, (), (id(container),))


def replaced(container: Any, values: Mapping[Path, Any]) -> Any:
    """A copy with other values at these paths. It shares all that is on none of them."""
    if () in values:
        return values[()]
    branches: dict[Any, dict[Path, Any]] = {}
    for path, value in values.items():
        branches.setdefault(path[0], {})[path[1:]] = value
    held = members(container)
    changes = {key: replaced(held[key], inner) for key, inner in branches.items()}
    return _rebuilt(container, held | changes, changes)


def _rebuilt(container: Any, held: dict[Any, Any], changes: dict[Any, Any]) -> Any:
    kind = type(container)
    if is_lmfits(container):
        return VariedParameters({name: Varied(container[name], x) for name, x in held.items()})
    if _is_series(container):
        items = np.fromiter(held.values(), object, len(held))
        twin = kind(items, index=container.index, dtype=object, name=container.name)
        return twin if any(isinstance(x, Traced) for x in items) else twin.infer_objects()
    if isinstance(container, list | tuple):
        return getattr(kind, "_make", kind)(held.values())
    if isinstance(container, dict | MappingProxyType):
        return _with_items(container, held)
    twin = copy.copy(container)
    for name, value in changes.items():
        object.__setattr__(twin, name, value)  # a frozen dataclass refuses `setattr`
    for name in list(getattr(twin, "__dict__", ())):
        if type(getattr(kind, name, None)) is cached_property:
            del vars(twin)[name]
    return twin


def _with_items(mapping: Any, held: dict[Any, Any]) -> Any:
    if type(mapping) in (dict, MappingProxyType):
        return held
    twin = dict.__new__(type(mapping)) if is_users(home_of(type(mapping))) else copy.copy(mapping)
    with suppress(AttributeError):
        # Some subclasses offer their items as attributes by being their own `__dict__`.
        own = object.__getattribute__(mapping, "__dict__")
        object.__setattr__(twin, "__dict__", twin if own is mapping else dict(own))
    twin.update(held)
    return twin


def is_frozen(container: Any) -> bool:
    is_record = dataclasses.is_dataclass(container)
    return isinstance(container, tuple) or (is_record and container.__dataclass_params__.frozen)
