"""A solve of y alone that a reverse sweep can follow afterwards."""

from collections.abc import Callable

from ..._kernel.control.stepper import Stepper
from ..._kernel.limiters.sides import switch_table
from ..._kernel.singular.hidden_jumps import last_hidden_jump
from ..sliding.blend import Motion
from ..sliding.instant import VALUE, Point
from ..source import Source
from ..tapes import Tapes


class ReversibleSource(Source):
    """Ends a step at every switch and decides it, as a solve with derivatives does."""

    always_halts = True
    obstacle = ""  # what has changed the derivatives, but leaves no mark on the steps
    crossed_at = -1  # the count of steps

    def __init__(
        self, stepper: Stepper, tapes: Tapes | None, warn: Callable[[str, type[Warning]], None]
    ) -> None:
        super().__init__(stepper, tapes, warn)
        stepper.halts_at_switches = stepper.selector.must_locate = True

    @property
    def motion(self) -> Motion | None:
        return self.modes.motion if self.modes else None

    def cross(self, side: Point) -> None:
        program, here = self.program, self.point(*self.stepper.position())
        if program is not None and side.t != here.t:
            decisions = []
            for point in side, here:
                program.fits(*point)
                decisions.append(switch_table(program)[:, VALUE].tolist())
            if decisions[0] == decisions[1] and last_hidden_jump(self.stepper.step):
                self.obstacle = "a jump of the rates at no switch"
        steps, motion = self.stepper.counts[0], self.motion
        super().cross(side)
        if steps == self.crossed_at and motion not in (None, self.motion):
            self.obstacle = "a sliding motion that lasts no time"
        self.crossed_at = steps
