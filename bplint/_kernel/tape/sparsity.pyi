from typing import Any

import numpy as np
from numpy.typing import NDArray

from .graph import Graph

def pattern(graph: Graph, limit: int) -> tuple[NDArray[np.intc], NDArray[np.intc]] | None: ...
def colours(matrix: Any) -> NDArray[np.intp]: ...
