"""Time the classical solvers against their nearest rivals, at equal error.

The timing ladder is that of ``speed.py``.

Run ``python benchmarks/classical.py [RKF45 BDF4 GAU ETDRK4]`` with ``OMP_NUM_THREADS=1``.
"""

import sys
from functools import cache, partial

import numpy as np
from scipy.integrate import solve_ivp
from speed_trials.measure import ladder, times_at
from speed_trials.problems import (
    brusselator,
    kepler,
    lorenz,
    lotka_volterra,
    robertson,
    van_der_pol,
)

from bplint import BDF4, ETDRK4, GAU, RKF45
from bplint.problems import KortewegDeVries

TOLERANCES = np.geomspace(1e-2, 1e-13, 23)
GRID = np.arange(1, 41) / 41
PROBLEMS = {
    "Lotka-Volterra": (lotka_volterra, 40, [2, 1]),
    "Kepler": (kepler, 20, [0.5, 0, 0, 3**0.5]),
    "Lorenz": (lorenz, 5, [1, 1, 20]),
    "Robertson": (robertson, 1e4, [1, 0, 0]),
    "Van der Pol": (van_der_pol(100), 200, [2, 0]),
    "Brusselator": (brusselator, 10, np.append(1 + np.sin(2 * np.pi * GRID), 3 + 0 * GRID)),
}
NONSTIFF, STIFF = list(PROBLEMS)[:3], list(PROBLEMS)[3:]


def compare(label, runs, exact, target):
    """Print the costs of both `runs` at the error `target`."""

    def error_of(end):
        return np.linalg.norm(end - exact) / np.linalg.norm(exact)

    curves = [
        ladder(lambda tol, run=run: partial(run, tol), error_of, TOLERANCES, target) for run in runs
    ]
    ours, theirs = times_at(curves, target)
    print(
        f"  {label:15} error {target:.0e}: time ratio {ours / theirs:5.2f}   "
        f"{1e3 * ours:6.1f} ms against {1e3 * theirs:6.1f}",
        flush=True,
    )


def integrate(method, fun, end, y0, tol, atol_ratio=1e-3, **options):
    result = solve_ivp(fun, (0, end), y0, method, rtol=tol, atol=atol_ratio * tol, **options)
    return result.y[:, -1]


@cache
def reference(name):
    method, tol = ("Radau", 1e-12) if name in STIFF else ("DOP853", 3e-14)
    return integrate(method, *PROBLEMS[name], tol)


def against_scipy(method, rival, names, targets):
    print(f"{method.__name__} against {rival}")
    for name in names:
        runs = [partial(integrate, each, *PROBLEMS[name]) for each in (method, rival)]
        for target in targets:
            compare(name, runs, reference(name), target)


def against_rkstiff(size, target=1e-5):
    from rkstiff.etd34 import ETD34
    from rkstiff.solveras import SolverConfig

    problem = KortewegDeVries(size)
    fun, linear, start, period = problem.fun, problem.linear, problem.y0, problem.t_span[1]

    def nonlinear(modes):
        return fun(0, modes) - linear * modes

    def theirs(tol):
        solver = ETD34(linear, nonlinear, config=SolverConfig(epsilon=tol))
        return solver.evolve(start, 0, period, h_init=0.01)

    ours = partial(integrate, ETDRK4, fun, period, start, atol_ratio=1e-2, linear=linear)
    # The soliton comes back to its start, but 64 modes do not resolve it to the target.
    exact = start if size > 64 else integrate("DOP853", fun, period, start, 1e-11)
    compare(f"KdV, D = {size}", (ours, theirs), exact, target)


def main(chosen):
    if "RKF45" in chosen:
        against_scipy(RKF45, "RK45", NONSTIFF, (1e-4, 1e-8))
    if "BDF4" in chosen:
        against_scipy(BDF4, "BDF", STIFF, (1e-4, 1e-7))
    if "GAU" in chosen:
        against_scipy(GAU, "Radau", PROBLEMS, (1e-10,))
    if "ETDRK4" in chosen:
        print("ETDRK4 against rkstiff's ETD34")
        against_rkstiff(64)
        against_rkstiff(512)


if __name__ == "__main__":
    main(sys.argv[1:] or ["RKF45", "BDF4", "GAU", "ETDRK4"])
