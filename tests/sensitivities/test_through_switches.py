"""Sensitivities across switches, along them, and through jumps, against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bplint

TIGHT = {"rtol": 1e-10, "atol": 1e-12}
E = math.e


def slopes(fun, end, y0, *args, **options):
    """At the end: a row for each component, by the parameters and then by y0."""
    sol = bplint.solve(fun, (0, end), y0, args=args, sensitivity="all", **TIGHT | options)
    assert sol.success, sol.message
    return np.hstack([sol.dy_dargs[:, -1], sol.dy_dy0[:, -1]])


def opaque(fun):
    return lambda t, y, *args: fun(float(repr(float(t))), np.frombuffer(y), *args)


SWITCHES = {
    "an infusion ends": (
        lambda t, y, rate, stop: rate * (t < stop) - y, 3, [0], (2.0, 1.0),
        [[E**-2 - E**-3, 2 * E**-2, E**-3]],
    ),
    "a branch on the state": (
        lambda t, y, level: [1.0 if y[0] < level else 3.0], 2, [0], (1.0,), [[-2, 3]],
    ),
    "a choice on the state": (
        lambda t, y, level: np.where(y < level, 1.0, 3.0), 2, [0], (1.0,), [[-2, 3]],
    ),
    "backwards": (lambda t, y, level: np.where(y > level, 1.0, 3.0), -2, [0], (-1.0,), [[-2, 3]]),
    "a kink": (lambda t, y, a: [abs(t - a)], 3, [0], (1.0,), [[-1, 1]]),
    "a staircase": (lambda t, y, w: [np.floor(w * t)], 3.5, [0], (1.0,), [[6, 1]]),
    "a square wave": (
        lambda t, y, period, on: [1.0 * (t % period < on)], 3.1, [0], (1.0, 0.25), [[-3, 3, 1]],
    ),
    "a lagged table": (
        lambda t, y, lag: [np.interp(t - lag, [0, 1, 2], [0, 2, 1])], 2, [0], (0.5,), [[-1.5, 1]],
    ),
    "a narrow pulse": (
        lambda t, y, start, width: [1e3 * (start < t < start + width) * t], 9, [0], (4.0, 1e-3),
        [[1, 4001, 1]],
    ),
    "two switches at once": (
        lambda t, y, a, b: [1.0 * (t > a) + 2.0 * (t > b)], 2, [0], (1.0, 1.0), [[-1, -2, 1]],
    ),
    "one switch twice": (
        lambda t, y, a: [1.0 * (t > a) + 2.0 * (a - t < 0)], 2, [0], (1.0,), [[-3, 1]],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", SWITCHES)
def test_switches(name):
    fun, end, y0, args, expected = SWITCHES[name]
    assert_allclose(slopes(fun, end, y0, *args), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", ["an infusion ends", "a branch on the state", "a kink"])
def test_switches_of_a_sampled_function(name):
    fun, end, y0, args, expected = SWITCHES[name]
    with pytest.warns(bplint.TracingWarning):
        found = slopes(opaque(fun), end, y0, *args, rtol=1e-7, atol=1e-9)
    assert_allclose(found, expected, atol=1e-4)


def test_a_switch_in_implicit_steps():
    def fun(t, y, k, level):
        return [k * (y[1] - y[0]), 1.0 if y[0] < level else 3.0]

    found = slopes(fun, 2, [0, 0], 1e7, 1.0)
    assert_allclose(found[:, [1, 3]], [[-2, 3], [-2, 3]], atol=1e-6)


def test_dry_friction_brings_a_block_to_rest():
    # It stops at x0 + v0² / 2μ.
    found = slopes(lambda t, y, mu: [y[1], -mu * np.sign(y[1])], 5, [0, 2], 0.8)
    assert_allclose(found, [[-2 / 0.8**2, 1, 2 / 0.8], [0, 0, 0]], atol=1e-8)


@pytest.mark.parametrize("sign", [np.sign, lambda x: 1.0 if x > 0 else -1.0])
def test_sliding_on_a_surface_that_moves(sign):
    found = slopes(lambda t, y, k, speed: [-k * sign(y[0] - speed * t)], 3, [1], 2.0, 0.5)
    assert_allclose(found, [[0, 3, 0]], atol=1e-8)


def test_sliding_ends():
    # The block sticks until a t = μ, and then has the speed (a t - μ)² / 2a.
    found = slopes(lambda t, y, a, mu: a * t - mu * np.sign(y), 3, [0.1], 1.0, 2.0)
    assert_allclose(found, [[2.5, -1, 0]], atol=1e-7)


def test_a_latch():
    heating = [True]

    def fun(t, y, low, high):
        if y[0] > high:
            heating[0] = False
        elif y[0] < low:
            heating[0] = True
        return [1.0 if heating[0] else -1.0]

    # Up to `high`, down to `low`, and up again: y = y0 + t - 2 (high - low).
    assert_allclose(slopes(fun, 3.5, [0], 1.0, 2.0), [[2, -2, 1]], atol=1e-8)


def decay(t, y, k, *_):
    return -k * y


@pytest.mark.parametrize("wrap", [lambda action: action, opaque])
def test_doses(wrap):
    times = np.arange(3.0)
    found = slopes(decay, 3, [0], 0.5, 2.0, jumps=[(times, wrap(lambda t, y, k, dose: y + dose))])
    left = np.exp(-0.5 * (3 - times))
    assert_allclose(found, [[-2 * (3 - times) @ left, left.sum(), left[0]]], rtol=1e-8)


@pytest.mark.parametrize("wrap", [lambda action: action, opaque])
def test_a_dose_whose_time_is_a_parameter(wrap):
    jumps = [(lambda t, y, k, lag: t - lag, wrap(lambda t, y, k, lag: y + t))]
    assert_allclose(slopes(decay, 3, [0], 1.0, 2.0, jumps=jumps), [[-2 / E, 3 / E, E**-3]], 1e-7)


def test_a_bounce():
    jumps = [(lambda t, y, g, e: y[0], lambda t, y, g, e: [0, -e * y[1]])]
    found = slopes(lambda t, y, g, e: [y[1], -g], 2, [1, 0], 2.0, 0.75, jumps=jumps)

    def exact(g, e, height, speed):
        impact = np.sqrt(speed**2 + 2 * g * height)
        t = 2 - (speed + impact) / g
        return [e * impact * t - g * t**2 / 2, e * impact - g * t]

    expected = [np.imag(exact(*(2, 0.75, 1, 0) + 1e-30j * row)) * 1e30 for row in np.eye(4)]
    assert_allclose(found, np.transpose(expected), atol=1e-8)


def test_a_neuron_fires_many_times():
    jumps = [(lambda t, y, rate, top: y[0] - top, lambda t, y, rate, top: [0])]
    found = slopes(lambda t, y, rate, top: [rate], 10.25, [0], 2.0, 1.0, jumps=jumps)
    assert_allclose(found, [[10.25, -20, 1]], rtol=1e-8)


def test_a_switch_at_the_time_of_a_jump():
    jumps = [(1.0, lambda t, y, stop: y + 1)]
    found = slopes(lambda t, y, stop: [1.0 * (t < stop)], 2, [0], 1.0, jumps=jumps)
    assert_allclose(found, [[1, 1]], atol=1e-8)


def test_an_action_may_not_write_to_a_parameter():
    def double(t, y, p):
        p[0] *= 2
        return y

    with pytest.raises(ValueError, match="to a parameter"):
        slopes(lambda t, y, p: -p[0] * y, 2, [1], [1.0], jumps=[(1.0, double)])
