"""Whole least-squares fits: exact sensitivities against odeint with finite differences.

Each side runs at the loosest tolerance that brings it to the same optimum. The peer's differences
use the step that suits its tolerance, as SciPy's default of 1.5e-8 drowns in the solver's error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from paper_experiments.report import Report
from scipy.integrate import odeint
from scipy.optimize import least_squares

import bplint

from .measure import figure, ladder, table, times_at

SAME_OPTIMUM = 1e-5  # the largest relative difference in a parameter
STOP = {"ftol": 1e-13, "xtol": 1e-7, "gtol": 1e-13}


@dataclass
class Fit:
    name: str
    fun: Callable[..., Any]
    y0: Sequence[float]
    times: Any
    truth: Sequence[float]

    def __post_init__(self) -> None:
        exact = self.by_odeint(self.truth, 1e-12)
        self.scale = abs(exact).max(axis=1, keepdims=True)
        noise = np.random.default_rng(0).normal(0, 0.02, exact.shape)
        self.data = exact + self.scale * noise
        self.guess = np.multiply(self.truth, 1 + 0.1 * np.cos(np.arange(len(self.truth))))

    def by_odeint(self, p: Any, rtol: float) -> Any:
        options = {"rtol": rtol, "atol": rtol / 100, "tfirst": True, "mxstep": 10**6}
        return odeint(self.fun, self.y0, self.times, tuple(map(float, p)), **options).T

    def misfit(self, y: Any) -> Any:
        return ((y - self.data) / self.scale).ravel()

    def theirs(self, rtol: float) -> Any:
        def residuals(p: Any) -> Any:
            return self.misfit(self.by_odeint(p, rtol))

        return least_squares(residuals, self.guess, method="lm", diff_step=rtol**0.5, **STOP).x

    def ours(self, rtol: float) -> Any:
        @lru_cache(1)
        def solved(*p: float) -> Any:
            return bplint.solve(self.fun, self.times[[0, -1]], self.y0, t_eval=self.times, args=p,
                                sensitivity="args", rtol=rtol, atol=rtol / 100)  # fmt: skip

        def residuals(p: Any) -> Any:
            return self.misfit(solved(*p.tolist()).y)

        def jacobian(p: Any) -> Any:
            return (solved(*p.tolist()).dy_dargs / self.scale[..., None]).reshape(-1, p.size)

        return least_squares(residuals, self.guess, jacobian, method="lm", **STOP).x


def epidemic(t: float, y: Any, contact: float, recovery: float, onset: float) -> Any:
    s, e, i = y
    return [-contact * s * i, contact * s * i - onset * e, onset * e - recovery * i]


def predators(t: float, y: Any, birth: float, loss: float, gain: float, death: float) -> Any:
    hares, lynxes = y
    return [(birth - loss * lynxes) * hares, (gain * hares - death) * lynxes]


def kinetics(t: float, y: Any, slow: float, back: float, fast: float) -> Any:
    first, second = back * y[1] * y[2] - slow * y[0], fast * y[1] ** 2
    return [first, -first - second, second]


def fits() -> list[Fit]:
    return [
        Fit("Epidemic", epidemic, [0.999, 0.001, 0], np.linspace(0, 120, 41), [0.5, 0.12, 0.3]),
        Fit("Predators and prey", predators, [30, 4], np.arange(41.0), [0.55, 0.028, 0.026, 0.84]),
        Fit("Robertson (stiff)", kinetics, [1, 0, 0], np.append(0, np.logspace(-3, 5, 33)),
            [0.04, 1e4, 3e7]),
    ]  # fmt: skip


def seconds(fit: Fit) -> list[float]:
    """Ours and theirs."""
    optimum = fit.ours(1e-13)
    curves = [
        ladder(
            partial(partial, run), lambda p: abs(p / optimum - 1).max(),
            10.0 ** -np.arange(3, 14), SAME_OPTIMUM,
        )
        for run in (fit.ours, fit.theirs)
    ]  # fmt: skip
    return times_at(curves, SAME_OPTIMUM)


def measure(report: Report) -> None:
    rows = []
    for fit in fits():
        ours, theirs = seconds(fit)
        figures = 1e3 * ours, 1e3 * theirs, theirs / ours
        rows.append([fit.name, str(len(fit.truth)), *map(figure, figures)])
    table(report, "fitting", ["", "Parameters", "Ours (ms)", "odeint (ms)", "Gain"], rows)
