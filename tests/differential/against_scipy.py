"""Solves random models through both drivers, and judges the results by SciPy's.

python tests/differential/against_scipy.py 0 3000      # counts over a range of seeds
python tests/differential/against_scipy.py --show 17   # one model, as source
"""

import argparse
import math
import multiprocessing
import signal
import sys
import warnings
from collections import Counter
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from random_models import family_of, source_of
from scipy.integrate import solve_ivp

import bplint

RIGHT, FAILURE, NO_REFERENCE = "right", "clean failure", "no reference"
FAULTS = HANG, CRASH, WRONG = "hang", "crash", "wrong success"

OUTPUTS = 8
# SciPy chatters for ever on some of these models, so a reference has a budget of calls.
MOST_CALLS = 60_000
# Tolerances bound the error of a step. The error at the end may be this many times larger,
TOLERANCES_ALLOWED = 30
# and on a sensitive model this many times SciPy's own at the same tolerances.
PEERS_ALLOWED = 10


class OutOfCalls(Exception):
    pass


def model_of(seed):
    names = {"__name__": f"model_{seed}"}
    exec(source_of(seed), names)
    return SimpleNamespace(**names, times=np.linspace(*names["span"], OUTPUTS + 1)[1:])


def by_scipy(model, method, rtol, atol):
    """The states at the model's times and the largest size of each, or None.

    SciPy is restarted at each break of the forcing, so that it misses no dose. It sees the forcing
    only from inside each stretch, as it cannot step away from a jump at a tight tolerance.
    """
    calls = 0

    def counted(t, y):
        nonlocal calls
        calls += 1
        if calls > MOST_CALLS:
            raise OutOfCalls
        return model.f(min(max(t, a + 4 * math.ulp(a or 1)), b - 4 * math.ulp(b)), y)

    start, end = model.span
    stops = sorted({start, *model.times, *(t for t in model.breaks if start < t < end)})
    y, states, size = model.y0, [], 0.0
    for a, b in pairwise(stops):
        try:
            result = solve_ivp(counted, (a, b), y, method=method, rtol=rtol, atol=atol)
        except (OutOfCalls, ArithmeticError, ValueError):
            return None
        if not result.success or not np.isfinite(result.y).all():
            return None
        y, size = result.y[:, -1], np.maximum(size, abs(result.y).max(axis=1))
        states += [y] * (b in model.times)
    return np.transpose(states), size[:, None]


def reference(model):
    """The solution on which two methods agree, and the error allowed; or None."""
    rtol, atol = max(model.rtol * 1e-4, 1e-12), model.atol * 1e-4
    found = []
    for method in ("LSODA", "Radau", "BDF") if model.stiff else ("LSODA", "DOP853", "Radau"):
        if (answer := by_scipy(model, method, rtol, atol)) is None:
            continue
        states, size = answer
        tolerance = model.atol + model.rtol * size
        if any((abs(states - other) <= 3 * tolerance).all() for other in found):
            return states, tolerance
        found.append(states)
    return None


def peers_error(model, right):
    """The largest error of each state by SciPy's usual methods, at the model's own tolerances."""
    methods = ("LSODA", "BDF") if model.stiff else ("LSODA", "RK45")
    answers = [by_scipy(model, method, model.rtol, model.atol) for method in methods]
    errors = [abs(answer[0] - right).max(axis=1, keepdims=True) for answer in answers if answer]
    return np.max(errors, axis=0) if errors else 0.0


def by_bplint(model):
    options = {"rtol": model.rtol, "atol": model.atol, "t_eval": model.times}
    calls = {"solve_ivp": (solve_ivp, model.f), "solve": (bplint.solve, model.f)}
    if not model.breaks:  # a sampled function may miss a dose
        calls["sampled"] = bplint.solve, lambda t, y: model.f(t, np.frombuffer(y.tobytes()))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`fun` cannot be traced because of .*tobytes")
        return {
            name: driver(fun, model.span, model.y0, method=bplint.BorelPadeLaplace, **options)
            for name, (driver, fun) in calls.items()
        }


def judge(model, results):
    """The verdict on the results of both drivers, and its reason."""
    if (answer := reference(model)) is None:
        return NO_REFERENCE, ""
    right, tolerance = answer
    for name, result in results.items():
        if not result.success:
            continue
        error = np.nan_to_num(abs(result.y - right), nan=np.inf)
        allowed = TOLERANCES_ALLOWED * tolerance
        if (error > allowed).any() and (
            error > PEERS_ALLOWED * peers_error(model, right) + allowed
        ).any():
            i, j = np.unravel_index(np.argmax(error / tolerance), error.shape)
            return WRONG, (
                f"{name}: y[{i}]({model.times[j]:g}) is {result.y[i, j]:.10g}, not "
                f"{right[i, j]:.10g}: {error[i, j] / tolerance[i, 0]:.3g} tolerances"
            )
    for name, result in results.items():
        if not result.success:
            return FAILURE, f"{name}: {result.message}"
    return RIGHT, ""


def limit_processor_time(seconds):
    """Where the system can, it ends this process after so much work, whatever else is running."""
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, seconds)


def serve(pipe, seconds):
    warnings.simplefilter("ignore")
    while True:
        model = model_of(pipe.recv())
        limit_processor_time(seconds)
        try:
            results = by_bplint(model)
        except Exception as error:
            pipe.send((CRASH, repr(error)))
            continue
        finally:
            limit_processor_time(0)
        pipe.send(judge(model, results))


class Judge:
    """Gives verdicts from a process of its own, which a hang or a crash may take down."""

    def __init__(self, seconds):
        self.seconds, self.process = seconds, None

    def __call__(self, seed):
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.pipe, theirs = context.Pipe()
            self.process = context.Process(target=serve, args=(theirs, self.seconds), daemon=True)
            self.process.start()
            theirs.close()
        self.pipe.send(seed)
        try:
            # The clock is only a last resort: it also runs while the references are computed.
            if self.pipe.poll(120 + 10 * self.seconds):
                return self.pipe.recv()
            verdict = HANG, "no answer"
        except (EOFError, ConnectionError):
            self.process.join()
            code = self.process.exitcode
            timed_out = hasattr(signal, "SIGPROF") and code == -signal.SIGPROF
            verdict = (
                (HANG, f"over {self.seconds} s") if timed_out else (CRASH, f"exit code {code}")
            )
        self.close()
        return verdict

    def close(self):
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.pipe.close()
            self.process = None


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("stop", type=int, nargs="?", default=100)
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    parser.add_argument("--family", help="only models of this family")
    parser.add_argument("--seconds", type=float, default=5, help="processor time for one model")
    parser.add_argument("--show", type=int, metavar="SEED", help="print this seed's model")
    options = parser.parse_args()
    if options.show is not None:
        print(source_of(options.show), end="")
        return 0
    verdict_on, counts = Judge(options.seconds), Counter()
    for seed in options.seeds or range(options.first, options.stop):
        family = family_of(seed).__name__
        if options.family in (None, family):
            verdict, reason = verdict_on(seed)
            counts[verdict] += 1
            if verdict != RIGHT:
                print(f"{seed} ({family}): {verdict}. {reason}", flush=True)
    verdict_on.close()
    print(", ".join(f"{name} {counts[name]}" for name in (RIGHT, FAILURE, *FAULTS, NO_REFERENCE)))
    return int(any(counts[name] for name in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
