import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..series.program import Program
from ..step.step import ArrayRates
from .machine import Machine

class Routine:
    def __init__(self, machine: Machine, inputs: ArrayLike) -> None: ...

class Watch:
    def __init__(self, routine: Routine, first_pole: int) -> None: ...

class TapeRates(ArrayRates):
    def __init__(
        self, clock: Program, values: Routine, watch: Watch | None, cost: float
    ) -> None: ...
    def use_series(self, series: Routine, cost: float) -> None: ...
    def at(self, t: float, y: ArrayLike) -> NDArray[np.float64]: ...
    def coefficients(self, t: float, y: ArrayLike, h: float) -> NDArray[np.float64]: ...
