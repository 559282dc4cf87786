"""Measure speed and memory beside SciPy, CVODES, CyRK, diffrax and heyoka, at equal error.

``python benchmarks/speed.py`` rewrites docs/performance/, which the manual includes. It takes about
ten minutes, and needs a quiet machine and ``OPENBLAS_NUM_THREADS=1``. A peer that is not installed
is left out: ``pip install -e ".[bench]"``, and on Linux ``pip install --only-binary :all: heyoka``.
"""

import argparse
import time
import warnings
from pathlib import Path

from paper_experiments.report import Report
from speed_trials import (
    algebraic,
    compiled,
    drop_in,
    ensemble,
    fitting,
    gradients,
    jumps,
    large,
    large_stiff,
    scaling,
    short_calls,
    stiff,
    work_precision,
)
from speed_trials.measure import CAP

ROOT = Path(__file__).resolve().parent.parent
PARTS = {
    "work-precision": work_precision.measure,
    "heyoka": compiled.measure,
    "ensemble": ensemble.measure,
    "short-calls": short_calls.measure,
    "stiff": stiff.measure,
    "large": large.measure,
    "large-stiff": large_stiff.measure,
    "algebraic": algebraic.measure,
    "odeint": drop_in.measure,
    "jumps": jumps.measure,
    "fitting": fitting.measure,
    "gradients": gradients.measure,
    "scaling": scaling.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--output", type=Path, default=ROOT / "docs/performance", help="folder")
    arguments, start = parser.parse_args(), time.perf_counter()
    arguments.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    report = Report(arguments.output)
    for name in arguments.only:
        print(f"== {name}", flush=True)
        PARTS[name](report)
    report.describe_machine(CAP)
    print(f"Wrote {arguments.output} in {time.perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
