"""Stiff problems: our solvers against SciPy's and CVODES, and what resummation gains in step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from paper_experiments.report import Report, scientific
from scipy.integrate import odeint, solve_ivp

import bplint

from .contenders import OURS, OURS_IN_KERNEL
from .measure import figure, ladder, table, times_at
from .problems import heat, hires, lorenz, lotka_volterra, oregonator, robertson, van_der_pol
from .symbolic import casadi, cvodes_integrator
from .work_precision import plot

TOLERANCES = 10.0 ** -np.arange(2, 14)
ATOL_SHARE = 1e-6  # of rtol, as the smallest components are judged too

STIFF = {
    "Robertson": (robertson, (0, 1e11), [1, 0, 0]),
    "HIRES": (hires, (0, 321.8122), [1, 0, 0, 0, 0, 0, 0, 0.0057]),
    "Oregonator": (oregonator, (0, 360), [1, 2, 3]),
    "Van der Pol, μ = 1000": (van_der_pol(1000), (0, 2000), [2, 0]),
}
EXPLICIT = {
    "Lotka-Volterra": (lotka_volterra, (0, 200), [2, 1]),
    "Lorenz": (lorenz, (0, 50), [1, 1, 1]),
    "Robertson to t = 10": (robertson, (0, 10), [1, 0, 0]),
    "Van der Pol, μ = 100": (van_der_pol(100), (0, 200), [2, 0]),
    "Heat, n = 100": (heat, (0, 0.1), np.sin(np.arange(1, 101) * np.pi / 101)),
}


def through(driver: Any, method: Any, problem: Any, tolerance: float) -> Callable[[], Any]:
    def end() -> Any:
        sol = driver(*problem, method, rtol=tolerance, atol=tolerance * ATOL_SHARE)
        return sol.y[:, -1] if sol.success else None

    return end


def by_odeint(problem: Any, tolerance: float) -> Callable[[], Any]:
    fun, span, y0 = problem
    options = {"rtol": tolerance, "atol": tolerance * ATOL_SHARE, "mxstep": 10**6, "tfirst": True}
    return lambda: odeint(fun, y0, span, **options)[-1]


def by_cvodes(problem: Any, tolerance: float) -> Callable[[], Any]:
    """Building the integrator is not timed."""
    fun, span, y0 = problem
    integrator = cvodes_integrator(fun, span[1], len(y0), tolerance, tolerance * ATOL_SHARE)

    def end() -> Any:
        try:
            return np.ravel(integrator(x0=y0)["xf"])
        except RuntimeError:
            return None

    return end


CONTENDERS: dict[str, Any] = {
    OURS_IN_KERNEL: partial(through, bplint.solve, bplint.BorelPadeLaplace),
    OURS: partial(through, solve_ivp, bplint.BorelPadeLaplace),
    **({"CVODES": by_cvodes} if casadi else {}),
    "odeint": by_odeint,
    **{name: partial(through, solve_ivp, name) for name in ("LSODA", "Radau", "BDF")},
}


def error_against(reference: Any, end: Any) -> float:
    """Relative in each component, down to a millionth of the largest."""
    return float(np.max(abs(end - reference) / (abs(reference) + 1e-6 * abs(reference).max())))


def measure(report: Report) -> None:
    rows, results = [], {}
    for name, problem in STIFF.items():
        error_of = partial(error_against, through(solve_ivp, "Radau", problem, 1e-13)())
        curves = results[name] = {
            contender: ladder(partial(prepare, problem), error_of, TOLERANCES, 1e-10)
            for contender, prepare in CONTENDERS.items()
        }
        for error in (1e-4, 1e-8):
            ours, *theirs = times_at(list(curves.values()), error)
            rows.append([name, scientific(error), figure(1e3 * ours)])
            rows[-1] += [figure(seconds / ours) for seconds in theirs]
    header = ["", "Error", "bplint.solve (ms)", "Ours in solve_ivp", *list(CONTENDERS)[2:]]
    table(report, "stiff", header, rows)
    plot(report, "stiff", results)

    rows = []
    for name, problem in EXPLICIT.items():
        ours, plain = (
            bplint.solve(*problem, method, order=10, rtol=1e-6, atol=1e-9, stiff_method=None)
            for method in (bplint.BorelPadeLaplace, bplint.Taylor)
        )
        rows.append([name, f"{plain.stats.steps / ours.stats.steps:.2f}"])
    table(report, "step_gain", ["", "Mean step over Taylor's"], rows)
