"""Stiff problems: the hand-over against SciPy's methods, and what resummation gains in step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from paper_experiments.report import Report, scientific
from scipy.integrate import solve_ivp

import bplint

from .measure import figure, ladder, table, times_at
from .problems import heat, hires, lorenz, lotka_volterra, oregonator, robertson, van_der_pol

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


def call(problem: Any, method: Any, tolerance: float) -> Callable[[], Any]:
    def end() -> Any:
        sol = solve_ivp(*problem, method, rtol=tolerance, atol=tolerance * 1e-6)
        return sol.y[:, -1] if sol.success else None

    return end


def error_against(reference: Any, end: Any) -> float:
    """Relative in each component, down to a millionth of the largest."""
    return float(np.max(abs(end - reference) / (abs(reference) + 1e-6 * abs(reference).max())))


def measure(report: Report) -> None:
    rows, peers = [], ("Radau", "BDF", "LSODA")
    for name, problem in STIFF.items():
        error_of = partial(error_against, call(problem, "Radau", 1e-12)())
        curves = [
            ladder(partial(call, problem, method), error_of, 10.0 ** -np.arange(2, 13), 1e-9)
            for method in (bplint.BorelPadeLaplace, *peers)
        ]
        for error in (1e-4, 1e-8):
            ours, *theirs = times_at(curves, error)
            rows.append([name, scientific(error), figure(1e3 * ours)])
            rows[-1] += [figure(seconds / ours) for seconds in theirs]
    table(report, "stiff", ["", "Error", "BorelPadeLaplace (ms)", *peers], rows)

    rows = []
    for name, problem in EXPLICIT.items():
        ours, plain = (
            bplint.solve(*problem, method, order=10, rtol=1e-6, atol=1e-9, stiff_method=None)
            for method in (bplint.BorelPadeLaplace, bplint.Taylor)
        )
        rows.append([name, f"{plain.stats.steps / ours.stats.steps:.2f}"])
    table(report, "step_gain", ["", "Mean step over Taylor's"], rows)
