"""The user's events and conditions, each with its elements and the roots that it has had."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.control.crossing import EventFunction
from .condition import Condition
from .event import Event, Rates

Function = Callable[..., Any]


def check_events(events: Any) -> list[Function]:
    functions = list(events) if np.iterable(events) and not callable(events) else [events]
    for function in functions:
        if not callable(function):
            raise ValueError(f"An event must be a function of (t, y), not {function!r}.")
        terminal = getattr(function, "terminal", None) or 0
        if np.ndim(terminal) or isinstance(terminal, str) or not terminal >= 0 == terminal % 1:
            raise ValueError(
                "The `terminal` attribute of each event must be a boolean or positive integer, "
                f"not {terminal!r}."
            )
    return functions


def element_of(function: Function, index: int) -> Function:
    """One element of a function that returns an array."""
    return lambda t, y, *args: np.ravel(function(t, y, *args))[index]


class Reported(EventFunction):
    """An entry of `events`. `rates(t, y)` is the right-hand side, if the state can jump."""

    def __init__(
        self, function: Function, args: tuple[Any, ...], name: str, rates: Rates | None
    ) -> None:
        super().__init__(function, args, name)
        self.rates = rates
        self.left = getattr(function, "terminal", None) or math.inf  # roots until the step is cut
        self.times: list[float] = []
        self.states: list[NDArray[Any]] = []
        self.indices: list[int] = []

    def start(self, t: float, y: NDArray[Any]) -> list[int]:
        """Learn the number of elements, and return those that may have a root at the very start."""
        return (self.values(t, y.copy()) == 0).nonzero()[0].tolist()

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
        rates: Rates,
        warn: Callable[[str, type[Warning]], None],
    ) -> None:
        super().__init__(function, args, f"The condition of `jumps[{entry}]`", rates)
        self.left, self.entry, self.warn = 1, entry, warn

    def start(self, t: float, y: NDArray[Any]) -> list[int]:
        self.t0 = t
        if super().start(t, y) and np.asarray(self.function(t, y.copy(), *self.args)).dtype == bool:
            self.warn(
                f"The condition of `jumps[{self.entry}]` returns False, which counts as zero, so "
                "it will not act on turning True. Write `y[0] - 1` in place of `y[0] > 1`.",
                UserWarning,
            )
        return []

    def element(self, index: int) -> Event:
        return Condition(self, index, self.rates, self.entry, self.t0, self.warn)

    def note(self, t: float, y: NDArray[Any], index: int) -> None:
        """The actions keep the times."""
