from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .function import Function
from .tolerances import Tolerances

class ArrayRates:
    series_cost: float
    tape_cost: float
    t_final: float
    order: int
    may_choose: bool
    has_kinks: bool
    continues: bool
    @property
    def size(self) -> int: ...
    @property
    def cost(self) -> float: ...

class Step:
    one_root: bool
    @property
    def function(self) -> Function: ...
    @property
    def arrays(self) -> ArrayRates | None: ...
    @property
    def tolerances(self) -> Tolerances: ...
    @property
    def locates_events(self) -> bool: ...
    @property
    def base(self) -> int: ...
    def __init__(self, function: Function) -> None: ...
    def vary(self, base: int, rates: Callable[[float, NDArray[np.float64]], Any]) -> None: ...
