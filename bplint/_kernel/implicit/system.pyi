from typing import final

import numpy as np
from numpy.typing import ArrayLike, NDArray

@final
class System:
    def matrix(
        self, t: float, y: ArrayLike
    ) -> tuple[NDArray[np.float64], NDArray[np.intc], NDArray[np.intc]]: ...
