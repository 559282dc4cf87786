from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .stepper import Stepper

class EventFunction:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    size: int
    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        name: str,
        span: tuple[float, float],
    ) -> None: ...
    def keep(self, t: float, y: NDArray[Any], jumps: int) -> NDArray[np.float64]: ...
    def direction(self) -> int: ...
    def values(self, t: float, y: NDArray[Any]) -> NDArray[np.float64]: ...

class Crossing:
    function: EventFunction
    index: int
    def __init__(self, function: EventFunction, index: int) -> None: ...
    def value(self, t: float, y: NDArray[Any]) -> float: ...
    def sign(self, t: float, y: NDArray[Any]) -> int: ...
    def along(
        self, dense: Callable[[float], NDArray[Any]], points: list[float]
    ) -> tuple[list[float], list[int]]: ...
    def root(
        self,
        dense: Callable[[float], NDArray[Any]],
        a: float,
        b: float,
        at_b: float,
        side: int,
        strict: bool = False,
    ) -> float: ...
    def noise(self, t: float, y: NDArray[Any]) -> float: ...
    def is_at_root(
        self, t: float, y: NDArray[Any], dt: float, dy: NDArray[Any] | None
    ) -> bool: ...

def all_values(
    functions: Sequence[EventFunction], t: float, y: NDArray[Any]
) -> NDArray[np.float64]: ...
def events_near(
    stepper: Stepper, functions: list[EventFunction], count: int
) -> list[int] | None: ...
