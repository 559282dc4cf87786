from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..series.program import Program
from ..step.function import Function
from ..step.step import Step
from ..summation.laplace import GaussLaguerre
from .loop import StepLoop

class Stepper(StepLoop):
    function: Function
    order: int
    t_bound: float
    counts: tuple[int, int, int]
    implicit_steps: int
    stiff_time: float
    steps_by_method: dict[str, int]
    last_switch: int
    planned_step: float
    switched: bool
    event_near: bool
    def __init__(
        self,
        step: Step,
        name: str,
        quadrature: GaussLaguerre,
        order: int,
        degree: int,
        separate: bool,
        chooses_degree: bool,
        stages: int,
        first_step: float,
        min_step: float,
        max_steps: float,
        by_hand: Callable[[float, NDArray[Any], float], ArrayLike] | None = None,
    ) -> None: ...
    def use(self, program: Program | None, blended: bool = False) -> None: ...
    def resume(self, program: Program, blended: bool) -> None: ...
    def limit_order(self, order: int) -> None: ...
    def use_runge_kutta(self, noisy: bool) -> None: ...
    def rewind(self) -> None: ...
    def aim(self, t: float, y: ArrayLike, t_bound: float, max_step: float) -> None: ...
    def displace(self, y: ArrayLike) -> None: ...
    def step_to(self, t: float, y: ArrayLike, then: int) -> None: ...
    def take(self) -> int: ...
    def current(self) -> NDArray[Any]: ...
    def confirms(self, t: float, y: ArrayLike) -> bool: ...
    def trial_end(self) -> tuple[float, NDArray[Any]]: ...
    def position(self) -> tuple[float, NDArray[Any]]: ...
    def event_turns(self, event: int) -> list[float] | None: ...
    def last_sum(self) -> NDArray[np.float64]: ...
