from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .graph import Graph

def relax_guards(
    graph: Graph, outputs: NDArray[np.float64]
) -> tuple[NDArray[np.float64], Sequence[int]]: ...
