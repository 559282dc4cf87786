"""Stiff problems that are very fast, very long or very small."""

import numpy as np
import pytest
from scipy import special

import bplint

DAY = 86400.0
TIGHT = {"rtol": 1e-8, "atol": 1e-10}


@pytest.mark.parametrize("rate", [1e10, 1e13, 1e16])
@pytest.mark.parametrize("way", [1, -1])
def test_competing_reactions_faster_than_the_spacing_of_times(rate, way):
    """The share of the first product is log(1 + c) / c, whatever the rate."""

    def fun(t, y, c):
        first, second = way * rate * y[0], way * c * rate * y[0] ** 2
        return [-first - second, first, second]

    sol = bplint.solve(fun, (DAY, DAY + way), [1, 0, 0], args=(1.0,), sensitivity="args", **TIGHT)
    assert sol.success
    np.testing.assert_allclose(sol.y[:, -1], [0, np.log(2), 1 - np.log(2)], atol=1e-7)
    assert sol.dy_dargs[1, -1, 0] == pytest.approx(0.5 - np.log(2), abs=1e-6)


def test_a_fast_reaction_that_a_branch_turns_on(integrate):
    def fun(t, y):
        rate = 1e13 * y[0] ** 2 if t > DAY else 0
        return [-rate, rate - y[1]]

    sol = integrate(fun, (0, DAY + 1), [1, 0], **TIGHT)
    np.testing.assert_allclose(sol.y[:, -1], [0, np.exp(-1)], atol=1e-7)


def test_an_event_within_such_a_reaction(integrate):
    def fun(t, y):
        return [-1e12 * y[0] * y[1]] * 2

    sol = integrate(fun, (DAY, DAY + 1), [1, 3], events=lambda t, y: y[0] - 0.5, **TIGHT)
    np.testing.assert_allclose(sol.y[:, -1], [0, 2], atol=1e-7)
    np.testing.assert_allclose(sol.t_events[0], [DAY], rtol=1e-14)


def test_an_oscillation_too_fast_for_the_times_is_not_damped_away():
    sol = bplint.solve(lambda t, y: [1e12 * y[1], -1e12 * y[0]], (DAY, DAY + 1), [1, 0])
    assert not sol.success
    assert "spacing" in sol.message


def test_no_atol_turns_implicit_beside_a_component_at_zero():
    def fun(t, y):
        return [-1e6 * (y[0] - 2 - np.cos(t)), -y[0] * y[1]]

    sol = bplint.solve(fun, (0, 100), [1, 0], rtol=1e-6, atol=0, max_steps=500)
    np.testing.assert_allclose(sol.y[:, -1], [2 + np.cos(100), 0], rtol=1e-5)


def test_a_field_turns_negative_without_a_step_for_each_node():
    def rod(t, y):
        return 1e6 * np.diff(np.r_[-1, y, 0], 2)

    sol = bplint.solve(rod, (0, 3), np.zeros(999), t_eval=[3], max_steps=100)
    np.testing.assert_allclose(sol.y[:, -1], np.linspace(-1, 0, 1001)[1:-1], atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-9, "atol": 1e-24}])
def test_second_order_kinetics_beside_a_fast_equilibrium(options):
    """A share of 3/13 is in the form that dimerises. The slow term is lost in the first sum."""

    def fun(t, y):
        return [-2 * y[0] ** 2 - 1e10 * y[0] + 3e9 * y[1], 1e10 * y[0] - 3e9 * y[1], y[0] ** 2]

    sol = bplint.solve(fun, (0, 1e12), [1, 0, 0], max_steps=400, **options)
    assert sol.success
    np.testing.assert_allclose([1, 1, 2] @ sol.y, 1, rtol=3e-11)
    expected = 3 / 13 / (1 + 2e12 * (3 / 13) ** 2)
    assert sol.y[0, -1] == pytest.approx(expected, rel=1e-7 if options else 0.05, abs=0)


def test_binding_keeps_its_totals(integrate):
    def fun(t, y):
        rate = 1e10 * y[0] * y[1] - 1e9 * y[2]
        return [-rate, -rate, rate]

    sol = integrate(fun, (0, 1e12), [1, 2, 0], rtol=1e-3, atol=1e-6, max_steps=100)
    assert sol.success
    np.testing.assert_allclose(sol.y[:2, -1] + sol.y[2, -1], [1, 2], rtol=1e-13)


def test_a_dense_chain_of_fast_transitions_keeps_its_total():
    rates = np.random.default_rng(0).integers(1, 9, (45, 45)) * 2.0**30
    rates += rates.T
    rates -= np.diag(rates.sum(axis=0))
    sol = bplint.solve(lambda t, y: rates @ y, (0, 1e10), np.eye(45)[0], max_steps=100)
    np.testing.assert_allclose(sol.y[:, -1], 1 / 45, rtol=1e-10)


def test_the_slow_drift_of_a_fast_equilibrium_has_its_derivative():
    """Each of the first two is 1 / (2 + c t), with functions and a switch on the way."""

    def fun(t, y, c):
        fast = 1e10 * special.i0(t / 1e12) * (np.sinh(y[0]) - np.sinh(y[1]))
        slow = 2 * c * np.sqrt(y[1]) ** 4 / (1 + (t < 0))
        return [-fast, fast - slow]

    options = {"rtol": 1e-6, "atol": 1e-20, "max_steps": 400}
    sol = bplint.solve(fun, (0, 1e12), [0.5, 0.5], args=(1.0,), sensitivity="args", **options)
    assert sol.success
    np.testing.assert_allclose([sol.y[0, -1], sol.dy_dargs[0, -1, 0]], [1e-12, -1e-12], rtol=1e-4)
