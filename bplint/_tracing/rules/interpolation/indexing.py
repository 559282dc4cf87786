"""Finding a place in a table, and reading the entry there.

An index is a plain int at first, so the tape holds for one entry only. In a recording that reads
`by_index` it stays a traced number, and the table goes on the tape.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...values.primitives import LOOKUP, SEARCH, constant, join, lift, tabulated, tape_of, traced
from ...values.scalar import Scalar
from ...values.tape import LongTable
from ...values.traced import VARIES, plain

LONG = 200  # entries; for fewer, a second recording costs more than it can save
TIME = 1  # its node
# Knots ahead. Each would cost a recording if an index is looked for, and otherwise a step.
MANY = {True: 4, False: 64}
REACH = 8  # knots on each side, for the short solves of a control loop


def truncated(x: Scalar) -> Any:
    """int(x), as one switch for as long as x keeps its sign."""
    return np.floor(x) if x >= 0 else np.ceil(x)


def nearest(x: Scalar) -> Any:
    """round(x). Only at a tie, which is rare, does that take more than one switch."""
    is_tie = x.value % 1 == 0.5
    return np.rint(x) if is_tie or not x.dependence & VARIES else np.floor(x + 0.5)


def _look_ahead(x: Any, knots: Any, by_index: bool) -> None:
    """End the recording if x follows the time past many of these knots."""
    if type(x) is not Scalar or type(knots) is not np.ndarray or knots.size < MANY[by_index]:
        return
    tape = x.tape
    if tape.catches or tape.failure or not tape.is_first_try:
        return
    root, slope, _ = tape.graph.affine(x.nodes)
    if root == TIME and math.isfinite(way := slope * tape.reading.ahead):
        first, last = knots.searchsorted([x.value, x.value + way])
        if abs(last - first) >= MANY[by_index]:
            tape.refuse("a long table")  # in case a library swallows the exception
            raise LongTable(by_index)


def window(x: Any, knots: NDArray[Any]) -> slice:
    """The knots that the tape takes in. At first, those of a long table are only the nearest."""
    _look_ahead(x, knots, by_index=False)
    if len(knots) < LONG or type(x) is not Scalar or x.tape.reading.whole:
        return slice(None)
    if not x.dependence & VARIES:
        return slice(None)
    middle = int(knots.searchsorted(x.value, "right"))
    first, end = max(middle - REACH, 0), middle + REACH
    # These trace guards end the tape's validity one knot before x reaches an end of the window.
    if first:
        plain(x >= knots[first + 1])
    if end < len(knots):
        plain(x < knots[end - 2])
    x.tape.windowed = True
    return slice(first, end)


def count_knots(knots: Any, x: Any, side: str = "right") -> Any:
    """np.searchsorted as a traced number."""
    tape = tape_of(knots, x)
    knots, known, x = lift(knots), constant(knots), traced(tape, x)
    ordered = knots if known is None else known
    if side not in ("left", "right") or not (ordered[:-1] <= ordered[1:]).all():
        raise ValueError("A search needs a side and a sorted table.")
    if known is None:
        is_passed = np.less_equal if side == "right" else np.less
        return is_passed(knots, x[..., None]).sum(-1)
    known = known.astype(float, casting="same_kind", copy=False)
    if side == "right":
        return tabulated(SEARCH, x, known)
    return len(known) - tabulated(SEARCH, -x, -known[::-1])


def position(knots: Any, x: Any, side: str) -> Any:
    """np.searchsorted as plain integers."""
    return plain(count_knots(knots, x, side)).astype(np.intp)


def searchsorted(a: Any, v: Any, side: str = "left", sorter: Any = None) -> Any:
    a = a if sorter is None else lift(a)[plain(sorter)]
    if type(v) is Scalar and v.tape.reading.by_index:
        return count_knots(a, v, side)
    _look_ahead(v, constant(a), by_index=True)
    return position(a, v, side)


def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    bins, side = lift(bins), "left" if right else "right"
    if bins[0] <= bins[-1]:
        return searchsorted(bins, x, side)
    return len(bins) - searchsorted(bins[::-1], x, side)


def entries(index: Any, table: NDArray[Any]) -> Any:
    """table[index], for a traced index that is within it."""
    if table.ndim > 1 and not table.size:
        return np.zeros(index.shape + table.shape[1:], table.dtype)
    if table.ndim > 1:
        return np.stack([entries(index, column) for column in table.swapaxes(0, 1)], index.ndim)
    if table.dtype.kind == "c":
        return join(entries(index, table.real), entries(index, table.imag))
    return tabulated(LOOKUP, index, table)


def look_up(table: Any, index: Any) -> tuple[Any, ...]:
    """(table[index],) for a constant table and traced scalars in the index, and otherwise ()."""
    items = list(index) if type(index) is tuple else [index]
    moving = [i for i, x in enumerate(items) if type(x) is Scalar and x.tape.live and x.dependence]
    if not moving or not all(type(x) in _BASIC or isinstance(x, np.integer) for x in items):
        return ()
    known, tape = constant(table), items[moving[0]].tape
    if known is None or known.dtype.kind not in "biufc" or not tape.reading.by_index:
        return ()
    if any(items[i].dependence & VARIES for i in moving):
        return ()
    # The axes that the traced numbers index become one, in front.
    kept = [i for i, x in enumerate(items) if i in moving or x is ... or type(x) is slice]
    known = known[tuple(slice(None) if i in moving else x for i, x in enumerate(items))]
    gap = next((kept.index(i) for i in kept if items[i] is ...), len(kept))
    axes = [k if k < gap else k - len(kept) for k in map(kept.index, moving)]
    known, flat = np.moveaxis(known, axes, range(len(axes))), 0
    for i, length in zip(moving, known.shape, strict=False):
        x = items[i] + length if items[i].value < 0 else items[i]
        # `&` makes this one trace guard. A tape with many is assumed to need a new recording at
        # each switch.
        if not (x >= 0) & (x < length):
            raise IndexError(f"index {items[i]} is out of bounds for an axis with size {length}")
        flat = flat * length + x
    tape.indexed, count = True, math.prod(known.shape[: len(axes)])
    result = entries(flat, known.reshape(count, *known.shape[len(axes) :]))
    return (result != 0 if known.dtype.kind == "b" else result,)


_BASIC = (Scalar, int, slice, type(...))

FORMULAS: dict[str, Callable[..., Any]] = {
    "numpy.searchsorted": searchsorted,
    "numpy.digitize": digitize,
}
