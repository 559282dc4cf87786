"""Time and memory against the number of states. Each run has a process of its own."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import numpy as np
from paper_experiments.report import Report

import bplint

from .measure import figure, table
from .problems import brusselator, lorenz_96, lorenz_96_start


def peak_megabytes() -> float:
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def run(n: int, end: float) -> tuple[float, float, int, float]:
    """The set-up time, the median time of a step, the steps, and the memory that they add."""
    y0, options, before = lorenz_96_start(n), {"rtol": 1e-9, "atol": 1e-9}, peak_megabytes()
    steps = bplint.solve(lorenz_96, (0, end), y0, t_eval=[end], **options).stats.steps
    memory = peak_megabytes() - before

    start = time.perf_counter()
    solver = bplint.BorelPadeLaplace(lorenz_96, 0, y0, 1e3, **options)
    times = [time.perf_counter()]
    for _ in range(max(15, 300_000 // n)):
        solver.step()
        times.append(time.perf_counter())
    lengths = sorted(b - a for a, b in pairwise(times))
    return times[0] - start, lengths[len(lengths) // 2], steps, memory


def run_stiff(n: int) -> tuple[float, int, float]:
    """The time of a whole solve of reaction and diffusion, its steps, and the memory it adds."""
    x, before = np.linspace(0, 1, n // 2 + 2)[1:-1], peak_megabytes()
    y0, start = np.append(1 + np.sin(2 * np.pi * x), 3 + 0 * x), time.perf_counter()
    sol = bplint.solve(brusselator, (0, 10), y0, t_eval=[10], rtol=1e-6, atol=1e-6)
    seconds = time.perf_counter() - start if sol.success else float("nan")
    return seconds, sol.stats.steps, peak_megabytes() - before


def measure(report: Report) -> None:
    rows, stiff_rows, smaller = [], [], float("nan")
    # A new process inherits the peak of the one that forks it, and the fork server is small.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for n in (10**3, 10**4, 10**5, 10**6):
            set_up, step, few, short = pool.submit(run, n, 0.2).result()
            _, again, many, long = pool.submit(run, n, 2.0).result()
            step = min(step, again)
            times = [figure(1e3 * set_up), figure(1e3 * step), figure(step / smaller)]
            rows.append([f"{n:,}", *times, f"{short:.0f} ({few})", f"{long:.0f} ({many})"])
            smaller = step
        for n in (10**3, 10**4, 10**5):
            seconds, steps, memory = min(pool.submit(run_stiff, n).result() for _ in range(3))
            cells = figure(1e3 * seconds), str(steps), figure(1e9 * seconds / steps / n)
            stiff_rows.append([f"{n:,}", *cells, f"{memory:.0f}"])
    header = ["States", "Set-up (ms)", "Step (ms)", "Growth"]
    table(report, "scaling", [*header, "MB (steps) to t = 0.2", "MB (steps) to t = 2"], rows)
    header = ["States", "Solve (ms)", "Steps", "A step, for each state (ns)", "MB"]
    table(report, "stiff_scaling", header, stiff_rows)
