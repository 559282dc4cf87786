"""Searches of a long sorted table, such as `times <= t` and `abs(times - t).argmin()`.

The function is traced again at each entry, so recording every comparison would cost the square of
the length. The result is kept as numbers instead, with trace guards on the entries that matter.
A recording that reads `by_index` turns the commonest of them into one switch for the whole table.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..values.array import Array, nodes_of
from ..values.primitives import constant
from ..values.scalar import REALS, Scalar
from ..values.tape import Tape
from ..values.traced import plain, shown
from .elementwise import real
from .interpolation.indexing import LONG, count_knots, look_up

FEWEST = 4  # entries: two on each side

_ORDERINGS = frozenset({"less", "less_equal", "greater", "greater_equal"})
_FIRST_STEPS = _ORDERINGS | {"equal", "subtract"}
_DISTANCES = frozenset({"absolute", "fabs", "square"})
_LOGIC = frozenset({"bitwise_and", "bitwise_or", "invert", "logical_and", "logical_or"})
_COUNTS = {f"numpy.{f.__name__}": f for f in (np.any, np.all, np.sum, np.count_nonzero, np.argmax)}
_ENDS = {"numpy.min": 0, "numpy.amin": 0, "numpy.max": -1, "numpy.amax": -1}
_BY_SPAN: dict[str, Callable[[Any, Any, int], Any]] = {
    "numpy.sum": lambda first, end, n: end - first,
    "numpy.count_nonzero": lambda first, end, n: end - first,
    "numpy.any": lambda first, end, n: first < end,
    "numpy.argmax": lambda first, end, n: first * (first < n),
}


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
    If a mask is true for one run of entries, `span` records where that begins and ends.
    """

    __slots__ = ("build", "hold", "is_distance", "known", "query", "span")

    hold: Callable[[], Any]

    def __init__(self, ufunc: np.ufunc, inputs: Any, query: tuple[NDArray[Any], Scalar]) -> None:
        self.tape, self.query, self.numbers = query[1].tape, query, None
        self.span: Callable[[], tuple[Any, Any]] | None = None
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


class Run(Array):
    """The entries of a table where a mask is true. Only using them all adds trace guards."""

    __slots__ = ("mask", "table")

    def __init__(self, table: NDArray[Any], mask: Deferred) -> None:
        self.tape, self.table, self.mask = mask.tape, table.copy(), mask

    def __getattr__(self, name: str) -> Any:
        if name != "nodes":
            return super().__getattr__(name)
        self.nodes = nodes_of(self.tape, self.table[plain(self.mask)])
        self.mask.span = None
        return self.nodes

    def entry(self, index: Any) -> Any:
        if type(index) is int and self.mask.span and self.tape.live:
            first, end = self.mask.span()
            place = index + (first if index >= 0 else end)
            if first <= place < end:
                return (look_up(self.table, place) or (self.table[place],))[0]
        return super().entry(index)


def may_be_table(tape: Tape, x: Any) -> bool:
    if not tape.reading.by_index:
        return type(x) is np.ndarray and x.size >= LONG
    return isinstance(x, Array | np.ndarray) and x.ndim == 1 and x.size >= FEWEST


def _entries(x: Any, index: Any) -> Any:
    if type(x) is Deferred:
        return x.build(index)
    return x[index] if type(x) is np.ndarray else x


def _is_pending(x: Any) -> bool:
    return type(x) is Deferred and x.known is not None and x.tape.live


def _as_table(tape: Tape, x: Any) -> NDArray[np.float64] | None:
    """A copy, as the user may write to the table before it is recorded."""
    table = constant(x) if may_be_table(tape, x) else None
    if table is None or table.ndim != 1 or table.dtype.kind not in "if":
        return None
    return table.astype(float) if (table[:-1] < table[1:]).all() else None


def _span(name: str, table: NDArray[np.float64], x: Scalar, x_first: bool) -> tuple[Any, Any]:
    is_prefix = name.startswith("less") != x_first
    count = count_knots(table, x, "right" if name.endswith("equal") == is_prefix else "left")
    x.tape.indexed = True
    return (0, count) if is_prefix else (count, len(table))


def _hold_edges(mask: Deferred) -> None:
    """The true entries are one run, or all but one run, so the edges of that fix the mask."""
    build, known, (table, x) = mask.build, mask.known, mask.query

    def hold() -> None:
        edges = np.flatnonzero(known[:-1] != known[1:])
        if not edges.size:
            # The mask is the same everywhere. While x stays between the same two entries, only they
            # can be the first to change.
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
        if not (name in _FIRST_STEPS and type(x) is Scalar and x.tape.live):
            return None
        if (copy := _as_table(x.tape, table)) is None:
            return None
        result = Deferred(ufunc, [copy if item is table else item for item in inputs], (copy, x))
        if name in _ORDERINGS and x.tape.reading.by_index:
            result.span = partial(_span, name, copy, x, x is first)
    if result.boolean:
        _hold_edges(result)
    return result


def masked(table: Any, mask: Deferred) -> tuple[Any, ...]:
    """(table[mask],) if that can wait, and otherwise ()."""
    known = constant(table) if _is_pending(mask) and mask.span else None
    if known is None or known.dtype != float or known.shape[:1] != mask.shape:
        return ()
    return (Run(known, mask),)


def search(name: str, x: Deferred | Run) -> tuple[Any, ...]:
    """The result of the routine of this name on x alone, or () if x must be recorded for that."""
    if isinstance(x, Run):
        is_index = x.table.dtype.kind == "i"
        return (x[_ENDS[name]],) if is_index and name in _ENDS else ()
    if not _is_pending(x):
        return ()
    if x.span and name in _BY_SPAN:
        return (_BY_SPAN[name](*x.span(), len(x)),)
    if x.span and name in ("numpy.where", "numpy.nonzero", "numpy.flatnonzero"):
        places = Run(np.arange(len(x)), x)
        return (places if name == "numpy.flatnonzero" else (places,),)
    if x.boolean and name in _COUNTS:
        return (_COUNTS[name](plain(x)),)
    if not (x.is_distance and name == "numpy.argmin"):
        return ()
    table, point = x.query
    if x.tape.reading.by_index:
        return (count_knots((table[:-1] + table[1:]) / 2, point, "left"),)
    np.argmin(x.build(_around(table, point)))
    return (np.argmin(x.known),)
