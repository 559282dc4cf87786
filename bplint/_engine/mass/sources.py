"""Sources for a solve with algebraic equations, whose tapes give M y' and not y'."""

from ..sliding.instant import Point
from ..source import Source
from ..variation.source import VariationalSource


class ConstrainedSource(Source):
    """It neither slides nor regularises, as both need y' on the tape."""

    may_leave_tape = False

    def cross(self, side: Point) -> None:
        self.stepper.halted = False

    def regularise(self) -> bool:
        return False


class ConstrainedVariationalSource(ConstrainedSource, VariationalSource):
    def cross(self, side: Point) -> None:
        raise ValueError("A singular `mass_matrix` gives no derivatives across switches.")
