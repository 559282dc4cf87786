from typing import final

from ..implicit.system import System

@final
class Radau:
    njev: int
    nlu: int
    @property
    def system(self) -> System: ...
    @property
    def obstacle(self) -> str | None: ...
