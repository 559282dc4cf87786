"""`borel_sum` against closed forms, and its quadrature against the true Laplace integral."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bplint.summation import borel_sum

EULER = [(-1) ** k * math.factorial(k) for k in range(21)]
FACTORIALS = [math.factorial(k) for k in range(11)]


def exponential(order):
    return [1 / math.factorial(k) for k in range(order + 1)]


def logarithm(order):
    return [0] + [-((-1) ** k) / k for k in range(1, order + 1)]


def sine(order):
    return [k % 2 * (-1) ** (k // 2) / math.factorial(k) for k in range(order + 1)]


def stieltjes(order):
    """Diverges, with a branch point in the Borel plane. At 1 its sum is √π e erfc 1."""
    return [(-1) ** k * math.gamma(k + 0.5) / math.gamma(0.5) for k in range(order + 1)]


def euler_sum(t):
    return complex(mpmath.exp(1 / mpmath.mpc(t)) * mpmath.e1(1 / mpmath.mpc(t)) / t)


def test_eulers_series():
    assert borel_sum(EULER, 1) == pytest.approx(0.596347362323194, abs=1e-13)


@pytest.mark.parametrize("t", [1e-3, 0.3, 2, 0.5j, 1 - 1j, -0.05 + 0.1j])
def test_eulers_series_in_the_complex_plane(t):
    assert borel_sum(EULER, t) == pytest.approx(euler_sum(t), abs=1e-9)


@pytest.mark.parametrize(
    ("series", "pade", "t"),
    [
        (exponential(10), (4, 5), -3),
        (exponential(10), (2, 7), -1),
        (exponential(7), (3, 3), -1 + 1j),
        (logarithm(12), (5, 6), 2),
        (stieltjes(9), (4, 4), 0.4),
        ([(1 + 2j) ** k * u for k, u in enumerate(logarithm(8))], (3, 4), 0.3),
    ],
)
def test_against_the_laplace_integral_of_the_exact_approximant(series, pade, t):
    with mpmath.workdps(50):
        borel = [mpmath.mpmathify(u) / mpmath.factorial(k) for k, u in enumerate(series[1:])]
        p, q = mpmath.pade(borel, *pade)

        def integrand(x):
            return mpmath.polyval(p[::-1], t * x) / mpmath.polyval(q[::-1], t * x) * mpmath.exp(-x)

        exact = complex(series[0] + t * mpmath.quad(integrand, [0, 2, 10, 40, 150]))
    assert borel_sum(series, t, pade) == pytest.approx(exact, abs=1e-12)
    assert borel_sum(series, t, pade, n_nodes=20) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("order", [20, 30, 40])
@pytest.mark.parametrize(
    ("series", "t", "exact"),
    [
        (exponential, 3, math.exp(3)),
        (sine, math.pi, 0),
        (logarithm, 3, math.log(4)),
        (stieltjes, 1, math.sqrt(math.pi) * math.e * math.erfc(1)),
    ],
)
def test_long_series_stay_accurate(series, order, t, exact):
    assert borel_sum(series(order), t) == pytest.approx(exact, abs=1e-6)


def test_the_longest_series():
    assert borel_sum(sine(60), math.pi) == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_t_does_not_matter(unit):
    scaled = [u * unit**k for k, u in enumerate(logarithm(20))]
    assert borel_sum(scaled, 3 / unit) == pytest.approx(math.log(4), abs=1e-7)


def test_no_denominator_gives_the_partial_sum():
    assert borel_sum([1, 2, 3, 4], 10, pade=(2, 0), n_nodes=1) == 4321
    assert borel_sum([1, 2], 3) == 7


def test_polynomials_and_constants():
    assert borel_sum([1, 2, 3] + [0] * 8, 3) == pytest.approx(34, rel=1e-14)
    assert borel_sum([5] + [0] * 8, 3) == 5


def test_shapes_and_types():
    t = np.array([[0, 0.01, 1], [2, -0.5, -2]])
    total = borel_sum(exponential(20), t)
    assert total.dtype == float
    assert_allclose(total, np.exp(t), rtol=1e-10)
    assert_array_equal(total.ravel(), [borel_sum(exponential(20), one) for one in t.flat])
    assert isinstance(borel_sum(EULER, 1), float) and isinstance(borel_sum(EULER, 1j), complex)
    assert borel_sum(EULER, []).shape == (0,)


def test_a_far_pole_on_the_path_does_no_harm():
    # The Borel transform is 1 / (1 + ξ) + 1 / (1 - ξ / 200).
    series = [0] + [math.factorial(k) * ((-1) ** k + 200.0**-k) for k in range(4)]
    exact = euler_sum(1).real + float(200 * mpmath.exp(-200) * mpmath.ei(200))
    assert borel_sum(series, 1) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize(
    ("series", "t"),
    [
        pytest.param(FACTORIALS, 1, id="singular path"),
        pytest.param([1] * 13, 2, id="past a pole"),
        pytest.param(exponential(10), -30, id="too few terms"),
        pytest.param(EULER, 100, id="too few nodes"),
        pytest.param(EULER, 1e20, id="every node too far out"),
        pytest.param(EULER, 1e300, id="overflow"),
    ],
)
def test_a_sum_without_reliable_digits_warns(series, t):
    with pytest.warns(RuntimeWarning, match="not converged at 1 of 2 points"):
        borel_sum(series, [0.001, t])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], 1), "from 2 to 61 numbers, not 1"),
        (([1] * 62, 1), "not 62"),
        ((EULER, np.inf), "`t` must be finite, but holds inf"),
        ((EULER, None), "`t` must be"),
        ((EULER, 1, (4, 5)), r"add up to 19 .* not \(4, 5\)"),
        ((EULER, 1, (20, -1)), r"`pade\[1\]` .* not -1"),
        ((EULER, 1, 9), "pair .* not 9"),
        ((EULER, 1, None, 201), "from 1 to 200, not 201"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        borel_sum(*arguments)
