"""Section 4.2.1 of the paper: the non-stiff Lotka-Volterra system."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.integrate import solve_ivp

from bplint.problems import LotkaVolterra

from .report import TIME_LABEL, Report, add_legend, draw_runs, panels, scientific, unfinished
from .runs import BDF, DEFAULT, ETD, GAUSS, METHODS, PUBLISHED, RK, TAYLOR, Run, Runner

RESIDUAL_TOL = 1e-7
TABLE_ERROR = 1e-6
# The tolerances are ten to minus these powers.
LADDERS = {
    PUBLISHED.name: range(4, 13),
    DEFAULT.name: range(4, 14),
    TAYLOR.name: range(4, 14),
    RK.name: range(6, 12),
    GAUSS.name: range(4, 10),
    BDF.name: range(7, 10),
    ETD.name: range(5, 8),
}
# Mean error, mean step and seconds in the paper's table.
IN_PAPER = {
    PUBLISHED.name: ("1.35e-7", "0.165", "4.32"),
    RK.name: ("2.38e-7", "0.031", "4.96"),
    GAUSS.name: ("4.6e-7", "0.037", "45"),
    BDF.name: ("5.56e-7", "0.00242", "596"),
    ETD.name: ("7.22e-7", "0.000207", "934"),
}


def reproduce(runner: Runner, report: Report) -> None:
    model = LotkaVolterra()
    end = 20 if runner.quick else model.t_span[1]
    ladders = {
        method.name: [
            runner.run(model, method, float(f"1e-{power}"), end, "r = 3", atol=0)
            for power in LADDERS[method.name]
        ]
        for method in METHODS
    }
    chosen = {name: for_table(runs) for name, runs in ladders.items()}
    early_steps = draw_solution(report, model)
    write_table(report, chosen)
    draw_step_histories(report, list(chosen.values()))
    draw_against_error(report, ladders)

    published = chosen[PUBLISHED.name]
    values = {
        "lv-early-steps": str(early_steps),
        "lv-step": published.cell(f"{published.mean_step:.3f}"),
        "lv-error": published.cell(scientific(published.error)),
    }
    for method in RK, GAUSS, BDF, ETD:
        run = chosen[method.name]
        values[f"lv-over-{method.name}"] = f"{published.mean_step / run.mean_step:.2g}"
    report.values("lotka_volterra", values)


def for_table(runs: Sequence[Run]) -> Run:
    """The loosest tolerance from which on the error is like the paper's."""
    if runs[0].method is PUBLISHED:
        return next(run for run in runs if run.tolerance == RESIDUAL_TOL)
    too_loose = [i for i, run in enumerate(runs) if run.error > TABLE_ERROR]
    return runs[min(max(too_loose, default=-1) + 1, len(runs) - 1)]


def draw_solution(report: Report, model: LotkaVolterra) -> int:
    """Draw the first 40 time units from the dense output. Return the number of steps."""
    options = PUBLISHED.options | {"residual_tol": RESIDUAL_TOL}
    sol = solve_ivp(model.fun, (0, 40), model.y0, PUBLISHED.solver, dense_output=True, **options)
    t = np.linspace(0, 40, 2000)
    prey, predators = sol.sol(t)
    figure, (history, phase) = panels(1, 2, 3.4, width_ratios=[2, 1])
    history.plot(t, prey, label="prey u")
    history.plot(t, predators, label="predators v")
    history.set(xlabel="time t", ylabel="population", ylim=(0, 3))
    history.legend(ncols=2, loc="upper center")
    phase.plot(prey, predators, color="gray", linewidth=1, label="Laplace sum")
    phase.plot(*sol.y[:, sol.t < 6], "o", color="black", markersize=3, label="step ends, t < 6")
    phase.set(xlabel="prey u", ylabel="predators v", ylim=(0, 2.6))
    phase.legend(loc="upper right")
    report.figure("lv_solution", figure)
    return sol.t.size - 1


def write_table(report: Report, chosen: Mapping[str, Run]) -> None:
    rows = []
    for name, run in chosen.items():
        tolerance = scientific(run.tolerance).replace(".0", "")
        error, step = run.cell(scientific(run.error)), f"{run.mean_step:.3g}"
        rows.append([name, tolerance, error, step, str(run.steps), f"{run.seconds:.2g}"])
        if name in IN_PAPER:
            error, step, seconds = (f"*{text}*" for text in IN_PAPER[name])
            rows.append(["*in the paper*", "", error, step, "", seconds])
    header = ["Method", "Tolerance", "Mean error", "Mean step", "Steps", "Seconds"]
    report.table("lv_methods", header, rows)


def draw_step_histories(report: Report, runs: Sequence[Run]) -> None:
    figure, axes = panels(2, 1, 6, sharex=True)
    for ax, scale in zip(axes, ("linear", "log"), strict=True):
        for run in runs:
            # The last step is cut short by the end of the interval.
            t, steps = run.t[1:-1], np.diff(run.t)[:-1]
            shown = t > 0.97 * run.t[-1]
            label = run.method.name if run.finished else f"{run.method.name}, {run.status}"
            ax.plot(t[shown], steps[shown], color=run.method.color, linewidth=1.2, label=label)
        ax.set(ylabel="step", yscale=scale)
    axes[1].set_xlabel("time t")
    add_legend(figure, axes[0])
    report.figure("lv_step_histories", figure)


def draw_against_error(report: Report, ladders: Mapping[str, Sequence[Run]]) -> None:
    figure, (step, time) = panels(1, 2, 4.4)
    for runs in ladders.values():
        errors = [run.error for run in runs]
        draw_runs(step, runs, errors, lambda run: run.mean_step)
        draw_runs(time, runs, errors, lambda run: run.seconds)
    step.set(xlabel="mean error", ylabel="mean step", xscale="log", yscale="log")
    time.set(xlabel="mean error", ylabel=TIME_LABEL, xscale="log", yscale="log")
    time.set_title(unfinished(run for runs in ladders.values() for run in runs), fontsize="small")
    add_legend(figure, step)
    report.figure("lv_against_error", figure)
