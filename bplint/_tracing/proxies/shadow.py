"""Proxies for the user's own arrays, so that traced values can be stored in them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..rules.interpolation.indexing import look_up
from ..values.array import Array, nodes_of
from ..values.tape import Tape


class Shadow(Array):
    """Until its nodes are needed it is only the numbers in `source`: a large matrix costs nothing.

    The shadow of a view shares the nodes of `owner`, the shadow of the array that has the memory.
    """

    __slots__ = ("is_recorded", "owner", "source")

    def __init__(self, tape: Tape, source: NDArray[Any], owner: "Shadow | None" = None) -> None:
        self.tape, self.source, self.owner = tape, source, owner
        self.boolean = self.is_recorded = False
        self.numbers = None

    def __getattr__(self, name: str) -> Any:
        if name != "nodes":
            return super().__getattr__(name)
        if not self.tape.live:
            return self.source
        source, owner = self.source, self.owner
        if owner is None:
            self.nodes = np.empty_like(source)
            self.nodes[...] = nodes_of(self.tape, source)
        else:
            offset = source.ctypes.data - owner.source.ctypes.data
            memory = owner.nodes.ravel("K")
            self.nodes = np.ndarray(source.shape, source.dtype, memory, offset, source.strides)
        self.is_recorded = True
        return self.nodes

    @property
    def is_plain(self) -> bool:
        return not (self.owner if self.owner is not None else self).is_recorded

    @property
    def value(self) -> Any:
        return self.source if self.is_plain or not self.tape.live else super().value

    @property
    def dependence(self) -> int:
        return 0 if self.is_plain else super().dependence

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.nodes if self.is_recorded else self.source).shape

    @shape.setter
    def shape(self, shape: tuple[int, ...]) -> None:
        self.nodes = self.nodes.reshape(shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype


class Integers(np.ndarray[Any, Any]):
    """A view of an array of integers or booleans. Floats computed from it get their shadows."""

    adapt: Callable[[Any], Any]

    @classmethod
    def of(cls, array: NDArray[Any], adapt: Callable[[Any], Any]) -> "Integers":
        view = array.view(cls)
        view.adapt = adapt
        return view

    def __array_finalize__(self, parent: Any) -> None:
        self.adapt = getattr(parent, "adapt", np.asarray)

    def __array_wrap__(self, result: Any, context: Any = None, is_scalar: bool = False, /) -> Any:
        return result[()] if is_scalar else self.adapt(result.view(np.ndarray))

    def __getitem__(self, index: Any) -> Any:
        found = look_up(self.view(np.ndarray), index)
        return found[0] if found else super().__getitem__(index)

    def astype(self, *args: Any, **kwargs: Any) -> Any:
        return self.adapt(self.view(np.ndarray).astype(*args, **kwargs))

    def dot(self, *args: Any, **kwargs: Any) -> Any:
        return self.adapt(np.dot(self.view(np.ndarray), *args, **kwargs))


def owner_of(array: NDArray[Any]) -> NDArray[Any] | None:
    """The array that has the memory of this view, if its shadow can be viewed in the same way."""
    base = array.base
    is_whole = type(base) is np.ndarray and base.dtype in (float, complex) and base.flags.forc
    return base if is_whole and array.size else None
