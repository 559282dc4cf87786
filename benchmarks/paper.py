"""Regenerate every figure and table of the paper's experiments.

``python benchmarks/paper.py`` rewrites docs/paper/, which docs/paper.rst includes. It takes a few
minutes, and needs a quiet machine and ``OPENBLAS_NUM_THREADS=1`` for times that mean anything.
"""

import argparse
import math
import time
from pathlib import Path

from paper_experiments import (
    degrees_and_residual,
    kdv,
    lotka_volterra,
    order_and_direction,
    stability,
    stiffness_ratio,
)
from paper_experiments.report import Report
from paper_experiments.runs import Runner

ROOT = Path(__file__).resolve().parent.parent
PARTS = {
    "stability": stability.reproduce,
    "lotka-volterra": lotka_volterra.reproduce,
    "stiffness-ratio": stiffness_ratio.reproduce,
    "kdv": kdv.reproduce,
    "degrees-and-residual": degrees_and_residual.reproduce,
    "order-and-direction": order_and_direction.reproduce,
}
FULL_CAP, QUICK_CAP = 15.0, 0.3


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--quick", action="store_true", help="short intervals and coarse plots, as a smoke test"
    )
    parser.add_argument(
        "--output", type=Path, help="folder (default: docs/paper; benchmarks/results if quick)"
    )
    parser.add_argument(
        "--cap",
        type=float,
        help=f"processor seconds for each run (default: {FULL_CAP:g}; {QUICK_CAP:g} if quick)",
    )
    arguments = parser.parse_args()
    if arguments.cap is None:
        arguments.cap = QUICK_CAP if arguments.quick else FULL_CAP
    if not 0 < arguments.cap <= math.inf:
        parser.error(f"--cap must be a positive number of seconds, not {arguments.cap}")
    if arguments.output is None:
        arguments.output = ROOT / ("benchmarks/results" if arguments.quick else "docs/paper")
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--output must be a folder that can be written: {error}")
    return arguments


def main() -> None:
    arguments, start = parse_arguments(), time.perf_counter()
    report, runner = Report(arguments.output), Runner(arguments.cap, arguments.quick)
    for number, name in enumerate(arguments.only, 1):
        print(f"== {name} ({number} of {len(arguments.only)})", flush=True)
        PARTS[name](runner, report)
    report.describe_machine(arguments.cap)
    print(f"Wrote {arguments.output} in {time.perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
