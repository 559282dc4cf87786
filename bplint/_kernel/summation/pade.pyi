import numpy as np
from numpy.typing import ArrayLike, NDArray

from .laplace import GaussLaguerre

MAX_DEGREE: int

def robust_approximant(
    coefficients: ArrayLike, m: int, n: int, tolerance: float
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]: ...
def borel_approximant(
    terms: ArrayLike, degree: int, length: float
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]: ...
def clear_paths(denominator: ArrayLike, ends: ArrayLike) -> NDArray[np.bool_]: ...
def laplace_transform(
    numerator: ArrayLike, denominator: ArrayLike, quadrature: GaussLaguerre, times: ArrayLike
) -> NDArray[np.complex128]: ...
