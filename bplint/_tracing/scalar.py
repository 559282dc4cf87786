"""Traced scalars. Most models are twenty operations on them, so real ones take a short cut."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._kernel.operations import Op
from .tape import Tape
from .traced import Traced

_REALS = frozenset({float, int, np.float64, np.int64})
_SUBTRACT = int(Op.SUBTRACT)


class Number(Traced):
    """A traced scalar. This class itself serves for complex ones."""

    __slots__ = ()
    __iter__ = None

    def __init__(self, tape: Tape, nodes: Any) -> None:
        self.tape = tape
        self.nodes = nodes

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # isinstance asks this too, so that a logged value passes for a float afterwards.
        return type(self) if self.tape.live else type(self.value)

    def __hash__(self) -> int:
        return hash(self.concrete("its use as a key"))

    def __index__(self) -> int:
        if not (self.tape.live and self.tape.rules.is_whole(self)):
            raise TypeError("'numpy.float64' object cannot be interpreted as an integer")
        return int(self.concrete("its use as an index"))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in Traced.__slots__:
            raise AttributeError(name)
        # A ufunc on an array of objects looks for a method of its own name.
        ufunc = vars(np).get(name)
        if isinstance(ufunc, np.ufunc):
            return lambda *others: ufunc(self, *others)
        if self.tape.live:
            raise AttributeError(f"A traced number has no attribute {name!r}")
        return getattr(self.value, name)


def _quick(op: Op, name: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    code, general = int(op), getattr(Traced, name)

    def method(self: "Scalar", other: Any) -> Any:
        tape = self.tape
        if not tape.live:
            return general(self, other)
        if type(other) is Scalar and other.tape is tape:
            node = other.nodes
        elif type(other) in _REALS:
            node = tape.graph.constant(other)
        else:
            return general(self, other)
        if reflected:
            return Scalar(tape, tape.graph.apply(code, node, self.nodes))
        return Scalar(tape, tape.graph.apply(code, self.nodes, node))

    return method


class Scalar(Number):
    """A real number, whose `nodes` is one int."""

    __slots__ = ()
    shape, ndim, size = (), 0, 1

    @property
    def value(self) -> Any:
        return np.float64(self.tape.graph.value_at(self.nodes))

    def __neg__(self) -> Any:
        if not self.tape.live:
            return -self.value
        return Scalar(self.tape, self.tape.graph.apply(_SUBTRACT, 0, self.nodes))

    __add__, __radd__ = _quick(Op.ADD, "__add__"), _quick(Op.ADD, "__radd__", True)
    __sub__, __rsub__ = _quick(Op.SUBTRACT, "__sub__"), _quick(Op.SUBTRACT, "__rsub__", True)
    __mul__, __rmul__ = _quick(Op.MULTIPLY, "__mul__"), _quick(Op.MULTIPLY, "__rmul__", True)
    __pow__, __rpow__ = _quick(Op.POWER, "__pow__"), _quick(Op.POWER, "__rpow__", True)
    __truediv__ = _quick(Op.DIVIDE, "__truediv__")
    __rtruediv__ = _quick(Op.DIVIDE, "__rtruediv__", True)


class Flag(Number):
    """The result of a comparison: 0 or 1, with the arithmetic of numpy.bool_."""

    __slots__ = ()
    shape, ndim, size, boolean = (), 0, 1, True

    def __bool__(self) -> bool:
        if self.tape.live:
            self.tape.graph.pin(self.nodes)
        return self.tape.graph.value_at(self.nodes) != 0

    def __index__(self) -> int:
        # As an index into an array, a numpy.bool_ is a mask and not a position.
        raise TypeError("'numpy.bool' object cannot be interpreted as an integer")
