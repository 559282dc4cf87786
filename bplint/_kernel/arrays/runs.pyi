import numpy as np
from numpy.typing import ArrayLike, NDArray

NODE: float

def runs_of(addresses: ArrayLike) -> NDArray[np.int64]: ...
