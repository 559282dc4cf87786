from typing import Any

from numpy.typing import ArrayLike, NDArray

def phi_functions(z: ArrayLike, highest: int) -> NDArray[Any]: ...
