"""Section 4.2.2 of the paper: Lotka-Volterra with a growing stiffness ratio r."""

from dataclasses import replace

from bplint.problems import LotkaVolterra

from .report import TIME_LABEL, Report, add_legend, draw_runs, panels, scientific, unfinished
from .runs import BDF, DEFAULT, ETD, GAUSS, METHODS, PUBLISHED, RK, TAYLOR, Run, Runner

RATIOS = (8, 16, 32, 64, 128)
# The tolerances are ten to minus these powers.
LADDERS = {
    PUBLISHED.name: (6, 8, 10, 12),
    DEFAULT.name: (4, 7, 10, 13),
    TAYLOR.name: (4, 7, 10, 13),
    RK.name: (5, 8, 11),
    GAUSS.name: (4, 7, 10),
    BDF.name: (4, 6, 8),
    ETD.name: (4, 5, 7),
}
HEADER = ("Method", *(f"r = {ratio}" for ratio in RATIOS))


def reproduce(runner: Runner, report: Report) -> None:
    draw_work(runner, report)
    compare_norms(runner, report)
    whole_interval(runner, report)


def short_end(runner: Runner, ratio: int) -> float:
    """Steps shrink as 1/r, and the Python solvers would need minutes for each run to t = 1000."""
    return (32 if runner.quick else 1280) / ratio


def error_and_steps(run: Run) -> str:
    return run.cell(f"{scientific(run.error)} ({run.steps})")


def draw_work(runner: Runner, report: Report) -> None:
    """Time and steps against the error, with every population held to a relative tolerance."""
    figure, axes = panels(len(RATIOS), 2, 13, sharex=True, sharey="col")
    for ratio, time, steps in zip(RATIOS, axes[::2], axes[1::2], strict=True):
        model, end, everything = LotkaVolterra(ratio), short_end(runner, ratio), []
        for method in METHODS:
            runs = [
                runner.run(model, method, float(f"1e-{power}"), end, f"r = {ratio}", atol=0)
                for power in LADDERS[method.name]
            ]
            errors = [run.error for run in runs]
            draw_runs(time, runs, errors, lambda run: run.seconds)
            draw_runs(steps, runs, errors, lambda run: run.steps)
            everything += runs
        time.set(ylabel=TIME_LABEL, xscale="log", yscale="log")
        time.set_title(f"r = {ratio}, to t = {end:g}", loc="left")
        steps.set(ylabel="steps", yscale="log")
        steps.set_title(unfinished(everything), loc="left", fontsize="small")
    for ax in axes[-2:]:
        ax.set_xlabel("mean error")
    add_legend(figure, axes[0])
    report.figure("ratio_work", figure)


def compare_norms(runner: Runner, report: Report) -> None:
    """Every method with a tolerance that, like the paper's, is blind to a tiny population."""
    rows = []
    for method in METHODS:
        runs = [
            runner.run(
                LotkaVolterra(r), method, 1e-8, short_end(runner, r), f"r = {r}, atol", atol=1e-8
            )
            for r in RATIOS
        ]
        rows.append([method.name, *map(error_and_steps, runs)])
    report.table("ratio_absolute", HEADER, rows)


def whole_interval(runner: Runner, report: Report) -> None:
    """The compiled methods to t = 1000."""
    end, rows, values = 5 if runner.quick else 1000, [], {}
    relative = replace(PUBLISHED, name="BPL published, rtol", paper_rule=False)
    for method, key, tolerance in (
        (PUBLISHED, "published", 1e-12),
        (relative, "relative", 1e-12),
        (DEFAULT, "default", 1e-13),
        (TAYLOR, "taylor", 1e-13),
    ):
        runs = [
            runner.run(LotkaVolterra(r), method, tolerance, end, f"r = {r}, whole", atol=0)
            for r in RATIOS
        ]
        rows.append([method.name, *map(error_and_steps, runs)])
        values[f"ratio-128-{key}"] = runs[-1].cell(scientific(runs[-1].error))
    report.table("ratio_whole", HEADER, rows)
    report.values("stiffness_ratio", values)
