from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

class Step:
    nfev: int
    on_write: Callable[..., None] | None
    leniency: float
    one_root: bool
    @property
    def blind(self) -> bool: ...
    @property
    def error(self) -> Exception | None: ...
    def __init__(
        self,
        fun: Callable[..., Any],
        convert: Callable[[Any, NDArray[Any]], NDArray[Any]],
        size: int,
        paired: bool,
        rtol: ArrayLike,
        atol: ArrayLike,
        residual_tol: float,
    ) -> None: ...
    @property
    def base(self) -> int: ...
    def vary(self, base: int, varied: Callable[[float, NDArray[np.float64]], Any]) -> None: ...
    def set_tolerances(self, rtol: ArrayLike, atol: ArrayLike) -> None: ...
    def first_call(self, t: float, y: ArrayLike) -> NDArray[Any]: ...
    def trial_call(self, t: float, y: ArrayLike) -> NDArray[np.float64]: ...
