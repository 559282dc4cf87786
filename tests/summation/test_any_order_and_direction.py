"""`borel_sum` with `gevrey` and `direction`, and `gevrey_order`, against mpmath."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gamma

from bplint.summation import borel_sum, gevrey_order, taylor_coefficients

K = np.arange(31)
FACTORIALS = gamma(K + 1)


def along(angle, function, breaks=(0, 1, 5, 20, 150)):
    """∫ function(ξ) exp(-ξ) dξ along a ray, in 25 digits."""
    with mpmath.workdps(25):
        turn = mpmath.expj(angle)
        return complex(
            turn * mpmath.quad(lambda r: function(r * turn) * mpmath.exp(-r * turn), breaks)
        )


def perturbation_series(power, count):
    """Of the lowest level of (p² + x²)/2 + g x^(2 power), by Bender and Wu's recurrence."""
    # The state is exp(-x²/2) Σ g^k Σ waves[k][j] x^(2j).
    waves, energies = [{0: Fraction(1)}], [Fraction(1, 2)]
    for k in range(1, count):
        wave = {}
        for j in range(power * k, 0, -1):
            shifts = sum(energies[i] * waves[k - i].get(j, 0) for i in range(1, k))
            curvature = (j + 1) * (2 * j + 1) * wave.get(j + 1, 0)
            wave[j] = Fraction(curvature - waves[-1].get(j - power, 0) + shifts) / (2 * j)
        waves.append(wave)
        energies.append(-wave[1])
    return energies


def lowest_level(power, coupling, size=120):
    raising = np.diag(np.sqrt(np.arange(1, size + 2 * power)), -1)
    potential = np.linalg.matrix_power((raising + raising.T) / math.sqrt(2), 2 * power)
    return np.linalg.eigvalsh(np.diag(np.arange(size) + 0.5) + coupling * potential[:size, :size])[
        0
    ]


@pytest.mark.parametrize(
    ("power", "coupling", "error"),
    [(2, 0.1, 1e-10), (2, 1, 1e-4), (3, 0.01, 1e-8), (3, 0.1, 1e-4)],
)
def test_ground_states_of_the_quartic_and_sextic_oscillators(power, coupling, error):
    series = perturbation_series(power, 25)
    assert series[:3] == {2: [1 / 2, 3 / 4, -21 / 8], 3: [1 / 2, 15 / 8, -3495 / 64]}[power]
    assert gevrey_order(series) == pytest.approx(power - 1, abs=0.02)
    energy = borel_sum(series, coupling, gevrey="auto")
    assert energy == pytest.approx(lowest_level(power, coupling), abs=error)


@pytest.mark.parametrize("order", [0.3, 0.5, 1.5, 2, 3])
@pytest.mark.parametrize("t", [0.05, 0.04 + 0.03j])
def test_any_order(order, t):
    series = (-1.0) ** K[:21] * gamma(1 + order * K[:21])
    exact = along(0, lambda xi: 1 / (1 + t * xi**order))
    assert borel_sum(series, t, gevrey=order) == pytest.approx(exact, abs=1e-12)
    assert borel_sum(series, t, gevrey="auto") == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize(("order", "direction"), [(0.5, 0), (1, -1), (1.5, 0.3), (2.5, -0.2)])
def test_the_integral_of_the_exact_approximant(order, direction):
    series, t = [(-1) ** k * math.gamma(order * k + 0.7) for k in range(10)], 0.2
    with mpmath.workdps(40):
        borel = [u / mpmath.gamma(1 + order * k) for k, u in enumerate(series[1:])]
        p, q = mpmath.pade(borel, 4, 4)

    def approximant(xi):
        z = t * xi**order
        return sum(a * z**k for k, a in enumerate(p)) / sum(b * z**k for k, b in enumerate(q))

    exact = series[0] + t * along(direction, approximant)
    total = borel_sum(series, t, gevrey=order, direction=direction)
    assert total == pytest.approx(exact, abs=1e-11)


@pytest.mark.parametrize("direction", [1e-4, 0.6, 1.57])
def test_lateral_sums_are_the_same_along_every_ray_on_one_side(direction):
    upper = complex(5 * mpmath.exp(-5) * (mpmath.ei(5) + 1j * mpmath.pi))
    for angle, exact in (direction, upper), (-direction, upper.conjugate()), ("auto", upper.real):
        assert borel_sum(FACTORIALS[:16], 0.2, direction=angle) == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize("b", [0.5, 1.5, 2.5, 3, 4.5])
def test_the_mean_across_a_branch_cut_or_a_multiple_pole(b):
    upper = along(0.7, lambda xi: xi ** (b - 1) / (1 - 0.2 * xi))
    for count in 16, 21, 26, 31, 41, 61:
        series = gamma(np.arange(count) + b)
        assert borel_sum(series, 0.2, direction=0.6) == pytest.approx(upper, rel=1e-6)
        assert borel_sum(series, 0.2, direction="auto") == pytest.approx(upper.real, rel=1e-6)


def test_a_pole_on_the_path_at_order_two():
    upper = along(0.5, lambda xi: 1 / (1 - 0.1 * xi**2))
    series = gamma(2 * K[:16] + 1)
    assert borel_sum(series, 0.1, gevrey=2, direction=0.5) == pytest.approx(upper, abs=1e-12)
    total = borel_sum(series, 0.1, gevrey="auto", direction="auto")
    assert total == pytest.approx(upper.real, abs=1e-12)


@pytest.mark.parametrize("angle", [0.3, 0.01])
@pytest.mark.parametrize("real_pole", [0, 1])
def test_no_pole_is_crossed(angle, real_pole):
    def transform(z):
        pair = 1 / (1 - z * mpmath.expj(angle)) + 1 / (1 - z * mpmath.expj(-angle))
        return pair + real_pole / (1 - z / 2)

    series = [0, *(FACTORIALS * (2 * np.cos(angle * K) + real_pole / 2.0**K))[:14]]
    breaks = [0, 1, 1.8, 1.98, 2, 2.02, 2.2, 3, 3.8, 3.98, 4, 4.02, 4.2, 6, 20, 80]
    exact = along(angle / 2, lambda xi: transform(xi / 2), breaks).real / 2
    assert borel_sum(series, 0.5, direction="auto") == pytest.approx(exact, rel=1e-6)


def test_a_large_t_needs_no_more_nodes():
    exact = float(mpmath.exp(1e-4) * mpmath.e1(1e-4) / 1e4)
    total = borel_sum((-1) ** K * FACTORIALS, 1e4, direction="auto")
    assert total == pytest.approx(exact, rel=1e-9)


def test_convergent_series_are_continued_at_order_zero():
    logarithm = [0, *(-((-1.0) ** K[1:]) / K[1:])]
    assert borel_sum(logarithm, 3, gevrey="auto") == pytest.approx(math.log(4), abs=1e-7)
    assert borel_sum(1 / FACTORIALS, 2, gevrey="auto") == pytest.approx(math.exp(2), abs=1e-10)
    assert borel_sum([1, 2, 3] + [0] * 8, 3, gevrey="auto") == pytest.approx(34)
    assert borel_sum([5] + [0] * 8, 3, gevrey=2) == 5


def test_shapes_and_types_along_rays():
    t = np.array([[0, 0.1], [-0.2, 0.3]])
    total = borel_sum(FACTORIALS, t, direction="auto")
    assert total.dtype == float and total[0, 0] == 1
    assert_array_equal(total.ravel(), [borel_sum(FACTORIALS, x, direction="auto") for x in t.flat])
    assert borel_sum(FACTORIALS, t, direction=0.1).dtype == complex
    assert borel_sum(FACTORIALS, [], gevrey=2).shape == (0,)
    assert borel_sum([1, 2, 3, 4], 10, pade=(2, 0), gevrey=2) == 4321
    assert borel_sum(FACTORIALS, -0.2, gevrey=1.0, direction=0.0) == borel_sum(FACTORIALS, -0.2)


@pytest.mark.parametrize(
    ("series", "t", "options"),
    [
        pytest.param(gamma(2 * K + 1), 0.3, {"gevrey": 2}, id="pole on the given ray"),
        pytest.param(FACTORIALS, 0.5 * np.exp(-0.4j), {"direction": 0.4}, id="on a turned ray"),
        pytest.param((-1) ** K * gamma(3 * K + 1), 1, {"gevrey": 0.5}, id="order too low"),
        pytest.param((-1) ** K[:7] * gamma(2 * K[:7] + 0.5), 50, {"gevrey": 2}, id="too few terms"),
        pytest.param(1 / FACTORIALS, 1e300, {"direction": "auto"}, id="overflow"),
    ],
)
def test_a_doubtful_sum_warns(series, t, options):
    with pytest.warns(RuntimeWarning, match="not converged at 1 of 2 points"):
        borel_sum(series, [1e-9, t], **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gevrey": -1}, "at least 0, not -1"),
        ({"gevrey": "guess"}, "not 'guess'"),
        ({"gevrey": math.nan}, "`gevrey` must be a real number"),
        ({"gevrey": 10}, "Give at most 19"),
        ({"direction": math.pi / 2}, "strictly between .* not 1.57"),
        ({"direction": "up"}, "not 'up'"),
        ({"direction": 1j}, "`direction` must be a real number"),
    ],
)
def test_bad_orders_and_directions(options, message):
    with pytest.raises(ValueError, match=message):
        borel_sum(FACTORIALS, 0.1, **options)


@pytest.mark.parametrize(
    "factors",
    [
        pytest.param((-3.0) ** K * (K + 1) ** 1.5, id="a power of k"),
        pytest.param(K % 2 * 2.0**K, id="odd powers"),
        pytest.param(K % 3 == 0, id="every third power"),
        pytest.param(np.cos(K * np.pi / 2), id="zeros but for rounding"),
        pytest.param(np.cos(K + 0.3), id="a pair of singularities"),
        pytest.param(2 + (-1.0) ** K, id="two of unequal strength"),
        pytest.param((1 + 2j) ** K + (2 - 1j) ** K, id="complex"),
        pytest.param(np.random.default_rng(0).choice([-1, 1], 31) * 1e-5**K, id="random signs"),
    ],
)
def test_orders_of_growth(factors):
    orders = [-1, 0, 0.5, 1, 2]
    assert_allclose([gevrey_order(factors * FACTORIALS**p) for p in orders], orders, atol=0.02)


def test_the_order_of_the_solution_of_an_equation():
    assert gevrey_order(taylor_coefficients(lambda t, y: 1 + y * y, 0, [0], 30)) == pytest.approx(
        0, abs=0.01
    )
    circle = taylor_coefficients(lambda t, y: [y[1], -y[0]], 0, [0, 1], 20)
    assert gevrey_order(circle) == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ([1, 1, 2, 6], "at least 5 .* not 3"),
        ([0] * 20, "not 0"),
        ([1] * 9 + [math.inf], "must be finite"),
        (np.ones((9, 2, 2)), "shape"),
    ],
)
def test_series_without_an_order(series, message):
    with pytest.raises(ValueError, match=message):
        gevrey_order(series)
