from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .crossing import Crossing
from .stepper import Stepper

def is_ordered(times: ArrayLike, start: float, end: float, strictly: bool) -> bool: ...

class Trajectory:
    careful: bool
    events: list[Crossing]
    def __init__(
        self,
        stepper: Stepper,
        t_eval: ArrayLike | None,
        dense: bool,
        span: float,
        proven: bool,
        events: Sequence[Crossing],
    ) -> None: ...
    def run(self, count: int) -> int: ...
    def keep(self) -> None: ...
    def at(self, t: float) -> NDArray[Any]: ...
    def cut(self, t: float) -> None: ...
    def restart(self, y: NDArray[Any]) -> None: ...
    def points(self) -> tuple[NDArray[np.float64], NDArray[Any]]: ...
    def sums(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
