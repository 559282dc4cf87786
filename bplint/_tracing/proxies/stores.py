"""The places where `fun` can keep something from one call to the next.

A recording works on copies of them. Comparing those with the originals tells what a call writes,
and comparing the originals with their earlier selves tells whether a tape still holds.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from operator import is_
from types import CellType, MemberDescriptorType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..values.traced import VARIES, Traced, leaves, shown
from .shadow import Shadow

MISSING: Any = type("Missing", (), {})()
END = ("the end",)  # the key of whatever is appended to a container
WHOLE = ("all of it",)
# Items. A larger array or container is taken for a table or a log, and not for a latch.
MAX_TRACKED = 4096
FLAGS = 16  # items; in an array this small, a latch may sit beside a value that always changes
_NUMBERS = (float, int, complex, np.number, np.bool)
_SIMPLE = (*_NUMBERS, str, bytes)
_ROUNDING = 1e-15  # by which the tape's functions may differ from NumPy's


class Write(NamedTuple):
    """`old` is as a copied function would have seen it. Without `read`, it never did."""

    key: Any
    old: Any
    new: Any
    read: bool = True

    @property
    def varies(self) -> bool:
        return any(leaf.dependence & VARIES for leaf in leaves(self.new))

    @property
    def is_change(self) -> bool:
        """Whether the store would hold something else after a call, here or near by."""
        return self.varies or not same(self.old, self.new)


def same(a: Any, b: Any) -> bool:
    """Whether two stored values are alike, with traced ones taken for their numbers."""
    if a is b:
        return True
    if isinstance(a, Traced) or isinstance(b, Traced):
        a, b = shown((a, b))
        is_numeric = all(isinstance(x, (*_NUMBERS, np.ndarray)) for x in (a, b))
        if not is_numeric or np.shape(a) != np.shape(b):
            return False
        is_near = abs(1.0 * a - b) <= _ROUNDING * abs(1.0 * a)
        return bool(np.all(is_near | (a == b) | ((a != a) & (b != b))))
    if isinstance(a, _SIMPLE) and isinstance(b, _SIMPLE):
        return bool(a == b or (a != a and b != b))
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.shape == b.shape and a.tobytes() == b.tobytes()
    if type(a) is type(b) and type(a) in (list, tuple):
        return len(a) == len(b) and (all(map(is_, a, b)) or all(map(same, a, b)))
    if type(a) is type(b) is dict:
        return same(list(a.items()), list(b.items()))
    return False


def class_attribute(kind: type, name: str, default: Any = None) -> Any:
    for base in kind.__mro__:
        if name in base.__dict__:
            return base.__dict__[name]
    return default


def stored(owner: Any, name: str) -> Any:
    """What is kept under this name, found without running any of the user's code."""
    if type(owner) is dict:
        return owner.get(name, MISSING)
    try:
        if type(owner) is CellType:
            return owner.cell_contents
        if isinstance(owner, type):
            return class_attribute(owner, name, MISSING)
        found = class_attribute(type(owner), name, MISSING)
        if type(found) is MemberDescriptorType:
            return found.__get__(owner)
        if not type(owner).__dictoffset__:
            return found
        return object.__getattribute__(owner, "__dict__").get(name, found)
    except (AttributeError, ValueError):
        return MISSING


class Store:
    """`owner` is the user's object, and `working` what a recording has in its place."""

    __slots__ = ("owner", "working")

    def __init__(self, owner: Any, working: Any) -> None:
        self.owner, self.working = owner, working

    def writes(self, adapt: Callable[[Any], Any]) -> Iterator[Write]:
        raise NotImplementedError

    def reading(self, ignored: set[Any]) -> Any:
        """What the owner holds now, but for these keys."""
        raise NotImplementedError

    def release(self) -> None:
        """The recording is over. Let go of all that refers to its tape."""
        self.working = None


class Names(Store):
    """Globals or attributes. `read` has the names that were asked of the owner."""

    __slots__ = ("read",)

    def __init__(self, owner: Any, working: Any, read: dict[str, Any]) -> None:
        self.owner, self.working, self.read = owner, working, read

    def writes(self, adapt: Callable[[Any], Any]) -> Iterator[Write]:
        read = self.read
        for name, new in list(self.working.items()):
            if new is not (old := read.get(name, MISSING)) and not name.startswith("__"):
                yield Write(name, old, new, name in read)

    def reading(self, ignored: set[Any]) -> Any:
        return [stored(self.owner, name) for name in self.read if name not in ignored]

    def release(self) -> None:
        self.working, self.read = None, dict.fromkeys(self.read)


class Cell(Store):
    """A variable of an enclosing function."""

    __slots__ = ()

    def writes(self, adapt: Callable[[Any], Any]) -> Iterator[Write]:
        old, new = adapt(stored(self.owner, "")), stored(self.working, "")
        if new is not old:
            yield Write(WHOLE, old, new)

    def reading(self, ignored: set[Any]) -> Any:
        return None if ignored else stored(self.owner, "")


def _items(container: Any) -> list[Any]:
    return list(container.values() if isinstance(container, dict) else container)


class Items(Store):
    """A list, a dict, a deque or a set."""

    __slots__ = ("before",)

    def __init__(self, owner: Any, working: Any) -> None:
        self.owner, self.working, self.before = owner, working, _items(working)

    def writes(self, adapt: Callable[[Any], Any]) -> Iterator[Write]:
        before, now = self.before, _items(self.working)
        if len(now) < len(before) or isinstance(self.working, set | deque):
            if len(now) != len(before) or not all(map(is_, before, now)):
                yield Write(WHOLE, before, now)
            return
        if not all(map(is_, before, now)):
            yield from (Write(i, old, now[i]) for i, old in enumerate(before) if now[i] is not old)
        if len(now) > len(before):
            yield Write(END, [], now[len(before) :])

    def reading(self, ignored: set[Any]) -> Any:
        if WHOLE in ignored:
            return None
        items = self.owner.values() if isinstance(self.owner, dict) else self.owner
        if not ignored:
            return list(items)
        kept = islice(items, len(self.before) if END in ignored else None)
        return [item for i, item in enumerate(kept) if i not in ignored]

    def release(self) -> None:
        self.working, self.before = None, [None] * len(self.before)


class Tail(Store):
    """A container too long to copy. It is taken to change only at its end, and is cut back."""

    __slots__ = ("length",)

    def __init__(self, owner: Any) -> None:
        self.owner, self.working, self.length = owner, owner, len(owner)

    def writes(self, adapt: Callable[[Any], Any]) -> Iterator[Write]:
        if (count := len(self.owner) - self.length) > 0:
            items = self.owner.values() if isinstance(self.owner, dict) else self.owner
            yield Write(END, [], list(islice(reversed(items), count)))

    def reading(self, ignored: set[Any]) -> Any:
        return None if ignored else len(self.owner)

    def release(self) -> None:
        for _ in range(len(self.owner) - self.length):
            self.owner.popitem() if isinstance(self.owner, dict) else self.owner.pop()


class Numbers(Store):
    """An array. Its proxy is a shadow, a copy, or a view that cannot be written to."""

    __slots__ = ()

    def writes(self, adapt: Callable[[Any], Any]) -> Iterator[Write]:
        owner: NDArray[Any] = self.owner
        working = self.working
        if isinstance(working, Shadow):
            if working.is_plain or working.shape != owner.shape:
                return
            if not working.dependence and same(working, owner):
                return
        elif not working.flags.writeable or same(working, owner):
            return
        if owner.size > FLAGS or owner.dtype.kind not in "biufc":
            yield Write(WHOLE, owner, working.copy())
            return
        for i, (old, new) in enumerate(zip(owner.flat, working.ravel(), strict=True)):
            if (isinstance(new, Traced) and new.dependence) or not same(old, new):
                yield Write(i, old, new)

    def reading(self, ignored: set[Any]) -> Any:
        if WHOLE in ignored or self.owner.size > MAX_TRACKED:
            return None
        return np.delete(self.owner, list(ignored)) if ignored else self.owner.tobytes()


class Argument(Store):
    """A list or an array whose numbers are parameters of the tape."""

    __slots__ = ("before",)

    def __init__(self, owner: Any, working: Any) -> None:
        self.owner, self.working, self.before = owner, working, working.copy()

    def writes(self, adapt: Callable[[Any], Any]) -> Iterator[Write]:
        before, now = self.before, self.working
        if isinstance(now, Traced):
            is_written = not same(before.nodes, now.nodes)
        else:
            is_written = len(now) != len(before) or not all(map(is_, before, now))
        if is_written:
            yield Write(WHOLE, before, now.copy())

    def reading(self, ignored: set[Any]) -> Any:
        """Only what is no parameter."""
        return None if ignored else (len(self.owner), [x for x in self.owner if isinstance(x, int)])

    def release(self) -> None:
        self.working = self.before = None


class Frame(Store):
    """A pandas object, of which only the length is followed."""

    __slots__ = ()

    def writes(self, adapt: Callable[[Any], Any]) -> Iterator[Write]:
        if len(self.working) != len(self.owner):
            yield Write(END, [], list(self.working.to_numpy()[len(self.owner) :].flat))

    def reading(self, ignored: set[Any]) -> Any:
        return None if ignored else len(self.owner)


Writes = dict[tuple[Store, Any], Write]


class Readings:
    """What the stores contained for a recording, but for what that itself writes."""

    def __init__(self, stores: list[Store], writes: Writes) -> None:
        ignored: dict[Store, set[Any]] = {store: set() for store in stores}
        for (store, key), write in writes.items():
            if write.is_change:
                ignored[store].add(key)
        self.entries = [(store, keys, store.reading(keys)) for store, keys in ignored.items()]

    def hold(self) -> bool:
        return all(same(store.reading(keys), before) for store, keys, before in self.entries)
