"""A recording in progress, and the places in the user's code that it refers to."""

import sys
from bisect import bisect_right
from types import FrameType, TracebackType
from typing import TYPE_CHECKING, NamedTuple

from .._kernel.graph import Graph

if TYPE_CHECKING:
    from .dispatch import Dispatcher

_LIBRARIES = ("bplint._", "numpy.", "scipy.")


class Place(NamedTuple):
    """A line of the user's code."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


class Untraceable(TypeError):
    """Something was done to a traced value that a tape cannot hold."""

    def __init__(self, operation: str, place: Place | None = None) -> None:
        super().__init__(operation)
        self.operation, self.place = operation, place


def _is_users(frame: FrameType) -> bool:
    return not str(frame.f_globals.get("__name__")).startswith(_LIBRARIES)


def user_frame() -> FrameType:
    """The innermost running frame that is not ours, NumPy's or SciPy's."""
    frame = sys._getframe(1)
    while frame.f_back is not None and not _is_users(frame):
        frame = frame.f_back
    return frame


def place_of(traceback: TracebackType | None) -> Place | None:
    """The last line of the user's that an exception passed through."""
    place = None
    while traceback is not None:
        if _is_users(traceback.tb_frame):
            place = Place(traceback.tb_frame.f_code.co_filename, traceback.tb_lineno)
        traceback = traceback.tb_next
    return place


class Tape:
    """A graph while it is recorded. Once `live` is false, its values act as plain numbers."""

    __slots__ = ("depth", "failure", "graph", "live", "object_limit", "rules", "switches")

    rules: "Dispatcher"

    def __init__(self, graph: Graph, depth: int, object_limit: int) -> None:
        self.graph = graph
        self.depth = depth  # how many derivatives a special function must supply
        self.object_limit = object_limit  # the largest array to hand out element by element
        self.live = True
        # Kept here as well as raised, because the user's code may swallow the exception.
        self.failure: Untraceable | None = None
        self.switches: list[tuple[int, str, int]] = []

    def refuse(self, operation: str) -> Untraceable:
        """Note that the recording has failed, and return the exception to raise."""
        frame = user_frame()
        error = Untraceable(operation, Place(frame.f_code.co_filename, frame.f_lineno))
        self.failure = self.failure or error
        return error

    def note_switch(self) -> None:
        """Remember the line that records the next switches, for the message on chattering."""
        frame = user_frame()
        self.switches.append((self.graph.size, frame.f_code.co_filename, frame.f_lineno))

    def place_of_switch(self, node: int) -> Place | None:
        index = bisect_right(self.switches, node, key=lambda entry: entry[0])
        return Place(*self.switches[index - 1][1:]) if index else None
