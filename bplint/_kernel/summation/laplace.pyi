from numpy.typing import ArrayLike

ORDER_LIMIT: int
NODE_LIMIT: int

class GaussLaguerre:
    def __init__(self, nodes: ArrayLike, weights: ArrayLike) -> None: ...
