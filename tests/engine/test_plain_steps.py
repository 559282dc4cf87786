"""Where no other method makes progress, RK45 does, unless there is no solution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import bplint

DRIVERS = pytest.mark.parametrize("driver", [solve_ivp, bplint.solve])


def settled(blocks):
    signals = np.zeros(2)
    for _ in range(4):
        before, signals = signals, np.array(blocks(signals))
        if (signals == before).all():
            break
    return signals[1]


def square(x):
    return settled(lambda outer: [x, settled(lambda inner: [outer[0], inner[0] * inner[0]])])


@DRIVERS
def test_loops_that_run_until_equal_leave_rest_and_keep_their_tape(driver):
    def fun(t, y):
        return [y[1] - y[0], -square(t) - 2 * y[1], 1e3 * (2 < t < 2.001)]

    method = bplint.BorelPadeLaplace
    result = driver(fun, (0, 3), [0, 0, 0], method=method, rtol=1e-8, atol=1e-10)
    assert result.success
    assert_allclose(result.y[1:, -1], [np.exp(-6) / 4 - 3.25, 1], rtol=1e-7)


def test_a_bed_of_roots_at_zero_keeps_its_mass():
    n = 10

    def bed(t, y):
        uptake = 4 * np.maximum(y[:n], 0) ** 0.3 - y[n:-1]
        return np.r_[-n * np.diff(y[:n], prepend=1.0) - uptake, uptake, n * y[n - 1]]

    with pytest.warns(bplint.TracingWarning, match="RK45 takes over"):
        result = bplint.solve(bed, (0, 0.5), np.zeros(2 * n + 1), dense_output=True)
    assert result.success
    assert_allclose(result.sol([0.25, 0.5]).sum(0), [2.5, 5])
    assert result.stats.sampled_steps == result.stats.steps_by_method["RK45"]


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
def test_a_stall_names_the_component():
    def fun(t, y):
        return [-y[0], 1, 1e6 * np.sin(1e15 * y[1])]

    result = bplint.solve(fun, (0, 1), [1, 0, 0], atol=1e-7)
    assert not result.success
    assert "stalled" in result.message and "y[2]" in result.message


def test_a_table_at_rest_in_a_loop_that_runs_until_equal_stays_traced():
    times = np.linspace(0, 10, 100)
    values = np.sin(times)

    def fun(t, y):
        k = np.clip(np.searchsorted(times, t), 1, 99)
        share = (t - times[k - 1]) / (times[k] - times[k - 1])
        given = values[k - 1] + share * (values[k] - values[k - 1])
        return [settled(lambda signals: [given, signals[0] - y[0]])]

    result = bplint.solve(fun, (0, 10), [0])
    assert result.y[0, -1] == pytest.approx((np.sin(10) - np.cos(10)) / 2, abs=1e-3)


def test_a_power_of_an_absent_species_does_not_hide_stiffness():
    def fun(t, y):
        hill = y[0] * max(y[2], 0) ** 2.7
        return [-3e4 * y[0] - hill, hill + 67 * y[2] - 2400 * y[1], -67 * y[2], 3e4 * y[0]]

    result = bplint.solve(fun, (0, 900), [1, 0, 0, 0], rtol=1e-6, atol=1e-9, max_steps=500)
    assert result.success
    assert_allclose(result.y[:, -1], [0, 0, 0, 1], atol=1e-8)
