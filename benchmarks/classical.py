"""Time the classical solvers against their nearest rivals, at equal error.

Each solver runs over a ladder of tolerances. Its time at the target error is interpolated
between the runs on either side of that error. Times are CPU times, the best of several.

Run ``python benchmarks/classical.py [RKF45 BDF4 GAU ETDRK4]`` with ``OMP_NUM_THREADS=1``.
"""

import sys
import time
from functools import cache, partial

import numpy as np
from scipy.integrate import solve_ivp
from speed_trials.stiff import lorenz, robertson, van_der_pol

from bplint import BDF4, ETDRK4, GAU, RKF45

REPEATS = 5


def lotka_volterra(t, y):
    return [y[0] * (2 / 3 - 4 / 3 * y[1]), y[1] * (2 * y[0] - 2)]


def kepler(t, y):
    cube = (y[0] ** 2 + y[1] ** 2) ** 1.5
    return [y[2], y[3], -y[0] / cube, -y[1] / cube]


def brusselator(t, y):
    u, v = y.reshape(2, -1)
    diffusion = 0.02 * (u.size + 1) ** 2
    du = 1 + u * u * v - 4 * u + diffusion * np.diff(u, 2, prepend=1, append=1)
    dv = 3 * u - u * u * v + diffusion * np.diff(v, 2, prepend=3, append=3)
    return np.concatenate([du, dv])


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


def korteweg_de_vries(size):
    """Return L, N, the initial Fourier modes and the period of the paper's soliton."""
    length, depth, gravity, height = 24 * np.pi, 2, 10, 0.5
    c0 = np.sqrt(gravity * depth)
    alpha, beta = 1.5 * np.sqrt(gravity / depth), depth**2 * c0 / 6
    k = 2 * np.pi / length * np.arange(size // 2 + 1)
    points = 3 * size // 2
    x = length * (np.arange(points) / points - 0.5)
    wave = height / np.cosh(np.sqrt(3 * height / (4 * depth**3)) * x) ** 2
    advection = -0.5j * alpha * k

    def nonlinear(modes):
        u = np.fft.irfft(modes, points, norm="forward")
        return advection * np.fft.rfft(u * u, norm="forward")[: k.size]

    start = np.fft.rfft(wave, norm="forward")[: k.size]
    period = length / (c0 * (1 + height / (2 * depth)))
    return 1j * (beta * k**3 - c0 * k), nonlinear, start, period


def bracket(run, exact, target):
    """Return two tolerances around the error `target`, their weights, and the steps there."""
    runs = []
    for tol in np.geomspace(1e-2, 1e-13, 23):
        end, steps = run(tol)
        runs.append((tol, np.linalg.norm(end - exact) / np.linalg.norm(exact), steps))
        # A second run below the target shows that the first was not luck.
        if len(runs) > 2 and max(runs[-1][1], runs[-2][1]) < target:
            break
    else:
        raise RuntimeError(f"The error {target} was not reached.")
    tols, errors, steps = np.array(runs[-3:-1]).T
    share = np.clip(np.log(errors[0] / target) / np.log(errors[0] / errors[1]), 0, 1)
    weights = np.array([1 - share, share])
    return tols, weights, np.prod(steps**weights)


def compare(label, runs, exact, target):
    """Print the costs of both `runs` at the error `target`."""
    tols, weights, steps = zip(*(bracket(run, exact, target) for run in runs), strict=True)
    # The two take turns, so that a busy spell of the machine slows both.
    rounds = [
        [[cpu_time(run, tol) for tol in pair] for run, pair in zip(runs, tols, strict=True)]
        for _ in range(REPEATS)
    ]
    ours, theirs = 1e3 * np.prod(np.min(rounds, axis=0) ** weights, axis=1)
    print(
        f"  {label:15} error {target:.0e}: time ratio {ours / theirs:5.2f}   "
        f"{ours:6.1f} ms against {theirs:6.1f}   {steps[0]:5.0f} steps against {steps[1]:5.0f}",
        flush=True,
    )


def cpu_time(run, tol):
    start = time.process_time()
    run(tol)
    return time.process_time() - start


def integrate(method, fun, end, y0, tol, atol_ratio=1e-3, **options):
    result = solve_ivp(fun, (0, end), y0, method, rtol=tol, atol=atol_ratio * tol, **options)
    return result.y[:, -1], result.t.size - 1


@cache
def reference(name):
    method, tol = ("Radau", 1e-12) if name in STIFF else ("DOP853", 3e-14)
    return integrate(method, *PROBLEMS[name], tol)[0]


def against_scipy(method, rival, names, targets):
    print(f"{method.__name__} against {rival}")
    for name in names:
        runs = [partial(integrate, each, *PROBLEMS[name]) for each in (method, rival)]
        for target in targets:
            compare(name, runs, reference(name), target)


def against_rkstiff(size, target=1e-5):
    from rkstiff.etd34 import ETD34
    from rkstiff.solveras import SolverConfig

    linear, nonlinear, start, period = korteweg_de_vries(size)

    def fun(t, modes):
        return linear * modes + nonlinear(modes)

    def theirs(tol):
        solver = ETD34(linear, nonlinear, config=SolverConfig(epsilon=tol))
        return solver.evolve(start, 0, period, h_init=0.01), len(solver.t) - 1

    ours = partial(integrate, ETDRK4, fun, period, start, atol_ratio=1e-2, linear=linear)
    # The soliton comes back to its start, but 64 modes do not resolve it to the target.
    exact = start if size > 64 else integrate("DOP853", fun, period, start, 1e-11)[0]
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
