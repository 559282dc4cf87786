"""The user's events and conditions, each with its elements and the roots that it has had."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.control.crossing import EventFunction
from ..._kernel.control.event import Event
from ..._kernel.control.instant import Rates
from .condition import Condition

Function = Callable[..., Any]
Span = tuple[float, float]
AT_START = 1e-14  # of the time, or of 1: a root this near to t0 is there but for rounding


def check_events(events: Any) -> list[Function]:
    functions = list(events) if np.iterable(events) and not callable(events) else [events]
    for function in functions:
        if not callable(function):
            raise ValueError(f"An event must be a function of (t, y), not {function!r}.")
        terminal = getattr(function, "terminal", None)
        if terminal is not None and not _is_count(terminal):
            raise ValueError(
                "The `terminal` attribute of each event must be a boolean or positive integer, "
                f"not {terminal!r}."
            )
    return functions


def _is_count(value: Any) -> bool:
    try:
        return not value or bool(value >= 0 and value % 1 == 0)
    except (TypeError, ValueError):
        return False


def element_of(function: Function, index: int) -> Function:
    """One element of a function that returns an array."""
    return lambda t, y, *args: np.ravel(function(t, y, *args))[index]


class Reported(EventFunction):
    """An entry of `events`. `rates(t, y)` is the right-hand side, if the state can jump."""

    def __init__(
        self, function: Function, args: tuple[Any, ...], name: str, span: Span, rates: Rates | None
    ) -> None:
        super().__init__(function, args, name, span)
        self.rates = rates
        self.left = getattr(function, "terminal", None) or math.inf  # roots until the step is cut
        self.times: list[float] = []
        self.states: list[NDArray[Any]] = []
        self.indices: list[int] = []

    def start(self, t: float, y: NDArray[Any]) -> list[int]:
        """Learn the number of elements, and return those that may have a root at the very start."""
        return (self.keep(t, y, 0) == 0).nonzero()[0].tolist()

    def element(self, index: int) -> Event:
        return Event(self, index, self.rates)

    def note(self, t: float, y: NDArray[Any], index: int) -> None:
        self.times.append(t)
        self.states.append(y)
        self.indices.append(index)
        self.left -= 1


class Acting(Reported):
    """The condition of `jumps[entry]`, which cuts the step at each root."""

    def __init__(
        self,
        function: Function,
        args: tuple[Any, ...],
        entry: int,
        span: Span,
        rates: Rates,
        warn: Callable[[str, type[Warning]], None],
    ) -> None:
        super().__init__(function, args, f"The condition of `jumps[{entry}]`", span, rates)
        self.left, self.entry, self.t0, self.warn = 1, entry, span[0], warn

    def start(self, t: float, y: NDArray[Any]) -> list[int]:
        if super().start(t, y):
            self.warn_of_flag(t, y)
        return []

    def warn_of_flag(self, t: float, y: NDArray[Any]) -> None:
        if np.asarray(self.function(t, y.copy(), *self.args)).dtype == bool:
            self.warn(
                f"The condition of `jumps[{self.entry}]` returns False, which counts as zero, so "
                "it will not act on turning True. Write `y[0] - 1` in place of `y[0] > 1`, and "
                "`t % 12` in place of `t % 12 == 0`.",
                UserWarning,
            )

    def element(self, index: int) -> Event:
        return Condition(self, index, self.rates, self.entry, self.t0, self.warn)

    def note(self, t: float, y: NDArray[Any], index: int) -> None:
        """The actions keep the times. A flag that is True only at the start has one root there."""
        if abs(t - self.t0) <= AT_START * max(1, abs(t)):
            self.warn_of_flag(t, y)
