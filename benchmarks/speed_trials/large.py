"""Large systems that are not stiff, by size: the default, the series alone, and SciPy's best."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from paper_experiments.report import Report
from scipy.integrate import solve_ivp

import bplint

from .large_stiff import Array, Model, laplacian, waves
from .measure import figure, ladder, table, times_at

ERROR = 1e-7
TOLERANCES = 10.0 ** -np.arange(4, 10, 0.5)
PEERS = ("RK45", "DOP853")


def membrane(n: int) -> Model:
    """Linear. At every size, a wave crosses twenty cells."""

    def fun(t: float, y: Array) -> Array:
        height, speed = y.reshape(2, n, n)
        return np.ravel([speed, laplacian(height) / n**2])

    x = np.arange(n) - n / 2
    bump = np.exp(-(x[:, None] ** 2 + x**2) / 20)
    return Model("Membrane, 2-D", fun, 20, np.ravel([bump, 0 * bump]))


def oscillators(n: int) -> Model:
    def fun(t: float, y: Array) -> Array:
        u, v = y.reshape(2, n, n)
        return np.ravel([0.1 * laplacian(u) / n**2 + u - u * u * u / 3 - v, 0.3 * (u + 0.5)])

    return Model("FitzHugh-Nagumo, 2-D", fun, 10, np.ravel([waves(n, 2), waves(n, 2).T]))


def swarm(n: int) -> Model:
    def fun(t: float, y: Array) -> Array:
        gaps = y.reshape(n, 1, 2) - y.reshape(n, 2)
        return (gaps * (1 / (0.1 + (gaps**2).sum(-1, keepdims=True)) - 1)).mean(1).ravel()

    return Model("Swarm, all pairs", fun, 2, np.random.default_rng(0).normal(size=2 * n))


def models() -> Iterator[Model]:
    yield from map(membrane, (71, 224, 707))
    yield from map(oscillators, (71, 224, 707))
    yield from map(swarm, (100, 300))


def end_state(model: Model, tolerance: float, method: Any, **options: Any) -> Array:
    return solve_ivp(model.fun, (0, model.end), model.y0, method, [model.end], rtol=tolerance,
                     atol=tolerance / 100, **options).y[:, -1]  # fmt: skip


def compare(model: Model) -> list[float]:
    right = end_state(model, 1e-10, "DOP853")
    ours = partial(end_state, model, method=bplint.BorelPadeLaplace)
    runs = [ours, partial(ours, stiff_method=None)]
    runs += [partial(end_state, model, method=peer) for peer in PEERS]
    curves = [
        ladder(
            partial(partial, run),
            lambda y: abs(y - right).max() / abs(right).max(),
            TOLERANCES,
            ERROR,
        )
        for run in runs
    ]
    return times_at(curves, ERROR)


def measure(report: Report) -> None:
    rows = []
    for model in models():
        ours, series, *peers = compare(model)
        best = min((time for time in peers if np.isfinite(time)), default=np.nan)
        rows.append([model.name, f"{model.y0.size:,}", figure(1e3 * ours), figure(series / ours),
                     figure(best / ours)])  # fmt: skip
    header = ["Model", "States", "Ours (ms)", "The series alone", "SciPy's best"]
    table(report, "large", header, rows)
