"""Section 4.3 of the paper: a Korteweg-de Vries soliton, against the size D and the order K."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from bplint.problems import KortewegDeVries

from . import integrating_factor
from .report import TIME_LABEL, Report, add_legend, draw_runs, panels, scientific
from .runs import BDF, DEFAULT, ETD, GAUSS, PUBLISHED, RK, TAYLOR, Method, Run, Runner

SIZES = (64, 128, 256, 512)
TOLERANCE = 1e-4  # the paper's ε, and `rtol` for the other methods
ATOL = 1e-7

HELD = replace(PUBLISHED, name="BPL published, held", color="#000000", marker="o")
HELD_TAYLOR = replace(
    TAYLOR, name="Taylor, held", color="#7a9a01", options={"order": 10}, paper_rule=True
)
EXPLICIT = replace(
    DEFAULT, name="BPL default, explicit", color="#7b3294", options={"stiff_method": None}
)
METHODS = (PUBLISHED, HELD, DEFAULT, EXPLICIT, TAYLOR, HELD_TAYLOR, RK, GAUSS, BDF, ETD)
ERRORS_IN_PAPER = {
    PUBLISHED.name: ("3.71e-4", "3.54e-4", "3.61e-4", "3.17e-4"),
    RK.name: ("1.83e-3", "1.69e-3", "1.23e-3", "6.50e-4"),
    GAUSS.name: ("5.11e-3", "5.81e-3", "4.00e-3", "2.65e-3"),
    BDF.name: ("1.09e-1", "1.08e-2", "not run", "not run"),
    ETD.name: ("2.92e-3", "3.27e-3", "3.66e-3", "4.11e-3"),
}

Sweep = Mapping[str, Sequence[Run]]


def reproduce(runner: Runner, report: Report) -> None:
    orders = range(4, 15, 5 if runner.quick else 1)
    # Half the methods would need minutes at D = 512, and a part of the period shows their step.
    brief = replace(runner, cap=runner.cap / 3)
    by_size = {method.name: [solve(brief, method, size) for size in SIZES] for method in METHODS}
    by_order = {
        method.name: [solve(runner, method, 128, order=order) for order in orders]
        for method in (PUBLISHED, HELD, EXPLICIT, TAYLOR)
    }
    write_tables(report, by_size)
    draw_by_size(report, by_size)
    draw_by_order(report, by_order, orders)
    draw_spectrum(report)

    def steps(runs: Sequence[Run]) -> str:
        return ", ".join(f"{run.mean_step:.2g}" for run in runs)

    def ends(runs: Sequence[Run]) -> str:
        return f"{runs[0].mean_step:.2g} to {runs[-1].mean_step:.2g}"

    def errors(runs: Sequence[Run]) -> str:
        return " to ".join(run.cell(scientific(run.error)) for run in (runs[0], runs[-1]))

    fastest = [abs(KortewegDeVries(size).linear).max() for size in SIZES]
    products = [run.mean_step * x for run, x in zip(by_size[PUBLISHED.name], fastest, strict=True)]
    most_steps = 10 if runner.quick else 300
    with_factor = [integrating_factor.mean_step(size, TOLERANCE, most_steps) for size in SIZES]
    report.values(
        "kdv",
        {
            "kdv-steps": steps(by_size[PUBLISHED.name]),
            "kdv-steps-held": steps(by_size[HELD.name]),
            "kdv-steps-held-taylor": steps(by_size[HELD_TAYLOR.name]),
            "kdv-steps-factor": ", ".join(f"{step:.2g}" for step in with_factor),
            "kdv-steps-default": steps(by_size[DEFAULT.name]),
            "kdv-steps-gau": steps(by_size[GAUSS.name]),
            "kdv-steps-etd": steps(by_size[ETD.name]),
            "kdv-errors-held": errors(by_size[HELD.name]),
            "kdv-step-times-rate": f"{min(products):.1f} to {max(products):.1f}",
            "kdv-order-steps": ends(by_order[PUBLISHED.name]),
            "kdv-order-steps-held": ends(by_order[HELD.name]),
            "kdv-order-errors": errors(by_order[PUBLISHED.name]),
            "kdv-order-errors-held": errors(by_order[HELD.name]),
        },
    )


def solve(runner: Runner, method: Method, size: int, **options: Any) -> Run:
    model = KortewegDeVries(size, hold_below=TOLERANCE / 2)
    if method in (HELD, HELD_TAYLOR):
        options["recurrence"] = model.recurrence
    end = model.t_span[1] / (50 if runner.quick else 1)
    note = f"D = {size}" + (f", K = {options['order']}" if "order" in options else "")
    return runner.run(model, method, TOLERANCE, end, note, atol=ATOL, **options)


def write_tables(report: Report, by_size: Sweep) -> None:
    header = ["Method", *(f"D = {size}" for size in SIZES)]
    errors, work = [], []
    for name, runs in by_size.items():
        errors.append([name, *(run.cell(scientific(run.error)) for run in runs)])
        if name in ERRORS_IN_PAPER:
            errors.append([f"*{text}*" for text in ("in the paper", *ERRORS_IN_PAPER[name])])
        work.append([name, *(run.cell(f"{run.steps} in {run.seconds:.2g} s") for run in runs)])
    report.table("kdv_errors", header, errors)
    report.table("kdv_work", header, work)


def draw_sweep(
    ax: Axes, sweep: Sweep, x: Sequence[int], label: str, measure: Callable[[Run], float]
) -> None:
    for runs in sweep.values():
        draw_runs(ax, runs, x, measure)
    ax.set(ylabel=label, yscale="log")


def explain_hollow_markers(ax: Axes, sweep: Sweep) -> None:
    statuses = {run.status for runs in sweep.values() for run in runs}
    if "capped" in statuses:
        ax.plot([], [], "o", color="gray", mfc="white", label="capped: part of the period")
    if "failed" in statuses:
        ax.plot([], [], "x", color="gray", label="failed")


def draw_by_size(report: Report, by_size: Sweep) -> None:
    figure, axes = panels(1, 3, 4.8)
    draw_sweep(axes[0], by_size, SIZES, TIME_LABEL, lambda run: run.seconds)
    draw_sweep(axes[1], by_size, SIZES, "mean step", lambda run: run.mean_step)
    draw_sweep(axes[2], by_size, SIZES, "time a step (s)", lambda r: r.seconds / max(r.steps, 1))
    for ax in axes:
        ax.set(xlabel="size D", xscale="log")
        ax.set_xticks(SIZES, [str(size) for size in SIZES])
        ax.xaxis.set_minor_locator(NullLocator())
    explain_hollow_markers(axes[0], by_size)
    add_legend(figure, axes[0])
    report.figure("kdv_by_size", figure)


def draw_by_order(report: Report, by_order: Sweep, orders: Sequence[int]) -> None:
    figure, axes = panels(1, 3, 4)
    draw_sweep(axes[0], by_order, orders, "overall error", lambda run: run.error)
    draw_sweep(axes[1], by_order, orders, "mean step", lambda run: run.mean_step)
    draw_sweep(axes[2], by_order, orders, TIME_LABEL, lambda run: run.seconds)
    axes[1].plot([4, 14], [0.0256, 0.156], "*", color="red", markersize=10, label="in the paper")
    for ax in axes:
        ax.set(xlabel="order K", xticks=range(4, 15, 2))
    explain_hollow_markers(axes[1], by_order)
    add_legend(figure, axes[1])
    report.figure("kdv_by_order", figure)


def draw_spectrum(report: Report) -> None:
    """Why modes can be held: what each contributes to the residual, and the step it allows."""
    model = KortewegDeVries(SIZES[-1], hold_below=TOLERANCE / 2)
    modes = np.arange(1, model.y0.size)
    rates = abs(model.fun(0, model.y0))[1:] / np.linalg.norm(model.y0)
    first_held = modes[model.recurrence(0, model.y0[None])[1:] == 0].min()
    figure, (change, speed) = panels(1, 2, 3.4)
    change.semilogy(modes, rates)
    change.axhline(TOLERANCE, color="black", linestyle="--", linewidth=1, label="tolerance ε")
    change.set(xlabel="mode m", ylabel="|dy/dt| / ‖y‖ at t = 0")
    speed.semilogy(modes, abs(model.linear[1:]))
    speed.set(xlabel="mode m", ylabel="frequency |λ|")
    for ax in change, speed:
        ax.axvspan(first_held, modes[-1], color="gray", alpha=0.15, label="held still")
    change.legend()
    report.figure("kdv_spectrum", figure)
