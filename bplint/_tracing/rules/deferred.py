"""Searches of a long sorted table, such as `times <= t` and `abs(times - t).argmin()`.

The function is traced again at each entry, so recording every comparison would cost the square of
the length. The result is kept as numbers instead, and held by the few entries that can change it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..values.array import Array
from ..values.scalar import REALS, Scalar
from ..values.traced import plain, shown
from .elementwise import real

LONG = 200  # entries

_ORDERINGS = frozenset({"less", "less_equal", "greater", "greater_equal"})
_FIRST_STEPS = _ORDERINGS | {"equal", "subtract"}
_DISTANCES = frozenset({"absolute", "fabs", "square"})
_LOGIC = frozenset({"bitwise_and", "bitwise_or", "invert", "logical_and", "logical_or"})
_COUNTS = {f"numpy.{f.__name__}": f for f in (np.any, np.all, np.sum, np.count_nonzero, np.argmax)}


def _known_or_recorded(name: str) -> Any:
    recorded = getattr(Array, name)
    return property(
        lambda self: recorded.fget(self) if self.known is None else getattr(self.known, name),
        recorded.fset,
    )


class Deferred(Array):
    """An array that is recorded when its nodes are first asked for.

    Until then its numbers are `known`. `query` has the table and the number that is looked up,
    `build` records the entries at an index, and `hold` makes the tape depend on a mask's value.
    """

    __slots__ = ("build", "hold", "is_distance", "known", "query")

    hold: Callable[[], Any]

    def __init__(self, ufunc: np.ufunc, inputs: Any, query: tuple[NDArray[Any], Scalar]) -> None:
        self.tape, self.query, self.numbers = query[1].tape, query, None
        self.known: Any = ufunc(*shown(inputs))
        self.boolean, self.is_distance = self.known.dtype == bool, ufunc.__name__ in _DISTANCES
        rule = real.UFUNCS.get(ufunc.__name__) or real.LOGIC[ufunc.__name__]
        self.build = lambda index: rule(*[_entries(x, index) for x in inputs])

    def __getattr__(self, name: str) -> Any:
        if name != "nodes":
            return super().__getattr__(name)
        self.nodes, self.known = self.build(...).nodes, None
        return self.nodes

    @property
    def value(self) -> Any:
        if self.known is None:
            return super().value
        return self.known.copy() if self.tape.live else self.known

    shape, ndim, size, dtype = map(_known_or_recorded, ("shape", "ndim", "size", "dtype"))

    @property
    def dependence(self) -> int:
        return super().dependence if self.known is None else self.build([0]).dependence

    def concrete(self, operation: str) -> Any:
        if self.known is None or not (self.boolean and self.tape.live):
            return super().concrete(operation)
        self.hold()
        return self.value


def _entries(x: Any, index: Any) -> Any:
    if type(x) is Deferred:
        return x.build(index)
    return x[index] if type(x) is np.ndarray else x


def _is_pending(x: Any) -> bool:
    return type(x) is Deferred and x.known is not None and x.tape.live


def _is_table(x: Any) -> bool:
    is_long = type(x) is np.ndarray and x.ndim == 1 and len(x) >= LONG and x.dtype.kind in "if"
    return is_long and bool((x[:-1] < x[1:]).all())


def _hold_edges(mask: Deferred) -> None:
    """The true entries are one run, or all but one run, so the edges of that fix the mask."""
    build, known, (table, x) = mask.build, mask.known, mask.query

    def hold() -> None:
        edges = np.flatnonzero(known[:-1] != known[1:])
        if not edges.size:
            # A run can begin only beside x, for as long as x stays between the same entries.
            edges = _around(table, x)[:-1]
            plain(table[edges] < x)
        plain(build(np.concatenate([edges, edges + 1, [0, -1]])))

    mask.hold = hold


def _around(table: NDArray[np.float64], x: Scalar) -> NDArray[np.intp]:
    """The two entries on each side of x, or the four at the end that it is near."""
    return min(max(table.searchsorted(x.value), 2), len(table) - 2) + np.arange(-2, 2)


def defer(ufunc: np.ufunc, inputs: Any) -> Deferred | None:
    """The result, if this is a step of a search."""
    name, first, last = ufunc.__name__, inputs[0], inputs[-1]
    if name == "power" and type(last) in REALS and last == 2:
        return defer(np.square, (first,))
    if _is_pending(first) and first.boolean:
        if not (name in _LOGIC and _is_pending(last) and last.boolean):
            return None
        if last.tape is not first.tape or last.shape != first.shape:
            return None
        result, holds = Deferred(ufunc, inputs, first.query), (first.hold, last.hold)
        result.hold = lambda: [hold() for hold in holds]
        return result
    if _is_pending(first):
        if not (name in _DISTANCES or (name in _ORDERINGS and type(last) in REALS)):
            return None
        result = Deferred(ufunc, inputs, first.query)
    else:
        x, table = (first, last) if type(first) is Scalar else (last, first)
        if not (name in _FIRST_STEPS and type(x) is Scalar and x.tape.live and _is_table(table)):
            return None
        # A copy, as the user may write to the table before it is recorded.
        copy = table.astype(float)
        result = Deferred(ufunc, [copy if item is table else item for item in inputs], (copy, x))
    if result.boolean:
        _hold_edges(result)
    return result


def search(name: str, x: Deferred) -> Any:
    """The routine of this name on x alone, or None if x must be recorded for that."""
    if not _is_pending(x):
        return None
    if x.boolean and name in _COUNTS:
        return _COUNTS[name](plain(x))
    if x.is_distance and name == "numpy.argmin":
        np.argmin(x.build(_around(*x.query)))
        return np.argmin(x.known)
    return None
