from typing import Any

class LongRungeKutta:
    def __init__(self, step: Any, limiter: Any, order: int) -> None: ...
