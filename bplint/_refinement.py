"""The option `refine`: points within each step, from that step's own curve."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import DenseOutput, OdeSolver

from ._options import whole_number

MAX_REFINE = 10**6  # far more than a plot can show, and a bound on the memory for one step


def check_refine(refine: Any) -> int:
    return whole_number("refine", refine, 1, MAX_REFINE)


def inner_times(ends: NDArray[np.float64], refine: int) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """The times that split each step evenly, and for each the index of that step's end.

    A step that is only a few floats long gets as many as it has room for.
    """
    start, end = ends[:-1, None], ends[1:, None]
    times = start + (end - start) * (np.arange(refine) / refine)
    is_new = (times[:, 1:] != times[:, :-1]) & (times[:, 1:] != end)
    return 1 + is_new.nonzero()[0], times[:, 1:][is_new]


class Refinement:
    """Hands out each step of a solver in parts, as solve_ivp stores one point for each `step`."""

    def __init__(self, refine: int) -> None:
        self.refine = check_refine(refine)
        self.curve: DenseOutput | None = None  # of the whole step
        self.ahead: list[tuple[float, NDArray[Any]]] = []  # the points to come, last first
        self.given: tuple[float, NDArray[Any]] | None = None

    def step(
        self, solver: OdeSolver, take: Callable[[], str | None], curve: Callable[[], DenseOutput]
    ) -> str | None:
        """Move the solver to its next point. `take` makes a whole step, or says why it cannot."""
        if not (self.ahead and self.is_undisturbed(solver)):
            start, self.ahead = solver.t, []
            if (message := take()) is not None:
                return message
            solver.t_old = start
            self.curve = curve()
            times = inner_times(np.array([start, solver.t]), self.refine)[1]
            inner = zip(times.tolist(), self.curve(times).T.copy(), strict=True)
            self.ahead = [*inner, (solver.t, solver.y)][::-1]
        if solver.direction * (self.ahead[-1][0] - solver.t_bound) > 0:
            assert self.curve is not None
            self.ahead.append((solver.t_bound, self.curve(solver.t_bound)))  # it has been moved
        solver.t, solver.y = self.ahead.pop()
        self.given = solver.t, solver.y.copy()
        return None

    def is_undisturbed(self, solver: OdeSolver) -> bool:
        """A caller who steps by hand may have changed the time or the state."""
        assert self.given is not None
        return bool(solver.t == self.given[0] and np.all(solver.y == self.given[1]))
