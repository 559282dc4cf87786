"""Derivatives where switches and jumps coincide, have no slope, or hide in a function."""

import math

import numpy as np
import pytest

import bplint
from bplint import TracingWarning


def slopes(fun, end, y0, args, **options):
    """Of the last state, by the parameters."""
    options = {"rtol": 1e-8, "atol": 1e-11, "max_steps": 2000} | options
    result = bplint.solve(fun, (0, end), y0, args=args, sensitivity="args", **options)
    assert result.success, result.message
    return result.dy_dargs[:, -1]


def dose(t, y, *args):
    return y + 1


@pytest.mark.parametrize("step", [lambda x: 1.0 * (x > 0), lambda x: 1 if x > 0 else 0])
def test_a_lag_as_long_as_an_infusion(step):
    def fun(t, y, lag, length):
        return [step(t - lag) * step(lag + length - t) + 2 * step(length - t)]

    np.testing.assert_allclose(slopes(fun, 3, [0], (1.0, 1.0)), [[0, 3]], atol=1e-8)


def test_a_dose_at_the_end_of_an_infusion():
    jumps = [(lambda t, y, lag: t - lag, dose)]
    found = slopes(lambda t, y, lag: 2 * (t < 2) - 0.5 * y, 3, [0], (2.0,), jumps=jumps)
    assert found.item() == pytest.approx(0.5 * math.exp(-0.5))


def wraps(t, y, a):
    return 0.5 - t / a % 1


wraps.direction = 1


@pytest.mark.parametrize(
    "condition",
    [lambda t, y, a: 1 if t > a else -1, lambda t, y, a: (t - a) ** 3, wraps],
    ids=["step", "no slope", "wrap"],
)
def test_conditions_whose_slope_does_not_time_them(condition):
    found = slopes(lambda t, y, a: -y, 1.9, [0], (1.0,), jumps=[(condition, dose)])
    assert found.item() == pytest.approx(math.exp(-0.9), rel=1e-5)


@pytest.mark.parametrize(
    ("fun", "y0", "right"),
    [
        (lambda t, y, a: [np.arctan(1 / (t - a))], [0], -math.pi / 2),
        (lambda t, y, a: [np.arctan2(t - a, 0.0)], [0], -math.pi),
        (lambda t, y, a: [np.angle((t - a) * (1 + 1j))], [0], -math.pi),
        (lambda t, y, a: [np.arctan2(y[1], y[2]), -a, -a], [0, 1, 1], -math.pi),
        (lambda t, y, a: [np.tanh(1 / (t - a))], [0], -2 * math.tanh(1)),
        (lambda t, y, a: [-a - 0.5 * np.cos(np.arctan2(y[1], y[0])), 0], [1, 0], -14 / 9),
    ],
)
def test_a_jump_inside_a_function(fun, y0, right):
    assert slopes(fun, 2, y0, (1.0,))[0, 0] == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
@pytest.mark.parametrize(
    "root",
    [
        lambda h: np.sqrt(max(h, 0)),
        lambda h: np.sqrt(h) if h > 0 else 0,
        lambda h: np.sign(h) * np.sqrt(abs(h)),
        lambda h: np.maximum(h, 0) ** 0.3,
    ],
)
def test_a_tank_that_runs_dry(root, rtol):
    def fun(t, y, c):
        return [-c * root(y[0]), c * root(y[0])]

    found = slopes(fun, 4, [1, 0], (1.0,), rtol=rtol, atol=rtol / 1000, max_steps=500)
    np.testing.assert_allclose(found, 0, atol=10 * rtol)


def test_a_test_for_equality_that_hides_a_derivative():
    def fun(t, y, p):
        return [p, 0 if y[0] == 0 else np.sin(y[0])]

    with pytest.warns(TracingWarning, match="equality"):
        np.testing.assert_allclose(slopes(fun, 1, [0, 0], (0.0,)), [[1], [0.5]], rtol=1e-5)


def test_a_coincidence_with_no_derivative_is_warned_of():
    with pytest.warns(TracingWarning, match="coincide at t=1"):
        slopes(lambda t, y, a, b: [1.0 * ((t < a) & (t < b))], 2, [0], (1.0, 1.0))


def test_sliding_beside_a_fast_filter():
    def fun(t, y, a):
        return [-100 * (y[0] - np.sin(t + y[1])), 0.5 * y[0] - np.sign(y[1] - a)]

    right = (1e4 * math.cos(5) + 100 * math.sin(5)) / 10001
    np.testing.assert_allclose(slopes(fun, 4, [0, 0], (1.0,)), [[right], [1]], atol=1e-6)


def test_a_parameter_of_coupled_friction():
    """The first link slips with the acceleration 5 - grip / 2, and the second stays stuck."""

    def fun(t, v, grip):
        return np.linalg.solve([[2, 1], [1, 1]], np.array([10, 5]) - grip * np.sign(v))

    np.testing.assert_allclose(slopes(fun, 1, [0, 0], (1.0,)), [[-0.5], [0]], atol=1e-8)
