"""Traced scalars. Most models are twenty operations on them, so real ones take a short cut."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernel.tape.operations import Op
from .tape import Tape
from .traced import VARIES, Traced

REALS = frozenset({float, int, np.float64, np.int64})
_SUBTRACT, _FLOOR = int(Op.SUBTRACT), int(Op.FLOOR)
_blank = object.__new__


class Number(Traced):
    """A traced scalar. This class itself serves for complex ones."""

    __slots__ = ()
    __iter__ = None
    shape, ndim, size = (), 0, 1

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
        # A count, a step function or a parameter may stand for an int.
        if not self.tape.live or self.dependence & VARIES or self.value % 1:
            raise TypeError("'numpy.float64' object cannot be interpreted as an integer")
        return int(self.concrete("its use as an index"))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in Traced.__slots__:
            raise AttributeError(name)
        # A ufunc on an array of objects looks for a method of its own name.
        ufunc = vars(np).get(name)
        if isinstance(ufunc, np.ufunc):
            return lambda *others: ufunc(self, *others)
        if not hasattr(self.value, name):
            raise AttributeError(f"{type(self.value).__name__!r} object has no attribute {name!r}")
        return getattr(self.concrete(f"float.{name}"), name)


def _arithmetic(op: Op, name: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    code, general = int(op), getattr(Traced, name)

    def method(self: "Scalar", other: Any) -> Any:
        tape = self.tape
        if not tape.live:
            return general(self, other)
        if type(other) is Scalar and other.tape is tape:
            node = other.nodes
        elif type(other) in REALS:
            node = tape.graph.constant(other)
        else:
            return general(self, other)
        # A call of __init__ would cost as much as all the rest.
        result = _blank(Scalar)
        result.tape = tape
        if reflected:
            result.nodes = tape.graph.apply(code, node, self.nodes)
        else:
            result.nodes = tape.graph.apply(code, self.nodes, node)
        return result

    return method


def _comparison(op: Op, name: str, is_less: bool) -> Callable[[Any, Any], Any]:
    code, general = int(op), getattr(Traced, name)

    def method(self: "Scalar", other: Any) -> Any:
        tape = self.tape
        if not tape.live or not (type(other) in REALS or type(other) is Scalar):
            return general(self, other)
        margin = other - self if is_less else self - other
        tape.note_switch()
        return Flag(tape, tape.graph.apply(code, margin.nodes))

    return method


class Scalar(Number):
    """A real number, whose `nodes` is one int."""

    __slots__ = ()

    @property
    def value(self) -> Any:
        return np.float64(self.tape.graph.value_at(self.nodes))

    def __neg__(self) -> Any:
        if not self.tape.live:
            return -self.value
        return Scalar(self.tape, self.tape.graph.apply(_SUBTRACT, 0, self.nodes))

    def __int__(self) -> int:
        tape, graph = self.tape, self.tape.graph
        value = graph.value_at(self.nodes)
        if tape.live:
            # Truncation agrees with the floor of x, or of -x, up to the next switch of that.
            tape.note_switch()
            graph.pin(graph.apply(_FLOOR, (self if value >= 0 else -self).nodes))
        return int(value)

    __add__, __radd__ = _arithmetic(Op.ADD, "__add__"), _arithmetic(Op.ADD, "__radd__", True)
    __sub__ = _arithmetic(Op.SUBTRACT, "__sub__")
    __rsub__ = _arithmetic(Op.SUBTRACT, "__rsub__", True)
    __mul__ = _arithmetic(Op.MULTIPLY, "__mul__")
    __rmul__ = _arithmetic(Op.MULTIPLY, "__rmul__", True)
    __truediv__ = _arithmetic(Op.DIVIDE, "__truediv__")
    __rtruediv__ = _arithmetic(Op.DIVIDE, "__rtruediv__", True)
    __pow__, __rpow__ = _arithmetic(Op.POWER, "__pow__"), _arithmetic(Op.POWER, "__rpow__", True)
    __lt__ = _comparison(Op.POSITIVE, "__lt__", True)
    __le__ = _comparison(Op.NONNEGATIVE, "__le__", True)
    __gt__ = _comparison(Op.POSITIVE, "__gt__", False)
    __ge__ = _comparison(Op.NONNEGATIVE, "__ge__", False)


class Flag(Number):
    """The result of a comparison: 0 or 1, with the arithmetic of numpy.bool."""

    __slots__ = ()
    boolean = True

    def __bool__(self) -> bool:
        if self.tape.live:
            self.tape.graph.pin(self.nodes)
        return self.tape.graph.value_at(self.nodes) != 0

    def __index__(self) -> int:
        # As an index into an array, a numpy.bool is a mask and not a position.
        raise TypeError("'numpy.bool' object cannot be interpreted as an integer")
