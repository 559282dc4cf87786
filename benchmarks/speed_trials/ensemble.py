"""2,000 Lotka-Volterra members to t = 100 at a tolerance of 1e-9."""

from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from paper_experiments.report import Report, scientific
from scipy.integrate import solve_ivp

import bplint

from .contenders import heyoka, pysolve_ivp
from .measure import figure, in_turn, table
from .problems import lotka_volterra

GROWTH = np.linspace(0.5, 1, 2000)
SAMPLE = 40  # the loops over members are timed on every 40th, and scaled
SPAN, START, TOLERANCES = (0.0, 100.0), np.array([2.0, 1]), {"rtol": 1e-9, "atol": 1e-9}


def ours(workers: int, method: Any, executor: Executor | None = None) -> Any:
    args = [(float(growth),) for growth in GROWTH]
    options = {"workers": workers, "executor": executor, "method": method, **TOLERANCES}
    return bplint.solve_ensemble(lotka_volterra, SPAN, START, args, **options).y[::SAMPLE, :, -1]


def scipy_loop(**tolerances: float) -> Any:
    return [
        solve_ivp(lotka_volterra, SPAN, START, "DOP853", args=(growth,), **tolerances).y[:, -1]
        for growth in GROWTH[::SAMPLE].tolist()
    ]


def cyrk_loop() -> Any:
    def fun(dy: Any, t: float, y: Any, growth: float) -> None:
        u, v = y[0], y[1]
        dy[0], dy[1] = u * (growth - 4 / 3 * v), v * (2 * u - 2)

    options = {"pass_dy_as_arg": True, **TOLERANCES}
    return [
        np.array(pysolve_ivp(fun, SPAN, START, "DOP853", args=(growth,), **options).y[:, -1])
        for growth in GROWTH[::SAMPLE].tolist()
    ]


def heyoka_batches() -> Any:
    """With members in the lanes of vector instructions, and its compilation included."""
    y, lanes = heyoka.make_vars("u", "v"), heyoka.recommended_simd_size()
    start = np.repeat(START[:, None], lanes, axis=1)
    system = list(zip(y, lotka_volterra(heyoka.time, y, heyoka.par[0]), strict=True))
    integrator, ends = heyoka.taylor_adaptive_batch(system, start, tol=1e-9), []
    for growth in GROWTH.reshape(-1, lanes):
        integrator.set_time(0.0)
        integrator.state[:], integrator.pars[0] = start, growth
        integrator.propagate_until(SPAN[1])
        ends.append(integrator.state.T.copy())
    return np.concatenate(ends)[::SAMPLE]


def measure(report: Report) -> None:
    reference = np.array(scipy_loop(rtol=1e-13, atol=1e-13))
    pool = ProcessPoolExecutor(2)
    runs: dict[str, tuple[Callable[[], Any], int]] = {
        "Loop over DOP853": (partial(scipy_loop, **TOLERANCES), SAMPLE),
        "solve_ensemble, one thread": (partial(ours, 1, bplint.BorelPadeLaplace), 1),
        "solve_ensemble, two threads": (partial(ours, 2, bplint.BorelPadeLaplace), 1),
        "solve_ensemble, two processes": (partial(ours, 2, bplint.BorelPadeLaplace, pool), 1),
        "solve_ensemble with Taylor, one thread": (partial(ours, 1, bplint.Taylor), 1),
    }
    if pysolve_ivp is not None:
        runs["Loop over CyRK, in place"] = cyrk_loop, SAMPLE
    if heyoka is not None:
        runs["heyoka in batch mode, one thread"] = heyoka_batches, 1
    rows, best = [], in_turn([run for run, _ in runs.values()], 1)
    for (name, (run, scale)), seconds in zip(runs.items(), best, strict=True):
        error = scientific(np.median(abs(np.array(run()) - reference).max(axis=1)))
        speed_up = best[0] * SAMPLE / (seconds * scale)
        rows.append([name, f"{seconds * scale:.3g}", figure(speed_up), error])
    pool.shutdown()
    table(report, "ensemble", ["", "Time (s)", "Speed-up", "Median error"], rows)
