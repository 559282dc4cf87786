"""Moves any OdeSolver on a step at a time, and keeps its results."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import DenseOutput, OdeSolution, OdeSolver

from .._engine.solution import Times

TOO_SHORT = 16  # spacings of time: some solvers refuse a whole span as short as this


class Unchanged(DenseOutput):
    """The solution over a span too short to move it. Pickles name this module and class."""

    def __init__(self, t_old: float, t: float, y: NDArray[Any]) -> None:
        super().__init__(t_old, t)
        self.y = y

    def _call_impl(self, t: Times) -> NDArray[Any]:
        return np.multiply.outer(self.y, np.ones(t.shape))


class PlainRun:
    """Has the interface of the engine's `Run`. `anew(t, y, bound)` makes a solver after a jump."""

    near = True  # whether the last step may hold a root of an event

    def __init__(
        self,
        solver: OdeSolver,
        anew: Callable[[float, NDArray[Any], float], OdeSolver],
        t_eval: Times | None,
        dense: bool,
        max_steps: int | None,
    ) -> None:
        self.solver, self.anew, self.t_eval, self.dense = solver, anew, t_eval, dense
        self.max_steps, self.steps, self.sign = max_steps, 0, solver.direction
        self.t, self.y = float(solver.t), solver.y.copy()
        self.before = self.t, self.y
        self.ends = [self.t]
        self.interpolants: list[Any] = []
        self.sum: Any = None
        self.has_jumped = False
        self.earlier_work = 0, 0, 0
        if t_eval is None:
            self.times, self.states = [self.t], [self.y]
        else:
            self.ordered, self.served = self.sign * t_eval, 0
            self.values = np.empty((len(t_eval), solver.n), self.y.dtype)
            self.keep_point()

    @property
    def last_step(self) -> tuple[float, float]:
        return self.before[0], self.t

    def state(self) -> NDArray[Any]:
        return self.y.copy()

    def limit_steps(self, max_step: float) -> None:
        self.solver.max_step = max_step

    def work(self) -> tuple[int, int, int]:
        (nfev, njev, nlu), solver = self.earlier_work, self.solver
        return nfev + solver.nfev, njev + solver.njev, nlu + solver.nlu

    def advance(self) -> str | None:
        solver = self.solver
        if self.steps == self.max_steps:
            return (
                f"The limit `max_steps`={self.max_steps!r} was reached at t={self.t!r}. "
                "Raise it, or loosen the tolerances."
            )
        if self.has_jumped and abs(solver.t_bound - self.t) < TOO_SHORT * math.ulp(self.t):
            t, y, self.sum = solver.t_bound, self.y, Unchanged(self.t, solver.t_bound, self.y)
        else:
            message = solver.step()
            if solver.status == "failed":
                return str(message)
            # A solver of the user's may finish just past its bound.
            t = solver.t_bound if solver.status == "finished" else solver.t
            y, self.sum = solver.y.copy(), None
        self.before, self.t, self.y = (self.t, self.y), float(t), y
        self.steps += 1
        if self.dense:
            self.ends.append(self.t)
            self.interpolants.append(self.last_sum())
        if self.t_eval is not None and (count := self.count_before()) > self.served:
            self.values[self.served : count] = self.last_sum()(self.t_eval[self.served : count]).T
            self.served = count
        self.keep_point()
        return None

    def count_before(self) -> int:
        """Of the times in `t_eval`, before the present one."""
        return int(self.ordered.searchsorted(self.sign * self.t))

    def keep_point(self) -> None:
        if self.t_eval is None:
            self.times.append(self.t)
            self.states.append(self.y)
            return
        self.served = self.count_before()
        while self.served < len(self.t_eval) and self.t_eval[self.served] == self.t:
            self.values[self.served] = self.y
            self.served += 1

    def last_sum(self) -> Any:
        if self.sum is None:
            self.sum = self.solver.dense_output()
        return self.sum

    def at(self, t: float) -> NDArray[Any]:
        """The state at a time of the last step."""
        if t in self.last_step:
            return (self.y if t == self.t else self.before[1]).copy()
        return np.asarray(self.last_sum()(t))

    def events_near(self, count: int) -> list[int] | None:
        return None

    def turns(self, event: int) -> list[float] | None:
        return None

    def cut(self, t: float) -> None:
        """End the last step at t, which may be its start."""
        if t == self.t:
            return
        self.t, self.y, whole = t, self.at(t), t == self.before[0]
        if self.dense:
            self.ends[-1] = t
            if whole:
                del self.ends[-1], self.interpolants[-1]
        if self.t_eval is None:
            del self.times[-1], self.states[-1]
        if self.t_eval is not None or not whole:
            self.keep_point()

    def restart(self, y: NDArray[Any], bound: float, changed: bool) -> None:
        self.y, self.has_jumped = y, True
        self.keep_point()
        self.earlier_work, self.solver = self.work(), self.anew(self.t, y.copy(), bound)

    def points(self) -> tuple[Times, NDArray[Any]]:
        if self.t_eval is None:
            return np.array(self.times), np.array(self.states)
        return self.t_eval[: self.served], self.values[: self.served]

    def solution(self) -> OdeSolution | None:
        if not self.interpolants:
            return None
        return OdeSolution(self.ends, self.interpolants, alt_segment=self.has_jumped)

    def statistics(self) -> dict[str, Any]:
        unknown = dict.fromkeys([
            "rejections", "order", "series", "sampled_steps", "switches", "stiff_time",
            "implicit_steps",
        ])  # fmt: skip
        by_method = {type(self.solver).__name__: self.steps}
        return {"steps": self.steps, **unknown, "steps_by_method": by_method}
