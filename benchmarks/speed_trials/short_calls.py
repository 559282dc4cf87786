"""What set-up costs: a one-step call, a function that is sampled, and the import."""

from functools import partial

import numpy as np
from paper_experiments.report import Report
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace

from . import sampled
from .compiled import in_new_process
from .measure import figure, in_turn, table
from .problems import crane

IMPORT = """
import time, scipy.integrate
start = time.perf_counter()
import bplint
print(time.perf_counter() - start)
"""


def measure(report: Report) -> None:
    tick = partial(solve_ivp, crane, (3, 3.02), np.array([0.5, 0.2, -0.1, 0.6]), args=(1.5,))
    ours, theirs = in_turn([partial(tick, method=m) for m in (BorelPadeLaplace, "RK45")])
    rows = [["One step of a control loop, against RK45", ours, theirs]]
    rows += sampled.times()
    sampled.count(report)

    cells = [[name, figure(1e3 * a), figure(1e3 * b), f"{a / b:.2f}"] for name, a, b in rows]
    table(report, "short_calls", ["", "Ours (ms)", "SciPy's (ms)", "Ratio"], cells)
    cost = figure(1e3 * in_new_process(IMPORT))
    print(f"import bplint: {cost} ms")
    report.values("import", {"import_time": f"{cost} ms"})
