from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

class Crossing:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...], name: str) -> None: ...
    def value(self, t: float, y: NDArray[Any]) -> float: ...
    def sign(self, t: float, y: NDArray[Any]) -> int: ...
    def root(
        self,
        dense: Callable[[float], NDArray[Any]],
        a: float,
        b: float,
        at_b: float,
        side: int,
        strict: bool = False,
    ) -> float: ...
    def is_at_root(self, t: float, y: NDArray[Any], dt: float, dy: NDArray[Any]) -> bool: ...
