"""A recording in progress."""

import math
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from ..._kernel.recording.values import Recording
from .places import Place, user_frame


class Rules(Protocol):
    """All that a traced value knows of the mathematics: where to look an operation up."""

    def elementwise(self, ufunc: Any, inputs: Any) -> Any: ...
    def ufunc(self, ufunc: Any, method: str, inputs: Any, kwargs: dict[str, Any]) -> Any: ...
    def call(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any: ...
    def by_source(self, function: Any, /, *args: Any, **kwargs: Any) -> Any: ...
    def attempt(self, rule: Any, function: Any, args: Any, kwargs: Any) -> Any: ...
    def with_sparse(self, ufunc: Any, x: Any, matrix: Any, matrix_first: bool) -> Any: ...
    def cast(self, x: Any, dtype: Any, copy: bool) -> Any: ...
    def look_up(self, table: Any, index: Any) -> tuple[Any, ...]: ...
    def wrap(self, nodes: Any, boolean: bool) -> Any: ...


class Untraceable(TypeError):
    """Something was done to a traced value that a tape cannot hold."""

    def __init__(self, operation: str, place: Place | None = None) -> None:
        super().__init__(operation)
        self.operation, self.place = operation, place
        self.stores = False  # whether `fun` had written to the user's objects by then
        self.at_store = False  # whether the operation is such a write


class Remembers(Untraceable):
    """Each call stores something that the next one uses, so no tape can stand for the function."""


class LongTable(BaseException):
    """The solve will pass many entries of a table, so another Reading would serve it better.

    It is no Exception, so that no rule takes it for its own failure.
    """

    def __init__(self, by_index: bool) -> None:
        super().__init__("a long table")
        self.by_index = by_index


class Reading(NamedTuple):
    """How a recording reads tables."""

    whole: bool  # whether it takes in all of a long one
    by_index: bool  # whether whole numbers stay traced, so that one tape serves for every entry
    ripple: float  # the share of a table's variation up to which its kinks are no switches
    unrounded: bool = False  # whether rounding to many decimals is taken to change nothing
    ahead: float = math.nan  # the time still to be solved, if a LongTable may end the recording
    thins: bool = True  # whether the knots that do not matter may be dropped from a whole table


NEARBY = Reading(False, False, 0.0)


class Tape(Recording):
    """A graph while it is recorded. Once `live` is false, its values act as plain numbers.

    `depth` is how many derivatives a special function must supply, and `object_limit` the size of
    the largest array to hand out element by element.
    """

    rules: Rules
    reading = NEARBY
    is_first_try = False  # whether a more thorough recording follows if this one fails
    windowed = False  # whether it holds only for a part of a long table
    rounds = False  # whether it rounds a varying value to many decimals
    indexed = False  # whether it reads a table by a traced index
    forcings: tuple[Any, ...] = ()  # of the functions of time that it only calls
    catches = False  # whether the user's code has an `except` clause
    writes_state: int | None = None  # the Dependence of what `fun` stores into y, if anything
    event_writes_state = False
    memory: Any = None  # what the tape assumes of the user's objects
    # Kept here as well as raised, because the user's code may swallow the exception.
    failure: Untraceable | None = None

    def refuse(self, operation: str, at_store: bool = False) -> Untraceable:
        """Note that the recording has failed, and return the exception to raise."""
        frame = user_frame(sys._getframe(1))
        error = Untraceable(operation, Place(frame.f_code.co_filename, frame.f_lineno))
        error.at_store, self.failure = at_store, self.failure or error
        return error

    def note_switch(self) -> None:
        """Remember the line that records the next switches, for the message on chattering."""
        frame = user_frame(sys._getframe(1))
        self.switches.append((self.graph.size, frame.f_code.co_filename, frame.f_lineno))

    def note_insertions(self, before: Sequence[int]) -> None:
        """A node has been inserted before each of these, which are in order."""
        self.switches[:] = [
            (at + bisect_left(before, at), file, line) for at, file, line in self.switches
        ]

    def place_of_switch(self, node: int) -> Place | None:
        index = bisect_right(self.switches, node, key=lambda entry: entry[0])
        return Place(*self.switches[index - 1][1:]) if index else None
