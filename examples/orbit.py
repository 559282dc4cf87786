"""A hundred eccentric orbits, with one word changed between two calls of solve_ivp."""

import time

import numpy as np
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace


def kepler(t, y):
    position, velocity = y[:2], y[2:]
    return np.concatenate([velocity, -position / np.linalg.norm(position) ** 3])


start = [0.5, 0, 0, 3**0.5]
for name, method in [("DOP853", "DOP853"), ("BorelPadeLaplace", BorelPadeLaplace)]:
    clock = time.perf_counter()
    sol = solve_ivp(kepler, (0, 200 * np.pi), start, method=method, rtol=1e-12, atol=1e-12)
    seconds = time.perf_counter() - clock
    error = abs(sol.y[:, -1] - start).max()
    print(f"{name:>16}: back at the start to within {error:.0e}, in {1e3 * seconds:.0f} ms")
