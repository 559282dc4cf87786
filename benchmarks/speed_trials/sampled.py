"""What a function costs that cannot be traced, beside the SciPy call that ours replaces."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.integrate
from paper_experiments.report import Report

import bplint

from .measure import in_turn, table


def hidden(y: Any) -> Any:
    return np.frombuffer(y.tobytes())


def lotka_volterra(t: float, y: Any) -> Any:
    prey, predators = hidden(y)
    return [prey * (1.5 - predators), predators * (prey - 3)]


def robertson(t: float, y: Any) -> Any:
    a, b, c = hidden(y)
    return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]


PROBLEMS = {
    "Lotka-Volterra": (lotka_volterra, 100, [10, 5]),
    "Robertson": (robertson, 1e5, [1, 0, 0]),
}
# The problem, SciPy's solver and rtol. odeint has its own default tolerances.
TRIALS = [
    ("Lotka-Volterra", "RK45", 1e-3),
    ("Lotka-Volterra", "RK45", 1e-8),
    ("Lotka-Volterra", "DOP853", 1e-8),
    ("Lotka-Volterra", "odeint", None),
    ("Robertson", "BDF", 1e-6),
    ("Robertson", "LSODA", 1e-6),
    ("Robertson", "odeint", None),
]


def pair(name: str, peer: str, rtol: float | None) -> list[Callable[[Any], Any]]:
    """Our call and SciPy's, each as a function of `fun`."""
    _, end, y0 = PROBLEMS[name]
    if rtol is None:
        times = np.linspace(0, end, 200)
        solvers = bplint.odeint, scipy.integrate.odeint
        return [partial(solver, y0=y0, t=times, tfirst=True) for solver in solvers]
    solve = partial(scipy.integrate.solve_ivp, t_span=(0, end), y0=y0, rtol=rtol, atol=rtol / 1e3)
    return [partial(solve, method=method) for method in (bplint.BorelPadeLaplace, peer)]


def calls(solve: Callable[[Any], Any], fun: Callable[..., Any]) -> int:
    times = []
    solve(lambda t, y: times.append(t) or fun(t, y))
    return len(times)


def label(name: str, peer: str, rtol: float | None) -> str:
    return f"{name}, against {peer}" + (f" at rtol={rtol:.0e}".replace("e-0", "e-") if rtol else "")


def count(report: Report) -> None:
    rows = []
    for trial in TRIALS:
        ours, theirs = (calls(solve, PROBLEMS[trial[0]][0]) for solve in pair(*trial))
        rows.append([label(*trial), str(ours), str(theirs), f"{ours / theirs:.2f}"])
    table(
        report, "sampled_calls", ["Calls of a sampled function", "Ours", "SciPy's", "Ratio"], rows
    )


def times() -> list[list[Any]]:
    """A row for each trial, with our seconds and SciPy's."""
    return [
        [
            f"Sampled {label(*trial)}",
            *in_turn([partial(solve, PROBLEMS[trial[0]][0]) for solve in pair(*trial)]),
        ]
        for trial in TRIALS
    ]
