from numpy.typing import ArrayLike

class Tolerances:
    def __init__(
        self, size: int, paired: bool, rtol: ArrayLike, atol: ArrayLike, residual_tol: float
    ) -> None: ...
    def set(self, rtol: ArrayLike, atol: ArrayLike) -> None: ...
