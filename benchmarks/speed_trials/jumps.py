"""Doses and bounces: `jumps` against a loop that restarts SciPy's solvers, at equal error."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from paper_experiments.report import Report, scientific
from scipy.integrate import odeint, solve_ivp
from scipy.linalg import expm

import bplint

from .measure import figure, in_turn, ladder, table, times_at

COUNT = 1000
ERROR = 1e-8
TOLERANCES = 10.0 ** -np.arange(3, 14)
PEERS = ("RK45", "DOP853", "LSODA")

INTERVAL, DOSE = 12.0, np.array([100.0, 0, 0])
FLOWS = np.array([[-1.1, 0, 0], [1.1, -0.45, 0.2], [0, 0.3, -0.2]])
GRAVITY, DRAG, LAUNCH = 9.81, 0.1, 5.0
_RATIO = LAUNCH * math.sqrt(DRAG / GRAVITY)
FLIGHT = (math.atan(_RATIO) + math.asinh(_RATIO)) / math.sqrt(DRAG * GRAVITY)


def compartments(t: float, y: Any) -> Any:
    gut, blood, tissue = y
    return [-1.1 * gut, 1.1 * gut - 0.45 * blood + 0.2 * tissue, 0.3 * blood - 0.2 * tissue]


def doses(method: str | None, tolerance: float, count: int = COUNT) -> Callable[[], Any]:
    """The state after the last interval. With no method, by `jumps`."""
    options: Any = {"rtol": tolerance, "atol": tolerance}
    times = INTERVAL * np.arange(count)

    def with_jumps() -> Any:
        span, jumps = (0, INTERVAL * count), [(times, lambda t, y: y + DOSE)]
        return bplint.solve(compartments, span, [0, 0, 0], jumps=jumps, **options).y[:, -1]

    def restarted() -> Any:
        y = np.zeros(3)
        for t in times.tolist():
            if method == "odeint":
                y = odeint(compartments, y + DOSE, (t, t + INTERVAL), tfirst=True, **options)[-1]
            else:
                y = solve_ivp(compartments, (t, t + INTERVAL), y + DOSE, method, **options).y[:, -1]
        return y

    return restarted if method else with_jumps


def dose_error(y: Any) -> float:
    """Against the periodic state, which a thousand doses reach."""
    interval = expm(INTERVAL * FLOWS)
    exact = np.linalg.solve(np.eye(3) - interval, interval @ DOSE)
    return float(abs(y - exact).max() / exact.max())


def ball(t: float, y: Any) -> Any:
    return [y[1], -GRAVITY - DRAG * y[1] * abs(y[1])]


def floor(t: float, y: Any) -> Any:
    return y[0]


floor.direction, floor.terminal = -1, True  # type: ignore[attr-defined]


def bounces(method: str | None, tolerance: float, count: int = COUNT) -> Callable[[], Any]:
    """The time of the last landing of a ball with drag, which the floor throws up again."""
    options: Any = {"rtol": tolerance, "atol": tolerance}
    end = (count + 0.5) * FLIGHT

    def with_jumps() -> Any:
        jumps = [(floor, lambda t, y: [0, LAUNCH])]
        return bplint.solve(ball, (0, end), [0, LAUNCH], jumps=jumps, **options).t_jumps[0][-1]

    def restarted() -> Any:
        t = 0
        for _ in range(count):
            t = solve_ivp(ball, (t, 2 * end), [0, LAUNCH], method, events=floor, **options).t[-1]
        return t

    return restarted if method else with_jumps


def bounce_error(t: float) -> float:
    return abs(t / (COUNT * FLIGHT) - 1)


def measure(report: Report) -> None:
    rows = []
    for name, prepare, error_of, peers in (
        (f"{COUNT:,} doses", doses, dose_error, (*PEERS, "odeint")),
        (f"{COUNT:,} bounces", bounces, bounce_error, PEERS),
    ):
        curves = [ladder(partial(prepare, m), error_of, TOLERANCES, ERROR) for m in (None, *peers)]
        ours, *theirs = times_at(curves, ERROR)
        ratios = [figure(seconds / ours) for seconds in theirs] + ["–"] * ("odeint" not in peers)
        rows.append([name, scientific(ERROR), figure(1e3 * ours), *ratios])
    table(report, "jumps", ["", "Error", "With jumps (ms)", *PEERS, "odeint"], rows)

    counts = (10**3, 10**4, 10**5)
    rows = [
        [name, *(figure(1e6 * in_turn([prepare(None, ERROR, n)])[0] / n) for n in counts)]
        for name, prepare in (("A dose (µs)", doses), ("A bounce (µs)", bounces))
    ]
    table(report, "jumps_by_count", ["", *(f"Of {n:,}" for n in counts)], rows)
