"""Time against achieved error, for every contender on every problem."""

import math

from paper_experiments.report import Report, panels, scientific

from .contenders import OURS, contenders
from .measure import Point, figure, ladder, table, times_at
from .problems import PROBLEMS

TOLERANCES = [1e-4, 1e-6, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12, 1e-13, 2.3e-14]
COLOURS = {"Borel": "C3", "Taylor": "C1", "heyoka": "k", "CyRK": "C9", "RK45": "C7"}
COLOURS |= {
    "DOP853": "C0",
    "LSODA": "C2",
    "Radau": "C4",
    "odeint": "C8",
    "BDF": "C5",
    "CVODES": "k",
}


def measure(report: Report) -> None:
    results: dict[str, dict[str, list[Point]]] = {}
    columns = []
    for problem in PROBLEMS:
        print(problem.name, flush=True)
        curves = results[problem.name] = {
            name: ladder(prepare, problem.error, TOLERANCES, problem.target / 100)
            for name, prepare in contenders(problem).items()
        }
        found = times_at(list(curves.values()), problem.target)
        columns.append(dict(zip(curves, found, strict=True)))
    names = list(results[PROBLEMS[0].name])
    times = {name: [column.get(name, math.nan) for column in columns] for name in names}
    header = ["", *(f"{p.name}, {scientific(p.target)}" for p in PROBLEMS)]
    rows = [[f"{OURS} (ms)", *(figure(1e3 * seconds) for seconds in times[OURS])]]
    for name in names[1:]:
        ratios = [theirs / ours for theirs, ours in zip(times[name], times[OURS], strict=True)]
        rows.append([name, *map(figure, ratios)])
    table(report, "equal_error", header, rows)
    plot(report, "work_precision", results)


def plot(report: Report, file: str, results: dict[str, dict[str, list[Point]]]) -> None:
    rows = len(results) // 2
    whole, axes = panels(rows, 2, 1 + 3 * rows)
    for ax, (title, curves) in zip(axes, results.items(), strict=True):
        for name, points in curves.items():
            colour = next(c for start, c in COLOURS.items() if name.startswith(start))
            style = "--s" if name.endswith((", solve", "compiled", "in place")) else "-o"
            errors, times = [p.error for p in points], [p.seconds for p in points]
            ax.loglog(errors, times, style, color=colour, label=name, markersize=3)
        ax.set(title=title, xlabel="achieved error", ylabel="wall time (s)")
        ax.invert_xaxis()
        ax.grid(alpha=0.3)
    whole.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    report.figure(file, whole)
