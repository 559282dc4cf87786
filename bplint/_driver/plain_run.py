"""Moves any OdeSolver on a step at a time, and keeps its results."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import OdeSolution, OdeSolver

from .._engine.solution import Times, until


class PlainRun:
    """Has the interface of the engine's `Run`."""

    near = True  # whether the last step may hold a root of an event

    def __init__(self, solver: OdeSolver, t_eval: Times | None, dense: bool) -> None:
        self.solver, self.t_eval, self.dense = solver, t_eval, dense
        self.ends = [solver.t]
        self.interpolants: list[Any] = []
        self.states = [solver.y[None].copy()] if t_eval is None else []
        self.served = 0
        self.ordered = None if t_eval is None else solver.direction * t_eval

    @property
    def status(self) -> str:
        return str(self.solver.status)

    @property
    def last_step(self) -> tuple[float, float]:
        return self.solver.t_old, self.solver.t

    def state(self) -> NDArray[Any]:
        return np.asarray(self.solver.y)

    def limit_steps(self, max_step: float) -> None:
        self.solver.max_step = max_step

    def work(self) -> tuple[int, int, int]:
        return self.solver.nfev, self.solver.njev, self.solver.nlu

    def advance(self) -> str | None:
        solver = self.solver
        message: str | None = solver.step()
        if solver.status == "failed":
            return message
        self.ends.append(solver.t)
        self.sum = solver.dense_output() if self.dense else None
        if self.dense:
            self.interpolants.append(self.sum)
        if self.t_eval is None or self.ordered is None:
            self.states.append(solver.y[None].copy())
        elif (
            reached := self.ordered.searchsorted(solver.direction * solver.t, "right")
        ) > self.served:
            self.states.append(self.last_sum()(self.t_eval[self.served : reached]).T)
            self.served = int(reached)
        return None

    def last_sum(self) -> Any:
        if self.sum is None:
            self.sum = self.solver.dense_output()
        return self.sum

    def turns(self, event: int) -> list[float] | None:
        return None

    def points(self) -> tuple[Times, NDArray[Any]]:
        times = np.array(self.ends) if self.t_eval is None else self.t_eval[: self.served]
        return times, np.concatenate(self.states or [self.solver.y[None][:0]])

    def solution(self, end: float) -> OdeSolution | None:
        ends = until(np.array(self.ends), end)
        return OdeSolution(ends, self.interpolants[: len(ends) - 1]) if self.interpolants else None

    def statistics(self) -> dict[str, Any]:
        unknown = dict.fromkeys(["rejections", "order", "series", "switches", "stiff_time"])
        return {"steps": len(self.ends) - 1, **unknown}
