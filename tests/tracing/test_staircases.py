"""More small jumps than can be visited: from rounding, truncation or an inner iteration."""

import math
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bplint

pytestmark = pytest.mark.parametrize("driver", [solve_ivp, bplint.solve], ids=["ivp", "solve"])


def run(driver, fun, end, y0):
    """The last value, and the messages of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = driver(fun, (0, end), [y0], method=bplint.BorelPadeLaplace, rtol=1e-7, atol=1e-9)
    assert result.success, result.message
    return result.y[0, -1], [str(w.message) for w in caught]


@pytest.mark.parametrize(
    ("fun", "end", "y0", "right"),
    [
        (lambda t, y: [math.cos(round(t, 10))], 1, 0, math.sin(1)),
        (lambda t, y: [10.0 * (40 <= round(t, 9) < 40.1)], 100, 0, 1),
        (lambda t, y: [10 if 40 <= round(t, 9) % 50 < 40.1 else 0], 100, 0, 2),
        (lambda t, y: -np.round(y, 10), 1, 1, 1 / math.e),
    ],
)
def test_rounding_to_many_decimals_stays_traced(driver, fun, end, y0, right):
    assert run(driver, fun, end, y0) == (pytest.approx(right), [])


def by_bisection(t, y):
    low, high = 0, 4
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (low, middle) if middle**2 > 1 + t else (middle, high)
    return [low]


def from_the_last_root():
    last = [1.0]

    def fun(t, y):
        x = last[0]
        while abs(x * x - 1 - t) > 1e-12:
            x = (x + (1 + t) / x) / 2
        last[0] = x
        return [x]

    return fun


@pytest.mark.parametrize(
    ("make", "y0", "right"),
    [
        (lambda: lambda t, y: [math.cos(int(t * 1e9) / 1e9)], 0, math.sin(3)),
        (lambda: lambda t, y: [int(y[0]) / 3], 1e9, 1e9 * math.e),
        (lambda: by_bisection, 0, 14 / 3),
        (from_the_last_root, 0, 14 / 3),
    ],
)
def test_other_staircases_are_sampled(driver, make, y0, right):
    value, (message,) = run(driver, make(), 3, y0)
    assert value == pytest.approx(right) and "countless small jumps" in message


def test_coarse_rounding_is_followed_exactly(driver):
    value, warned = run(driver, lambda t, y: [1e10 * round(t, 6)], 1.5e-3, 0)
    assert value == pytest.approx(1e10 * 1.5e-3**2 / 2, rel=1e-10) and not warned


def test_a_fast_square_wave_is_no_staircase(driver):
    value, warned = run(driver, lambda t, y: [1.0 * (t * 2000 % 1 < 0.3)], 1, 0)
    assert value == pytest.approx(0.3) and not warned
