"""Turns what a recording left in the user's logs and caches into plain numbers."""

from collections import deque
from typing import Any

import numpy as np

from ..values.tape import Tape
from ..values.traced import Traced
from .instances import Instance, attributes_of
from .proxies import Proxy
from .shadow import Integers

_NUMBERS = frozenset({float, int, str})


class Leftovers:
    """The containers that `fun` could reach, and the objects that it made."""

    def __init__(self) -> None:
        # By identity: a container, and the position from which it may have changed.
        self.containers: dict[int, tuple[Any, int]] = {}
        self.views: list[Instance] = []

    def clear_up(self, tape: Tape) -> None:
        for container, start in list(self.containers.values()):
            self._in_place(tape, container, start)
        for view in self.views:
            own = attributes_of(view)
            for name, value in own.items():
                own[name] = self._plain(tape, value)
                object.__setattr__(view.__wrapped__, name, own[name])

    def _in_place(self, tape: Tape, container: Any, start: int) -> None:
        # These are snapshots, as another thread may be logging too.
        if isinstance(container, dict):
            entries: Any = list(container.items())[start:]
        else:
            items = container[start:] if type(container) is list else list(container)[start:]
            entries = enumerate(items, start)
        for key, item in entries:
            if type(item) not in _NUMBERS and (new := self._plain(tape, item)) is not item:
                container[key] = new

    def _plain(self, tape: Tape, value: Any) -> Any:
        if isinstance(value, Traced):
            return value.value if value.tape is tape else value
        if type(value) is Integers:
            return value.view(np.ndarray)
        if isinstance(value, Instance | Proxy):
            return value.__wrapped__
        if isinstance(value, tuple):
            items = [self._plain(tape, item) for item in value]
            if any(new is not old for new, old in zip(items, value, strict=True)):
                return getattr(value, "_make", tuple)(items)
        elif isinstance(value, list | dict | deque) and id(value) not in self.containers:
            self.containers[id(value)] = value, 0
            self._in_place(tape, value, 0)
        return value
