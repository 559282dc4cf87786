from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .tolerances import Tolerances

class Function:
    nfev: int
    on_write: Callable[..., None] | None
    leniency: float
    noisy: bool
    @property
    def error(self) -> Exception | None: ...
    def __init__(
        self,
        fun: Callable[..., Any],
        convert: Callable[[Any, NDArray[Any]], NDArray[Any]],
        tolerances: Tolerances,
    ) -> None: ...
    def first_call(self, t: float, y: ArrayLike) -> NDArray[Any]: ...
    def trial_call(self, t: float, y: ArrayLike) -> NDArray[np.float64]: ...
