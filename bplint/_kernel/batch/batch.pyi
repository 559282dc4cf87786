from collections.abc import Callable, Sequence
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..step.step import Step
from ..summation.laplace import GaussLaguerre
from ..tape.graph import Graph

FATES: tuple[int, int, int, int]
WIDTH: int

def suits(graph: Graph) -> bool: ...

@final
class Batch:
    fates: NDArray[np.int8]
    t_end: NDArray[np.float64]
    y_end: NDArray[np.float64]
    stored: NDArray[np.intp]
    y: NDArray[np.float64]
    def __init__(
        self,
        graph: Graph,
        step: Step,
        order: int,
        quadrature: GaussLaguerre | None,
        problem: Any,
        events: Sequence[Callable[..., Any]],
        args: Sequence[Sequence[Any]],
        states: ArrayLike,
        parameters: ArrayLike,
        t_eval: ArrayLike,
        t0: float,
        t_bound: float,
        first_step: float,
        min_step: float,
        max_step: float,
        max_steps: float,
    ) -> None: ...
    @property
    def cost(self) -> float: ...
    def run(self, rounds: int) -> bool: ...
