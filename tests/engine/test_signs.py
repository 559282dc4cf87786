"""What cannot turn negative does not, and what can is not kept from it."""

import numpy as np
import pytest

import bplint

DEFAULTS = {"rtol": 1e-3, "atol": 1e-6}


@pytest.mark.parametrize("end", [1e12, 1e14, 1e18])
def test_robertson_far_below_atol(integrate, end):
    def fun(t, y):
        slow, medium, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [medium - slow, slow - medium - fast, fast]

    sol = integrate(fun, (0, end), [1, 0, 0], **DEFAULTS)
    assert sol.success
    assert sol.y.min() >= 0
    np.testing.assert_allclose(sol.y[:, -1], [0, 0, 1], atol=1e-6)
    np.testing.assert_allclose(sol.y.sum(axis=0), 1, rtol=0, atol=1e-12)


@pytest.mark.parametrize("atol", [1e-6, 1e-12, 1e-20])
def test_pyrolysis_at_any_atol(integrate, atol):
    """Enright's problem E5. Its products stay below 2e-10."""

    def fun(t, y):
        r = 7.89e-10 * y[0], 1.1e7 * y[0] * y[2], 1.13e9 * y[1] * y[2], 1.13e3 * y[3]
        return [-r[0] - r[1], r[0] - r[2], r[0] - r[1] - r[2] + r[3], r[1] - r[3]]

    sol = integrate(fun, (0, 1e13), [1.76e-3, 0, 0, 0], rtol=1e-3, atol=atol)
    assert sol.success
    assert sol.y.min() >= 0
    assert sol.y[:, -1].max() < max(atol, 1e-18)


def test_populations_that_dip_below_atol_recover(integrate):
    def fun(t, p):
        return [p[0] * (1 - 0.1 * p[1]), p[1] * (0.075 * p[0] - 1.5)]

    sol = integrate(fun, (0, 1500), [0.01, 0.01], **DEFAULTS)
    assert sol.success
    assert sol.y.min() > 0


def test_a_drug_washes_out_under_a_fractional_power(integrate):
    sol = integrate(lambda t, y: [-0.3 * y[0], y[0] ** 1.5], (0, 720), [4, 0], **DEFAULTS)
    assert sol.y[1, -1] == pytest.approx(8 / 0.45, rel=1e-3)


@pytest.mark.parametrize("rate", [1, 1e8])
@pytest.mark.parametrize("scale", [1, 1e-7, 1e-15])
def test_a_true_crossing_is_never_prevented(integrate, rate, scale):
    def fun(t, y):
        return [-scale, rate * (y[0] - y[1]), -rate * (y[2] - np.cos(t))]

    sol = integrate(fun, (0, 3), [scale, scale, 1], **DEFAULTS)
    assert sol.success
    assert sol.y[0, -1] == pytest.approx(-2 * scale, rel=1e-3, abs=0)
    assert sol.y[1, -1] == pytest.approx(scale * (-2 - np.expm1(-3 * rate) / rate), rel=0.05, abs=0)


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
def test_a_sampled_step_does_not_leap_the_pole_of_a_saturating_rate():
    def fun(t, y):
        supply, level = np.frombuffer(y.tobytes())
        return [-1.3 * supply, 1.3 * supply - 7.8e5 * level / (0.49 + level)]

    result = bplint.solve(fun, (0, 50), [1.9, 0])
    assert result.success
    assert abs(result.y[:, -1]).max() < 1e-5
