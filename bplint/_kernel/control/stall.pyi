MOST_STAIRS: float

class Progress:
    on_new_branch: bool
    most_stairs: float
    @property
    def stairs(self) -> int: ...
