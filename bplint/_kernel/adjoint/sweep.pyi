from collections.abc import Callable
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .transpose import Transpose

class SweepFailed(Exception): ...

@final
class Sweep:
    by_state: NDArray[np.float64]
    by_parameters: NDArray[np.float64]
    def __init__(
        self,
        states_at: Callable[[int, NDArray[np.float64]], Any],
        n_parameters: int,
        rtol: float,
        atol: float,
        sizes: ArrayLike,
    ) -> None: ...
    @property
    def counts(self) -> tuple[int, int, int]: ...
    def use(self, transpose: Transpose, is_stiff: bool) -> None: ...
    def add(self, weights: ArrayLike) -> None: ...
    def cover(self, step: int, start: float, end: float) -> None: ...
    def collect(self) -> None: ...
