"""Traced scalars."""

from typing import Any

import numpy as np

from ..._kernel.recording.values import Real
from ..._kernel.tape.operations import Op
from .traced import VARIES, Traced

REALS = frozenset({float, int, np.float64, np.int64})
_FLOOR = int(Op.FLOOR)


class Number(Real, Traced):
    """A traced scalar. This class itself serves for complex ones."""

    __slots__ = ()
    __iter__ = None
    shape, ndim, size = (), 0, 1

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
        if name.startswith("_") or name == "nodes":
            raise AttributeError(name)
        # A ufunc on an array of objects looks for a method of its own name.
        ufunc = vars(np).get(name)
        if isinstance(ufunc, np.ufunc):
            return lambda *others: ufunc(self, *others)
        if not hasattr(self.value, name):
            raise AttributeError(f"{type(self.value).__name__!r} object has no attribute {name!r}")
        return getattr(self.concrete(f"float.{name}"), name)


class Scalar(Number):
    """A real number, whose `nodes` is one int."""

    __slots__ = ()

    @property
    def value(self) -> Any:
        return np.float64(self.tape.graph.value_at(self.nodes))

    def item(self, *index: Any) -> Any:
        # A short cut, since odeint converts its time like this on every recording.
        if index or not self.tape.live:
            return super().item(*index)
        number = Scalar(self.tape, self.nodes)
        number.is_python = True
        return number

    def __int__(self) -> int:
        tape, graph = self.tape, self.tape.graph
        value = graph.value_at(self.nodes)
        if tape.live:
            # int(x) is floor(x) for x >= 0 and -floor(-x) otherwise, so a trace guard on that floor
            # keeps the result valid.
            tape.note_switch()
            graph.guard(graph.apply(_FLOOR, (self if value >= 0 else -self).nodes))
        return int(value)


class Flag(Number):
    """The result of a comparison: 0 or 1, with the arithmetic of numpy.bool or of bool."""

    __slots__ = ()
    boolean = True

    def __index__(self) -> int:
        if self.is_python:
            return int(bool(self))
        # As an index into an array, a numpy.bool is a mask and not a position.
        raise TypeError("'numpy.bool' object cannot be interpreted as an integer")
