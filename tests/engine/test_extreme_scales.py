"""Stiff problems that are very fast, very long or very small."""

import numpy as np

import bplint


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
