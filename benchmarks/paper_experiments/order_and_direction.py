"""The paper's open question: does another Gevrey order or direction lengthen the step?"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace
from bplint.problems import KortewegDeVries, LotkaVolterra
from bplint.summation import borel_sum, gevrey_order, taylor_coefficients

from .report import Report
from .runs import Runner

ORDER = 10
CHOICES: dict[str, dict[str, Any]] = {
    'direction="auto"': {"direction": "auto"},
    'gevrey="auto"': {"gevrey": "auto"},
    "gevrey=0": {"gevrey": 0},
    "gevrey=0.5": {"gevrey": 0.5},
    "gevrey=2": {"gevrey": 2},
}


def residual(model: Any, series: NDArray[Any], h: float, choice: dict[str, Any]) -> float:
    """The paper's measure of a step of length h."""
    nudge = 1e-4 * h
    sums = [borel_sum(column, [h - nudge, h, h + nudge], **choice) for column in series.T]
    before, state, after = np.transpose(sums)
    defect = (after - before) / (2 * nudge) - model.fun(h, state)
    return float(np.linalg.norm(defect) / np.linalg.norm(state))


def longest_step(
    model: Any, series: NDArray[Any], guess: float, tolerance: float, choice: dict[str, Any]
) -> float:
    """To 1%, by bisection within a factor of four of `guess`."""
    h, factor = guess, 2.0
    while factor > 1.008:
        h *= factor if residual(model, series, h, choice) <= tolerance else 1 / factor
        factor **= 0.5
    return h


def compare(model: Any, end: float, tolerance: float, count: int) -> list[str]:
    """The median order, and the mean step of each choice over that of the paper's."""
    run = solve_ivp(
        model.fun, (0, end), model.y0, BorelPadeLaplace,
        order=ORDER, denominator="per_component", residual_tol=tolerance,
    )  # fmt: skip
    orders, steps = [], []
    for i in np.linspace(run.t.size // 4, run.t.size - 3, count).astype(int):
        long_series = taylor_coefficients(model.fun, run.t[i], run.y[:, i], 30)
        orders.append(gevrey_order(long_series))
        series, guess = long_series[: ORDER + 1], run.t[i + 1] - run.t[i]
        steps.append(
            [longest_step(model, series, guess, tolerance, c) for c in ({}, *CHOICES.values())]
        )
    paper, *others = np.mean(steps, axis=0)
    return [f"{np.median(orders):.1f}", *(f"{step / paper:.2f}" for step in others)]


def reproduce(runner: Runner, report: Report) -> None:
    cases = {
        "Lotka-Volterra": (LotkaVolterra(), 10, 1e-7, 24),
        "Lotka-Volterra, r = 16": (LotkaVolterra(16), 20, 1e-8, 24),
        "KdV, D = 64": (KortewegDeVries(64), 5, 1e-4, 4),
        "KdV, D = 128": (KortewegDeVries(128), 2, 1e-4, 3),
    }
    if runner.quick:
        cases = {"Lotka-Volterra": (LotkaVolterra(), 10, 1e-7, 2)}
    with warnings.catch_warnings():
        # The search tries steps that are far too long.
        warnings.simplefilter("ignore", RuntimeWarning)
        rows = [[name, *compare(*case)] for name, case in cases.items()]
    header = ["Problem", "Estimated order", *(f"``{name}``" for name in CHOICES)]
    report.table("order_and_direction", header, rows)
