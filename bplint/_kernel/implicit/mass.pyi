from typing import final

from numpy.typing import ArrayLike

@final
class Mass:
    def __init__(
        self, entries: ArrayLike, columns: ArrayLike, starts: ArrayLike, is_solved: bool
    ) -> None: ...
    @property
    def is_solved(self) -> bool: ...

def semi_explicit(given: object, size: int) -> Mass | None: ...
