"""Stiff problems that are very fast, very long or very small."""

import numpy as np
import pytest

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
