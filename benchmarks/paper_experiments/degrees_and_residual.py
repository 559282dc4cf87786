"""The paper's open questions on cost: which degrees are best, and what does the residual take?

Work is counted in instructions by Valgrind's callgrind, so the tables do not depend on the load.
This module is also the program that runs under it.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import bplint
from bplint.problems import KortewegDeVries, LotkaVolterra

if TYPE_CHECKING:
    from .report import Report
    from .runs import Runner

TOLERANCE = 1e-9
DEGREES = (2, 4, 6, 8)
# The functions of the kernel that make up each part of a step.
PARTS = {
    "Series": r"Program_expand$",
    "Approximant": r"_(fit_denominator|approximate_each)$",
    "Residuals": r"Step_residual$",
}


def kepler(t: Any, y: Any) -> Any:
    pull = (y[0] ** 2 + y[1] ** 2) ** -1.5
    return [y[2], y[3], -pull * y[0], -pull * y[1]]


def lorenz_96(t: Any, y: Any) -> Any:
    return (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y + 8


def heat(t: Any, y: Any) -> Any:
    return 400 * np.diff(y, 2, prepend=0, append=0) + y * (1 - y) + 1


PREY, SOLITON = LotkaVolterra(), KortewegDeVries(64)
RING = 2 + 3 * np.random.default_rng(0).normal(size=400)
PROBLEMS = {
    "Lotka-Volterra": (PREY.fun, 400, PREY.y0),
    "Kepler, e = 0.6": (kepler, 300, [0.4, 0, 0, 2]),
    "Lorenz-96, n = 400": (lorenz_96, 10, RING),
    "KdV, D = 64": (SOLITON.fun, 5, SOLITON.y0),
    "Reaction and diffusion, n = 20": (heat, 3, np.zeros(20)),
}


class Count(NamedTuple):
    steps: int
    total: int
    parts: list[int]
    residuals: int


def solves() -> dict[tuple[str, str], Any]:
    """Every run by its problem and its label. Those of one problem have one order."""
    results = {}
    for name, (fun, end, y0) in PROBLEMS.items():

        def run(label: str, **options: Any) -> Any:
            options = {"rtol": TOLERANCE, "atol": TOLERANCE, "stiff_method": None, **options}
            results[name, label] = bplint.solve(fun, (0, end), y0, **options)  # noqa: B023
            os.getppid()  # callgrind ends a count here
            return results[name, label].stats.order  # noqa: B023

        order = run("default")
        run("Taylor", method="Taylor", order=order)
        for degree in DEGREES:
            run(str(degree), pade=(order - 1 - degree, degree))
        if fun in (PREY.fun, SOLITON.fun):
            residual_tol = 1e-7 if fun == PREY.fun else 1e-4
            run("published", order=10, denominator="per_component", residual_tol=residual_tol)
    return results


def read_count(path: Path, steps: int) -> Count:
    text = path.read_text()
    calls = re.findall(r"^cfn=(.*)\ncalls=(\d+).*\n\S+ (\d+)", text, re.MULTILINE)
    found = [[call for call in calls if re.search(part, call[0])] for part in PARTS.values()]
    total = int(re.findall(r"^(?:summary|totals): (\d+)", text, re.MULTILINE)[0])
    parts = [sum(int(cost) for _, _, cost in part) for part in found]
    return Count(steps, total, parts, sum(int(number) for _, number, _ in found[-1]))


def counts() -> dict[tuple[str, str], Count]:
    """The instructions inside the kernel's steps, without those of tracing or of Python's loop."""
    with tempfile.TemporaryDirectory() as folder:
        options = [
            "--tool=callgrind", "--toggle-collect=*Stepper_advance", "--dump-before=getppid",
            "--compress-strings=no", "--compress-pos=no", f"--callgrind-out-file={folder}/count",
        ]  # fmt: skip
        command = ["valgrind", "-q", *options, sys.executable, __file__]
        output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        rows = [line.split("\t") for line in output.splitlines()]
        dumps = sorted(Path(folder).glob("count.*"), key=lambda path: int(path.suffix[1:]))
        return {
            (name, label): read_count(path, int(steps))
            for (name, label, steps), path in zip(rows, dumps[-len(rows) :], strict=True)
        }


def reproduce(runner: "Runner", report: "Report") -> None:
    if runner.quick or not shutil.which("valgrind"):
        print("Left as they are: these tables need Valgrind, and a run that is not quick.")
        return
    count, labels = counts(), [*map(str, DEGREES), "default"]
    rows = []
    for name in PROBLEMS:
        plain, others = count[name, "Taylor"], [count[name, label] for label in labels]
        cells = [f"{plain.steps / x.steps:.2f} ({x.total / plain.total:.2f})" for x in others]
        rows.append([name, *cells])
    header = ["Problem", *(rf"K\ :sub:`b` = {degree}" for degree in DEGREES), "Default"]
    report.table("degrees", header, rows)

    rows = []
    for (name, label), each in count.items():
        if label in ("default", "published"):
            shares = [*each.parts, each.total - sum(each.parts)]
            cells = [f"{share / each.total:.0%}" for share in shares]
            work = f"{float(f'{each.total / each.steps:.2g}'):,.0f}"
            rows.append([f"{name}, {label}", work, *cells, f"{each.residuals / each.steps:.1f}"])
    report.table("step_shares", ["Run", "Instructions", *PARTS, "Rest", "Residuals a step"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bplint.StiffnessWarning)
    for key, result in solves().items():
        print(*key, result.stats.steps, sep="\t")
