"""What set-up costs: a one-step call, a function that is sampled, and the import."""

from functools import partial
from typing import Any

import numpy as np
from paper_experiments.report import Report
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace

from .compiled import in_new_process
from .contenders import OURS, contenders
from .measure import figure, ladder, table, time_at, timed
from .problems import Conservative, crane, lotka_volterra

IMPORT = """
import time, scipy.integrate
start = time.perf_counter()
import bplint
print(time.perf_counter() - start)
"""


def opaque(t: float, y: Any) -> Any:
    return lotka_volterra(t, np.frombuffer(y))


def measure(report: Report) -> None:
    tick = partial(solve_ivp, crane, (3, 3.02), np.array([0.5, 0.2, -0.1, 0.6]), args=(1.5,))
    ours, theirs = (timed(partial(tick, method=m), 1)[0] for m in (BorelPadeLaplace, "RK45"))
    rows = [["One step of a control loop, against RK45", ours, theirs]]

    problem = Conservative("", opaque, (0, 100), [2, 1], 0, symbolic=False)
    runs, tolerances = contenders(problem), 10.0 ** -np.arange(3, 14)
    curves = [ladder(runs[name], problem.error, tolerances) for name in (OURS, "DOP853")]
    for error in ("1e-4", "1e-9"):
        name = f"A sampled function at error {error}, against DOP853"
        rows.append([name, *(time_at(points, float(error)) for points in curves)])

    cells = [[name, figure(1e3 * a), figure(1e3 * b), f"{a / b:.2f}"] for name, a, b in rows]
    table(report, "short_calls", ["", "Ours (ms)", "SciPy's (ms)", "Ratio"], cells)
    cost = figure(1e3 * in_new_process(IMPORT))
    print(f"import bplint: {cost} ms")
    report.values("import", {"import_time": f"{cost} ms"})
