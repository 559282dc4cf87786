from .crossing import Crossing, EventFunction
from .instant import Blur, Dense, Instant, Rates

class Event(Crossing):
    direction: int
    side: int
    came_from: int
    last_root: float
    at_start: bool
    pushed: bool
    blur: Blur | None
    owed: bool
    behind: int
    origin: Instant | None
    jumps: int
    def __init__(self, function: EventFunction, index: int, rates: Rates | None) -> None: ...
    def roots(
        self, dense: Dense, points: list[float], most: float, last: Instant
    ) -> list[float]: ...
    def counts(self, side: int, start: float) -> bool: ...
    def depart(self, dense: Dense, start: float, a: float, b: float, side: int) -> float: ...
    def leave_root(self, jump: Instant) -> None: ...
    def restart(self, jump: Instant) -> None: ...
    def slope(self, jump: Instant, h: float) -> int: ...
