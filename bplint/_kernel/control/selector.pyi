from collections.abc import Callable
from typing import Any, final

from ..implicit.system import System
from ..methods.radau import Radau

@final
class Handover:
    hints: Callable[..., Any]
    has_core: bool
    outside_cost: float
    @property
    def radau(self) -> Radau | None: ...
    @property
    def radius(self) -> float: ...
    @property
    def mean_step(self) -> float: ...
    @property
    def implicit(self) -> bool: ...
    def give_up(self) -> None: ...
    def system(self) -> System | None: ...
