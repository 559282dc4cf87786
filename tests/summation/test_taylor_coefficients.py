"""`taylor_coefficients` against mpmath's series of known solutions."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bplint.summation import taylor_coefficients


def series_of(function, t0, order):
    with mpmath.workdps(40):
        return np.array(mpmath.taylor(function, t0, order), dtype=complex)


@pytest.mark.parametrize(
    ("fun", "t0", "solution"),
    [
        (lambda t, y: 1 + y * y, 0, mpmath.tan),
        (lambda t, y: y * math.cos(t), 1.5, lambda t: mpmath.exp(mpmath.sin(t))),
        (lambda t, y: np.exp(-y), 2, mpmath.log),
        (lambda t, y: 1 - y * abs(y), 0.5, mpmath.tanh),
        (lambda t, y: -y if t > 1e-4 else y, 0, mpmath.exp),
        (lambda t, y: 2j * t * y, -1, lambda t: mpmath.expj(t * t)),
    ],
)
def test_against_known_solutions(fun, t0, solution):
    exact = series_of(solution, t0, 20)
    y0 = exact[:1] if exact.imag.any() else exact[:1].real
    series = taylor_coefficients(fun, t0, y0, 20)
    assert series.shape == (21, 1) and series.dtype == y0.dtype
    assert_allclose(series[:, 0], exact, rtol=1e-11, atol=1e-25)


@pytest.mark.parametrize("order", [0, 1, 60])
def test_a_system_with_arguments(order):
    series = taylor_coefficients(lambda t, y, w: [w * y[1], -w * y[0]], 0, (0, 1), order, (3.0,))
    exact = [(3j) ** k / math.factorial(k) for k in range(order + 1)]
    assert_allclose(series[:, 1] + 1j * series[:, 0], exact, rtol=1e-13)


@pytest.mark.parametrize(
    ("fun", "y0"),
    [
        (lambda t, y: np.sqrt(y), [0]),
        (lambda t, y: y / t, [1]),
        (lambda t, y: [1 / float(t)], [1]),
        (lambda t, y: t**2.5 + y, [1]),
        (lambda t, y: np.exp(-1 / t**2) + y, [1]),
        (lambda t, y: 9.8 - y * abs(y), [0]),
        (lambda t, y: -y if t > 0 else y, [1]),
        (lambda t, y: [-y[0], abs(t)], [1e9, 0]),
        (lambda t, y: 1e100 * y, [1]),
    ],
)
def test_no_series(fun, y0):
    with pytest.raises(ValueError, match=r"no Taylor series at t0=0\.0"):
        taylor_coefficients(fun, 0, y0, 6)


def test_a_function_that_is_not_one_of_t_and_y():
    noise = np.random.default_rng(0)
    with pytest.raises(ValueError, match="cannot be traced"):
        taylor_coefficients(lambda t, y: y * noise.random(), 0, [1], 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((math.inf, [1], 5), "`t0` must be finite"),
        ((0, [math.nan], 5), "`y0` must be finite"),
        ((0, [[1]], 5), r"shape \(n,\)"),
        ((0, [], 5), "at least 1"),
        ((0, [1], 61), "from 0 to 60, not 61"),
        ((0, [1], 2.5), "integer"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        taylor_coefficients(lambda t, y: y, *arguments)
