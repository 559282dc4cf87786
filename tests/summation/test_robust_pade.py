"""Padé coefficients against mpmath, and the cases of Gonnet, Güttel and Trefethen (2013)."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bplint._kernel.summation.pade import borel_approximant, clear_paths
from bplint.summation import robust_pade


def exact_pade(series, m, n):
    with mpmath.workdps(60):
        p, q = mpmath.pade([mpmath.mpmathify(term) for term in series], m, n)
    return np.array(p, complex), np.array(q, complex)


def degrees(series, m, n, **options):
    p, q = robust_pade(series, m, n, **options)
    return p.degree(), q.degree()


def tan_of_fourth_power(count):
    series = np.zeros(count)
    for j in range(1, (count + 3) // 8 + 1):
        series[8 * j - 4] = abs(4**j * (4**j - 1) * mpmath.bernoulli(2 * j)) / math.factorial(2 * j)
    return series


@pytest.mark.parametrize(("m", "n"), [(0, 3), (3, 1), (2, 3), (4, 4)])
@pytest.mark.parametrize("rate", [1, -2, 1 + 2j])
def test_coefficients_for_the_exponential(m, n, rate):
    series = [rate**k / math.factorial(k) for k in range(m + n + 1)]
    p, q = robust_pade(series, m, n)
    exact_p, exact_q = exact_pade(series, m, n)
    assert_allclose(p.coef, exact_p, rtol=1e-11)
    assert_allclose(q.coef, exact_q, rtol=1e-11)
    assert np.iscomplexobj(q.coef) == isinstance(rate, complex)


@pytest.mark.parametrize("seed", range(5))
def test_coefficients_for_a_random_complex_series(seed):
    series = np.random.default_rng(seed).normal(size=(12, 2)) @ [1, 1j]
    for found, exact in zip(robust_pade(series, 5, 6), exact_pade(series, 5, 6), strict=True):
        assert_allclose(found.coef, exact, rtol=1e-11)


@pytest.mark.parametrize(
    ("series", "asked", "published"),
    [
        (tan_of_fourth_power(41), (20, 20), (20, 16)),
        (tan_of_fourth_power(201), (100, 100), (36, 32)),
        ([math.log(1.2)] + [-1 / (k * 1.2**k) for k in range(1, 41)], (20, 20), (10, 10)),
        ([k in (0, 1, 8, 20, 30) for k in range(31)], (14, 9), (8, 0)),
        ([1, 0, 1], (1, 1), (0, 0)),
    ],
)
def test_published_types(series, asked, published):
    assert degrees(series, *asked) == published


def test_a_rational_function_keeps_its_own_type():
    series = [-1] + [0 if k % 5 else -2 * (-1) ** (k // 5) for k in range(1, 41)]
    assert {degrees(series, m, n) for m in range(5, 21) for n in range(5, 21)} == {(5, 5)}
    p, q = robust_pade(series, 17, 12)
    assert p(0.7) / q(0.7) == pytest.approx((0.7**5 - 1) / (0.7**5 + 1), rel=1e-14)


@pytest.mark.parametrize("seed", range(5))
def test_noise_below_the_tolerance_adds_no_poles(seed):
    series = 1 + 1e-6 * np.random.default_rng(seed).normal(size=21)
    assert degrees(series, 10, 10, tol=1e-5) == (0, 1)
    assert degrees(series, 10, 10) == (10, 10)


def test_zero_series_and_exact_numbers():
    p, q = robust_pade([0, 0, 0], 1, 1)
    assert (p(3), q(3)) == (0, 1)
    p, q = robust_pade([Fraction(1, 2**k) for k in range(5)], 2, 2)
    assert_allclose(q.coef, [1, -0.5], rtol=1e-14)


@pytest.mark.parametrize("scale", [1e-20, 1e-3, 1, -7, 2j, 1e6, 1e20])
@pytest.mark.parametrize(("order", "degree"), [(4, 2), (10, 5), (10, 8), (13, 6)])
def test_the_solvers_approximant_in_any_unit_of_time(scale, order, degree):
    terms = [scale**k / math.factorial(k) for k in range(1, order + 1)]
    with mpmath.workdps(60):
        borel = [1 / (mpmath.factorial(k) * mpmath.factorial(k + 1)) for k in range(order)]
    exact_p, exact_q = exact_pade(borel, order - 1 - degree, degree)
    p, q = borel_approximant(terms, degree, 0)
    powers = scale ** np.arange(order + 1.0)
    assert_allclose(p[: order - degree], exact_p * powers[1 : order - degree + 1], rtol=1e-9)
    assert_allclose(q, exact_q * powers[: degree + 1], rtol=1e-9)


def test_the_approximant_printed_in_the_paper():
    p, q = borel_approximant([1, 1 / 2, 1 / 6, 1 / 24], 2, 0)
    assert_allclose(48 * p, [48, 14, 0, 0], atol=1e-12)
    assert_allclose(48 * q, [48, -10, 1], atol=1e-12)


def test_a_pole_on_the_path_lowers_the_degree():
    # The Borel transform is 1 / (1 - ξ).
    terms = [math.factorial(k) for k in range(4)]
    assert_allclose(borel_approximant(terms, 1, 0.5)[1], [1, -1], atol=1e-14)
    assert_allclose(borel_approximant(terms, 1, 2)[1], [1, 0])


@pytest.mark.parametrize("direction", [1, -1, 1j, np.exp(2j)])
@pytest.mark.parametrize("radius", [1e-6, 0.03, 0.5, 0.97])
def test_roots_near_the_path_are_found(direction, radius):
    def clear(*roots):
        q = np.poly(1 / (radius * direction * np.array(roots)))
        return clear_paths(q, [direction])[0]

    near, far = np.exp(0.03j), np.exp(0.7j)
    assert not (clear(1) or clear(1, 1) or clear(near) or clear(near, 1 / near, -1))
    assert clear(-1) and clear(far) and clear(far, 1 / far) and clear(2 / radius)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], 1, 1), "needs 3 coefficients, not 2"),
        (([1, np.nan, 1], 1, 1), "must be finite, but holds nan"),
        (([[1, 2]], 0, 1), r"shape \(1, 2\)"),
        ((["a", "b"], 0, 1), "real or complex numbers"),
        (([10**400, 1], 0, 1), "range of a float"),
        (([1, 2], -1, 1), "`m` .* from 0 to 500, not -1"),
        (([1, 2], 0, 501), "`n` .* not 501"),
        (([1, 2], 0, 1, -1), "`tol` .* not -1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        robust_pade(*arguments)


@pytest.mark.parametrize("rate", [1e-12, 1e-2, 1e2, 1e8])
def test_the_unit_of_the_variable_does_not_matter(rate):
    k = np.arange(1, 11)
    p, q = robust_pade([0, *-((-rate) ** k) / k], 5, 5)
    assert p(0.5 / rate) / q(0.5 / rate) == pytest.approx(np.log(1.5), abs=1e-9)


def test_a_tail_of_noise_is_not_magnified():
    noise = 1e-16 * np.random.default_rng(0).normal(size=21)
    p, q = robust_pade(0.01 ** np.arange(21) + noise, 10, 10)
    assert (p.degree(), q.degree()) == (0, 1)
