"""Calls that cannot be followed. The kernel can still make them, if only time moves them."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.tape.blocks import BlockKind
from ..._kernel.tape.graph import Dependence
from ..values.primitives import LOOKUP, SEARCH, callback, is_complex, tabulated
from ..values.tape import Tape
from ..values.traced import VARIES, Traced, leaves, plain, replaced
from .names import names_of

_ON_STATE = int(Dependence.ON_STATE)
FLAT_CALLS = 12  # at different times, which are more than one step makes
_APART = 1e-6  # of the arguments: nearer than this, a smooth function may well repeat its value


class Flatness:
    """Reports, once, a function that keeps its value. Nothing then shows how long that lasts."""

    on_flat: Callable[[str], None] | None = None

    def __init__(self, name: str) -> None:
        self.name, self.count, self.is_told = name, 0, False
        self.last: tuple[Any, Any] = None, None

    def note(self, x: NDArray[np.float64], result: Any) -> None:
        if self.on_flat is None or self.is_told:
            return
        (before, last_value), value = self.last, np.asarray(result).tobytes()
        if value != last_value:
            self.last, self.count = (x, value), 0
        elif (abs(x - before) > _APART * abs(x)).any():
            self.last, self.count = (x, value), self.count + 1
            if self.count >= FLAT_CALLS:
                self.is_told = True
                self.on_flat(self.name)


def is_forcing(found: list[Traced]) -> bool:
    """Whether these arguments vary, and with time alone."""
    dependence = 0
    for x in found:
        dependence |= x.dependence
    return bool(dependence & VARIES) and not dependence & _ON_STATE


def stopping_at(knots: NDArray[np.float64], x: Traced, period: float | None = None) -> Any:
    """x itself, but with a switch at each knot, so that no pulse between two is passed over."""
    phase = x if period is None else x % period
    return x + tabulated(LOOKUP, tabulated(SEARCH, phase, knots), np.zeros(1))


def call_whole(tape: Tape, function: Any, call: Callable[[], Any]) -> Any:
    """If a callback hands a library a traced value, the warning should name that routine."""
    before = tape.failure
    try:
        return call()
    finally:
        if tape.failure is not before and (name := names_of(function)[0]).startswith("scipy."):
            tape.failure = None
            tape.refuse(f"a call of {name}")


def opaque(tape: Tape, function: Callable[..., Any], name: str, args: Any, kwargs: Any) -> Any:
    found = leaves((args, kwargs))
    if found and not any(x.dependence & VARIES for x in found):
        return function(*plain(args), **plain(kwargs))
    if not is_forcing(found) or any(is_complex(x) for x in found):
        raise tape.refuse(f"a call of {name}")
    forms = [(x.shape, x.dtype) for x in found]
    ends = np.cumsum([x.size for x in found])[:-1]
    flatness = Flatness(name)

    # The sweeps of a collocation step come back to the same times.
    @lru_cache(maxsize=32)
    def at(key: bytes) -> Any:
        pieces = zip(np.split(np.frombuffer(key), ends), forms, strict=True)
        given = (piece.astype(dtype).reshape(shape)[()] for piece, (shape, dtype) in pieces)
        positional, named = replaced((args, kwargs), lambda _: next(given))
        result = function(*positional, **named)
        flatness.note(np.frombuffer(key), result)
        # The function may use the same array for its next result.
        return result.copy() if type(result) is np.ndarray else result

    inputs: Any = np.concatenate([x.ravel() for x in found]).astype(float)
    example = call_whole(tape, function, lambda: at(inputs.value.tobytes()))
    if not _is_numeric(example):
        raise tape.refuse(f"a call of {name}")
    tape.forcings += (flatness,)
    result = callback(BlockKind.FORCING, lambda x: at(x.tobytes()), inputs, example)
    if type(example) in (tuple, list):
        return type(example)(result)
    return result != 0 if np.asarray(example).dtype.kind == "b" else result


def _is_numeric(value: Any) -> bool:
    if type(value) in (tuple, list):
        return all(map(_is_numeric, value)) and len({np.shape(item) for item in value}) == 1
    is_array = type(value) is np.ndarray and value.dtype.kind in "biufc"
    return is_array or isinstance(value, float | int | complex | np.number | np.bool)
