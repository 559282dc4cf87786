from typing import final

from ..implicit.system import System
from .method import Method

@final
class Radau(Method):
    njev: int
    nlu: int
    @property
    def system(self) -> System: ...
