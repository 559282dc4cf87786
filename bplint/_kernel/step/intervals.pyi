import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..series.program import Program

def enclose_rates(
    program: Program, lowest: ArrayLike, highest: ArrayLike
) -> NDArray[np.float64]: ...
