"""Lorenz-96 from a thousand to a million states. Each run has a process of its own."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

from paper_experiments.report import Report

import bplint

from .measure import figure, table
from .problems import lorenz_96, lorenz_96_start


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


def measure(report: Report) -> None:
    rows, smaller = [], float("nan")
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
    header = ["States", "Set-up (ms)", "Step (ms)", "Growth"]
    table(report, "scaling", [*header, "MB (steps) to t = 0.2", "MB (steps) to t = 2"], rows)
