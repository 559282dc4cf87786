"""Random large stiff models against SciPy. `python test_random_grids.py 0 200` runs more."""

import random
import sys
import warnings
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bplint

TOLERANCES_ALLOWED = 30
REACTIONS = [
    lambda u: -u,
    lambda u: 5 * u * (1 - abs(u)),
    lambda u: u - u**3,
    lambda u: -2 * u / (1 + abs(u)),
    lambda u: -10 * np.maximum(u - 0.5, 0),
    lambda u: np.exp(-u),
]
# Each with the times at which the reference must stop to see it.
FORCINGS = [
    (lambda t: 0.0, []),
    (lambda t: np.sin(5 * t), []),
    (lambda t: 50.0 if 1 < t < 1.01 else 0.0, [1, 1.01]),
    (lambda t: 100 * np.exp(-((200 * (t - 1.5)) ** 2)), [1.47, 1.49, 1.5, 1.53]),
    (lambda t: 1.0 * (t % 1 < 0.5), [0.5, 1, 1.5]),
]


def model_of(seed):
    dice = random.Random(seed)
    shape = dice.choice([(24, 24), (30, 20), (9, 9, 9), (96,), (256,)])
    x = np.indices(shape)[0] / shape[0], np.indices(shape)[-1] / shape[-1]
    bump = np.exp(3 * (np.cos(2 * np.pi * x[0]) + np.sin(2 * np.pi * x[1]) - 2))
    u0 = dice.choice([bump, 0 * bump, 1.0 * (bump > 0.1), 0.5 + bump])
    react, (force, breaks) = dice.choice(REACTIONS), dice.choice(FORCINGS)
    speed, in_fourier_space = dice.choice([0, 0, 1, 10]), len(shape) == 1
    k = np.arange(shape[0] // 2 + 1) / (shape[0] // 2)
    linear = dice.choice([-3000 * k**2, -3000 * k**4, 1000j * k**3 - 30 * k**2]) - 5j * speed * k
    spread = 200 * dice.choice([1, 1 + bump])

    def f(t, y):
        if in_fourier_space:
            return linear * y + np.fft.rfft(react(np.fft.irfft(y)) + force(t) * bump)
        u = y.reshape(shape)
        near = sum(np.roll(u, by, axis) - u for axis in range(u.ndim) for by in (1, -1))
        drift = speed * (np.roll(u, 1, 0) - np.roll(u, -1, 0))
        return (spread * near + drift + react(u) + force(t) * bump).ravel()

    rtol, atol = dice.choice([(1e-3, 1e-6), (1e-3, 1e-3), (1e-5, 1e-7), (1e-7, 1e-9)])
    options = {"rtol": rtol, "atol": atol, "t_eval": [0.7, 1.2, 2]}
    if dice.random() < 0.25:
        options["events"] = lambda t, y: y[1].real - 0.3
    y0 = np.fft.rfft(u0) if in_fourier_space else u0.ravel()
    return SimpleNamespace(f=f, y0=y0, breaks=breaks, options=options)


def reference(model):
    times, y, states = model.options["t_eval"], model.y0, []
    for a, b in pairwise(sorted({0, *times, *model.breaks})):
        y = solve_ivp(lambda t, y, a=a, b=b: model.f(min(max(t, a + 1e-12), b - 1e-12), y), (a, b),
                      y, "DOP853", [b], rtol=model.options["rtol"] / 1000,
                      atol=model.options["atol"] / 1000).y[:, 0]  # fmt: skip
        states += [y] * (b in times)
    return np.transpose(states)


def error_of(seed):
    """In tolerances, and the result."""
    model = model_of(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = bplint.solve(model.f, (0, 2), model.y0, **model.options)
    assert result.success, result.message
    with np.errstate(all="ignore"):
        right = reference(model)
    tolerance = model.options["atol"] + model.options["rtol"] * abs(right).max()
    return abs(result.y - right).max() / tolerance, result


@pytest.mark.parametrize("seed", range(4))
def test_a_random_grid_agrees_with_scipy(seed):
    assert error_of(seed)[0] < TOLERANCES_ALLOWED


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        error, result = error_of(seed)
        print(seed, f"{error:.2g}", dict(result.stats.steps_by_method), flush=True)
