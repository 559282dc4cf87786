from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..tape.graph import Graph

def enter_classes(scalar: type[Real], flag: type[Real], array: type[Reals]) -> None: ...
def enter_native(ufunc: np.ufunc, op: int) -> None: ...

class Recording:
    live: bool
    depth: int
    object_limit: int
    @property
    def graph(self) -> Graph: ...
    @property
    def switches(self) -> list[tuple[int, str, int]]: ...
    @property
    def left_in_state(self) -> NDArray[np.float64] | None: ...
    def __init__(self, graph: Graph, depth: int, object_limit: int) -> None: ...
    def run(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        paired: bool,
        inputs: NDArray[np.float64] | None = None,
    ) -> Any: ...
    def nodes_of_scalars(
        self, items: Sequence[Any], any_traced: bool = False
    ) -> NDArray[np.float64] | None: ...

class Value:
    tape: Any
    nodes: Any
    def __init__(self, tape: Recording, nodes: Any) -> None: ...

class Real(Value): ...

class Reals(Real):
    boolean: bool
    numbers: Any
    def __init__(self, tape: Recording, nodes: Any, boolean: bool = False) -> None: ...
    def __getitem__(self, index: Any) -> Any: ...
    def __setitem__(self, index: Any, values: Any) -> None: ...
    def __iter__(self) -> Iterator[Any]: ...
