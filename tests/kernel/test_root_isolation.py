"""The sign changes of a polynomial on [0, 1], against roots that are known beforehand."""

import mpmath
import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.polynomial import polyfromroots

from bplint._kernel.limiters.roots import find_sign_changes, find_turning_points


def chebyshev(degree):
    """T_n(2x - 1) in powers of x. The coefficients are whole numbers, so they are exact."""
    return Chebyshev.basis(degree, domain=[0, 1]).convert(kind=Polynomial).coef


@pytest.mark.parametrize("degree", range(1, 11))
def test_roots_and_extrema_of_chebyshev_polynomials(degree):
    roots = (1 - np.cos((np.arange(degree) + 0.5) * np.pi / degree)) / 2
    extrema = (1 - np.cos(np.arange(1, degree) * np.pi / degree)) / 2
    assert find_sign_changes(chebyshev(degree)) == pytest.approx(roots, abs=1e-10)
    assert find_turning_points(chebyshev(degree)) == pytest.approx(extrema, abs=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_random_polynomials_against_mpmath(seed):
    rng = np.random.default_rng(seed)
    planted = polyfromroots(rng.uniform(-0.2, 1.2, rng.integers(1, 5)))
    p = np.convolve(planted, rng.normal(size=rng.integers(1, 8)))
    with mpmath.workdps(30):
        companion = mpmath.matrix(np.eye(len(p) - 1, k=-1))
        for k, coefficient in enumerate(p[:-1]):
            companion[k, len(p) - 2] = -mpmath.mpf(coefficient) / p[-1]
        roots = [complex(z) for z in mpmath.eig(companion)[0]]
    expected = sorted(z.real for z in roots if abs(z.imag) < 1e-20 and 0 < z.real < 1)
    assert find_sign_changes(p) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("gap", [2.0**-5, 2.0**-12, 2.0**-20])
def test_two_close_roots_are_told_apart(gap):
    roots = [0.3, 0.3 + gap]
    assert find_sign_changes(polyfromroots(roots)) == pytest.approx(roots, abs=1e-3 * gap)


def test_a_near_miss_is_no_root():
    assert find_sign_changes([0.09 + 1e-12, -0.6, 1]) == []


def test_a_double_root_is_no_sign_change_and_a_triple_root_is_one():
    assert find_sign_changes(polyfromroots([0.5, 0.5])) == []
    assert find_sign_changes(polyfromroots([0.375] * 3)) == pytest.approx([0.375], abs=1e-5)


def test_a_root_where_the_interval_is_halved_counts_once():
    roots = [0.25, 0.5, 0.75]
    assert find_sign_changes(polyfromroots(roots)) == pytest.approx(roots, abs=1e-14)


def test_zero_counts_as_positive_at_both_ends():
    assert find_sign_changes([0, 1]) == find_sign_changes([1, -1]) == []
    assert find_sign_changes([0, -1]) == pytest.approx([0], abs=1e-16)
    assert find_sign_changes([-1, 1]) == pytest.approx([1], abs=1e-15)


@pytest.mark.parametrize("scale", [1e-200, 1, -1e200])
def test_a_small_root_keeps_its_relative_accuracy_at_any_scale(scale):
    found = find_sign_changes(scale * polyfromroots([1e-9, 2]))
    assert found == pytest.approx([1e-9], rel=1e-7, abs=0)


@pytest.mark.parametrize("limit", range(5))
def test_the_limit_keeps_the_first_roots(limit):
    roots = [0.1, 0.4, 0.9]
    assert find_sign_changes(polyfromroots(roots), limit) == pytest.approx(roots[:limit])


def test_low_and_high_degrees():
    assert find_sign_changes([0]) == find_sign_changes([-2, 0, 0]) == []
    assert find_turning_points([3]) == find_turning_points([-1, 2]) == []
    assert find_sign_changes([-1, 4, 0, 0]) == [0.25]
    assert find_sign_changes([-0.5, *[0] * 62, 1]) == pytest.approx([0.5 ** (1 / 63)], rel=1e-14)


def test_rounding_noise_gives_no_more_roots_than_the_degree():
    found = find_sign_changes(polyfromroots([0.7] * 41))
    assert len(found) <= 41
    assert found == sorted(found)


@pytest.mark.parametrize("count", [0, 65])
@pytest.mark.parametrize("find", [find_sign_changes, find_turning_points])
def test_a_wrong_number_of_coefficients_is_refused(find, count):
    with pytest.raises(ValueError, match=f"not {count}"):
        find(np.ones(count))


@pytest.mark.parametrize("limit", [-1, 65])
def test_a_wrong_limit_is_refused(limit):
    with pytest.raises(ValueError, match="limit"):
        find_sign_changes([1, -2], limit)
