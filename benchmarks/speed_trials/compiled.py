"""`bplint.solve` against heyoka, at the error that heyoka reaches with a tolerance of 1e-12."""

import math
import subprocess
import sys
from pathlib import Path

from paper_experiments.report import Report, scientific

from .contenders import OURS_IN_KERNEL, contenders, heyoka, heyoka_modes
from .measure import figure, ladder, table, time_at
from .problems import LORENZ_96, LOTKA_VOLTERRA, PLEIADES

TOLERANCES = [10 ** (-k / 2) for k in range(16, 28)] + [2.3e-14]
FIRST_CALL = """
import time, bplint
from speed_trials.problems import PROBLEMS
p = next(p for p in PROBLEMS if p.name == {name!r})
start = time.perf_counter()
bplint.solve(p.fun, p.span, p.y0, rtol={tolerance}, atol={tolerance})
print(time.perf_counter() - start)
"""


def in_new_process(code: str) -> float:
    """The least of the numbers that this code prints in three new interpreters."""
    folder = Path(__file__).parent.parent
    return min(
        float(subprocess.check_output([sys.executable, "-c", code], cwd=folder)) for _ in "123"
    )


def measure(report: Report) -> None:
    if heyoka is None:
        print("heyoka is not installed.")
        return
    rows = []
    for problem in (LOTKA_VOLTERRA, PLEIADES, LORENZ_96):
        modes = heyoka_modes(problem, 1e-12)
        error = modes["compact"][2]
        points = ladder(contenders(problem)[OURS_IN_KERNEL], problem.error, TOLERANCES, error / 3)
        tolerance = next((p.tolerance for p in points if p.error <= error), TOLERANCES[-1])
        first = in_new_process(FIRST_CALL.format(name=problem.name, tolerance=tolerance))
        ours = time_at(points, error)
        times = [first, min(mode[0] for mode in modes.values()), ours]
        times += [modes[mode][1] if mode in modes else math.nan for mode in ("compact", "default")]
        rows.append([problem.name, scientific(error), *(figure(1e3 * t) for t in times)])
    header = ["", "Error", "Our first call", "heyoka's first answer", "Our later calls"]
    table(report, "heyoka", [*header, "heyoka compiled, compact", "heyoka compiled, default"], rows)
