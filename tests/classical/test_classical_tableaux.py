"""Order conditions of the coefficients, and the orders that the solvers show."""

import itertools
import math
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bplint import BDF4, ETDRK4, GAU, RKF45
from bplint._classical import rkf45
from bplint._classical.bdf4 import RADAU
from bplint._classical.gau import GAUSS


@cache
def trees(order):
    """Return the rooted trees with `order` vertices, each a sorted tuple of its subtrees."""
    if order == 1:
        return {()}
    return {
        tuple(sorted((*trunk, branch)))
        for size in range(1, order)
        for trunk, branch in itertools.product(trees(order - size), trees(size))
    }


def vertices(tree):
    return 1 + sum(map(vertices, tree))


def density(tree):
    return vertices(tree) * math.prod(map(density, tree))


def stage_weights(a, tree):
    return math.prod((a @ stage_weights(a, branch) for branch in tree), start=a[0] * 0 + 1)


def residuals(a, b, order, theta=1):
    return [b @ stage_weights(a, tree) * density(tree) - theta**order for tree in trees(order)]


def exact(array):
    fractions = np.vectorize(lambda x: Fraction(x).limit_denominator(10**6), otypes=[object])(array)
    assert np.array_equal(fractions.astype(float), array)
    return fractions


def test_the_trees_are_all_there():
    assert [len(trees(k)) for k in range(1, 11)] == [1, 1, 2, 4, 9, 20, 48, 115, 286, 719]


@pytest.mark.parametrize(
    ("weights", "order", "theta"),
    [(rkf45.FIFTH_ORDER, 5, 1), (rkf45.FOURTH_ORDER, 4, 1), (rkf45.MIDPOINT, 4, Fraction(1, 2))],
)
def test_fehlberg_order_conditions_hold_exactly(weights, order, theta):
    a, b = exact(rkf45.A), exact(weights)
    assert list(a.sum(axis=1)) == list(exact(rkf45.C))
    for k in range(1, order + 1):
        assert not any(residuals(a, b, k, theta))
    assert any(residuals(a, b, order + 1, theta))


@pytest.mark.parametrize(
    ("tableau", "order", "node_polynomial"),
    [
        (GAUSS, 10, lambda x: mpmath.legendre(5, 2 * x - 1)),
        (RADAU, 5, lambda x: mpmath.legendre(3, 2 * x - 1) - mpmath.legendre(2, 2 * x - 1)),
    ],
)
def test_collocation_tableaux_round_ones_of_full_order(tableau, order, node_polynomial):
    with mpmath.workdps(40):
        c = [mpmath.findroot(node_polynomial, (x, x + 1e-6)) for x in tableau.c]
        powers = range(len(c))
        integrals = mpmath.matrix(
            [[x ** (k + 1) / (k + 1) for k in powers] for x in [*c, c[0] ** 0]]
        )
        vandermonde = mpmath.matrix([[x**k for k in powers] for x in c])
        rows = np.array((integrals * vandermonde**-1).tolist())
        a, b = rows[:-1], rows[-1]
        for k in range(1, order + 1):
            assert max(map(abs, residuals(a, b, k))) < 1e-30
    np.testing.assert_allclose(tableau.a, a.astype(float), rtol=0, atol=5e-16)
    np.testing.assert_allclose(tableau.b, b.astype(float), rtol=0, atol=5e-16)
    np.testing.assert_allclose(tableau.end @ tableau.a, b.astype(float), rtol=0, atol=2e-15)


def spiral(t, y):
    return 2j * y + np.cos(t) * y**2 * np.exp(-2j * t)


def spiral_solution(t):
    return np.exp(2j * t) / (3 - np.sin(t))


@pytest.mark.parametrize(
    ("method", "order", "counts", "options"),
    [
        (RKF45, 5, (64, 128, 256), {}),
        (GAU, 10, (6, 8, 12, 16), {}),
        (BDF4, 4, (256, 512, 1024), {}),
        (ETDRK4, 4, (64, 128, 256), {"linear": 2j}),
        (ETDRK4, 4, (64, 128, 256), {"linear": -1}),
    ],
)
def test_fitted_order(method, order, counts, options):
    errors = []
    for count in counts:
        h = 4 / count
        result = solve_ivp(
            spiral, (0, 4), [1 / 3 + 0j], method, first_step=h, max_step=h, atol=1, **options
        )
        assert result.t.size - 1 in (count, count + 1)
        errors.append(np.abs(result.y[0] - spiral_solution(result.t)).max())
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(order, abs=0.3)


def test_bdf4_is_exact_for_a_quartic_on_an_uneven_grid():
    solver = BDF4(lambda t, y: 4 * t**3, 1, [1], 3, atol=1)
    for limit in itertools.cycle([0.02, 0.05, 0.03, 0.08, 0.04]):
        solver.max_step = limit
        solver.step()
        assert solver.y[0] == pytest.approx(solver.t**4, rel=1e-13)
        if solver.status != "running":
            break


@pytest.mark.parametrize("rtol", [1e-3, 1e3])
def test_gau_with_a_fixed_step_conserves_quadratic_invariants(rtol):
    inertia = np.array([2, 1, 2 / 3])
    result = solve_ivp(
        lambda t, m: np.cross(m, m / inertia),
        (0, 150),
        [np.cos(1.1), 0, np.sin(1.1)],
        GAU,
        first_step=0.75,
        max_step=0.75,
        rtol=rtol,
    )
    assert result.t.size == 201
    assert np.ptp((result.y**2).sum(axis=0)) < 2e-14
    assert np.ptp(1 / inertia @ result.y**2) < 2e-14
