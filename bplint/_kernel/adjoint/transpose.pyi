from typing import final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..tape.graph import Graph

@final
class Transpose:
    def __init__(self, graph: Graph, roots: ArrayLike, by_time: bool = False) -> None: ...
    @property
    def graph(self) -> Graph: ...
    def values_at(
        self, t: float, y: ArrayLike, nodes: ArrayLike, frozen: bool
    ) -> NDArray[np.float64]: ...
    def assign(self, nodes: ArrayLike, values: ArrayLike) -> None: ...
    def hold(self, t: float, y: ArrayLike) -> None: ...
    def pull(
        self, times: ArrayLike, states: ArrayLike, weights: ArrayLike
    ) -> NDArray[np.float64]: ...
