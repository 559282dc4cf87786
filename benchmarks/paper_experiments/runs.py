"""The methods under comparison, and one timed run of a method on a model."""

import math
import time
import warnings
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import OdeSolver

from bplint import BDF4, ETDRK4, GAU, RKF45, BorelPadeLaplace, Taylor
from bplint.problems import KortewegDeVries, LotkaVolterra

Model = LotkaVolterra | KortewegDeVries


@dataclass(frozen=True)
class Method:
    """A solver with its fixed options and its look in the figures."""

    name: str
    solver: type[OdeSolver]
    color: str
    marker: str
    options: dict[str, Any] = field(default_factory=dict)
    paper_rule: bool = False  # whether the tolerance is `residual_tol` rather than `rtol`


AS_PUBLISHED = {"order": 10, "denominator": "per_component"}
PUBLISHED = Method("BPL published", BorelPadeLaplace, "#0072b2", "o", AS_PUBLISHED, True)
DEFAULT = Method("BPL default", BorelPadeLaplace, "#56b4e9", "s")
TAYLOR = Method("Taylor", Taylor, "#009e73", "D", {"stiff_method": None})
RK = Method("RKF45", RKF45, "#d55e00", "^")
GAUSS = Method("GAU", GAU, "#cc79a7", "v")
BDF = Method("BDF4", BDF4, "#555555", "P")
ETD = Method("ETDRK4", ETDRK4, "#e69f00", "X")
METHODS = (PUBLISHED, DEFAULT, TAYLOR, RK, GAUSS, BDF, ETD)


@dataclass(frozen=True)
class Run:
    """What a run reached. `error` covers the whole interval, and is NaN unless it finished."""

    method: Method
    tolerance: float
    status: Literal["finished", "capped", "failed"]
    t: NDArray[np.float64]
    error: float
    seconds: float

    @property
    def finished(self) -> bool:
        return self.status == "finished"

    @property
    def steps(self) -> int:
        return self.t.size - 1

    @property
    def mean_step(self) -> float:
        return self.t[-1] / self.steps if self.steps else math.nan

    def cell(self, text: str) -> str:
        """`text` for a finished run, and otherwise what stopped it."""
        return text if self.finished else f"{self.status} at t = {self.t[-1]:.3g}"


@dataclass(frozen=True)
class Runner:
    """Runs solvers for at most `cap` seconds of processor time each, and prints a line on each."""

    cap: float
    quick: bool

    def run(
        self, model: Model, method: Method, tolerance: float, end: float, note: str, **options: Any
    ) -> Run:
        """Solve from 0 to `end`. `atol` is left out where the paper's step rule ignores it."""
        options = method.options | options
        if method.paper_rule:
            options.pop("atol", None)
        options["residual_tol" if method.paper_rule else "rtol"] = tolerance
        if method.solver is ETDRK4:
            options["linear"] = model.linear

        times, states = [0.0], [model.y0]
        start = time.process_time()
        # Some runs are meant to go wrong, and their status says so.
        with warnings.catch_warnings(action="ignore"):
            solver = method.solver(model.fun, 0.0, model.y0, end, **options)
            # Reading this clock costs as much as a compiled step, so it is read every 32.
            while solver.status == "running" and (
                len(times) % 32 or time.process_time() - start < self.cap
            ):
                solver.step()
                if solver.status != "failed":
                    times.append(solver.t)
                    states.append(solver.y)
        seconds = time.process_time() - start

        status = "capped" if solver.status == "running" else solver.status
        y = np.transpose(states)
        if isinstance(model, LotkaVolterra) and (y <= 0).any():
            # A negative population is a failure, whether or not the solver noticed.
            status, times = "failed", times[: np.argmax((y <= 0).any(axis=0))]
        error = model.error(times, y) if status == "finished" else math.nan
        run = Run(method, tolerance, status, np.array(times), error, seconds)
        print(
            f"{note:<18}{method.name:<24}tolerance {tolerance:.0e} {run.steps:>8} steps "
            f"{seconds:8.3f} s  {run.cell(f'error {error:.1e}')}",
            flush=True,
        )
        return run
