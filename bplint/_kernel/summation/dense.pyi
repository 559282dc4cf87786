from typing import Any

from numpy.typing import ArrayLike, NDArray

from .laplace import GaussLaguerre

def evaluate(
    quadrature: GaussLaguerre,
    n: int,
    paired: bool,
    records: ArrayLike,
    t: ArrayLike,
    bounds: ArrayLike | None = None,
) -> NDArray[Any]: ...
def leading(
    n: int, paired: bool, records: ArrayLike, offsets: ArrayLike, kept: int
) -> tuple[NDArray[Any], list[int]]: ...
