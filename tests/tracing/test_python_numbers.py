"""Python's numbers keep Python's arithmetic on a tape, and NumPy's keep NumPy's."""

import math

import numpy as np
import pytest
from scipy import special

import bplint


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda t, x: (t > 1) + (t > 2), 17),
        (lambda t, x: (t > 1) - (t > 2), 1),
        (lambda t, x: (t % 2 < 1) + True, 15),
        (lambda t, x: [1, 3][t > 4], 22),
        (lambda t, x: (abs(t - 5) < 1) + (max(t, 3) > 4), 8),
        (lambda t, x: (float(x) > 1) + (math.sqrt(x + 1) > 2), 16),
        (lambda t, x: (x.item() > 1) + (-t < -2), 17),
        (lambda t, x: (x > 1) + (t > 2), 9),
        (lambda t, x: (np.float64(t) > 1) + (t > 2), 9),
        (lambda t, x: (np.asarray(t) > 1) + (t > 2), 9),
    ],
)
def test_sums_of_comparisons(rate, integral):
    """The time is a Python float, and x is the same number as one of NumPy's."""
    y = bplint.odeint(lambda y, t: [1, rate(t, y[0])], [0, 0], [0, 10])
    assert y[-1, 1] == pytest.approx(integral, abs=1e-9)


def test_a_division_by_zero_that_is_caught():
    def fun(y, t):
        try:
            return math.sin(t) / t
        except ZeroDivisionError:
            return 1.0

    assert bplint.odeint(fun, 0, [0, 3])[-1, 0] == pytest.approx(special.sici(3)[0], abs=1e-7)


@pytest.mark.parametrize(("function", "y"), [(special.xlogy, 2.0), (special.xlog1py, 1.0)])
def test_a_factor_of_zero_keeps_its_derivative(function, y):
    def fun(t, u, p):
        return [function(p * u[0], y)]

    sol = bplint.solve(fun, (0, 1), [1], args=(0.0,), sensitivity="args")
    assert sol.dy_dargs[0, -1, 0] == pytest.approx(np.log(2))


def test_a_hypergeometric_series_that_ends():
    """2F1(-1, 2; -2; t) is 1 + t, though the functions of higher parameters are infinite."""
    sol = bplint.solve(lambda t, y: [special.hyp2f1(-1, 2, -2, y[0])], (0, 0.5), [0], rtol=1e-9)
    assert sol.y[0, -1] == pytest.approx(np.expm1(0.5))


@pytest.mark.parametrize(("kind", "count"), [(float, 2), (np.float64, 1)])
def test_parameters_keep_their_kind(kind, count):
    def fun(t, y, a, pair):
        return [a * ((a > 1) + (pair[0] > 1))]

    args = [(kind(a), [kind(a), kind(1)]) for a in (2, 3)]
    sol = bplint.solve_ensemble(fun, (0, 1), [0], args)
    np.testing.assert_allclose(sol.y.ravel(), [2 * count, 3 * count])
