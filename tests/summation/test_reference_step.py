"""The default step against the formulas of docs/method.rst, written out in NumPy and mpmath."""

import math

import mpmath
import numpy as np
import pytest
from numpy.polynomial.laguerre import laggauss
from numpy.polynomial.polynomial import polyroots, polyval

import bplint

NODES, WEIGHTS = laggauss(20)
RHO = 0.1
RTOL, ATOL = 1e-3, 1e-6  # the defaults
SHARES = np.array([0.1, 0.5, 0.9, 1])  # of a step, where it is compared
AGREEMENT = 1e-11


class Quadratic:
    """y' = c + A y + y * (M y), whose series takes one Cauchy product."""

    def __init__(self, c, a, m, y0, span):
        self.c, self.a, self.m, self.y0, self.span = *map(np.array, (c, a, m, y0)), span

    def __call__(self, t, y):
        return self.c + self.a @ y + y * (self.m @ y)

    def borel(self, y, h, order):
        """B_k = u_(k+1) / k!, a row each, with time in units of h."""
        u = [y]
        for k in range(order):
            product = sum(u[j] * (self.m @ u[k - j]) for j in range(k + 1))
            u.append(h * (self.c * (k == 0) + self.a @ u[k] + product) / (k + 1))
        return np.array([u[k + 1] / math.factorial(k) for k in range(order)])


def random_system(n, span):
    rng = np.random.default_rng(n)
    a, m = rng.normal(size=(2, n, n)) / math.sqrt(n)
    return Quadratic(np.zeros(n), a - a.T, 0.3 * (m - m.T), rng.normal(size=n), span)


PROBLEMS = {
    "logistic": Quadratic([0.0], [[1.0]], [[-1.0]], [0.3], 8),
    "reciprocal": Quadratic([0.0], [[0.0]], [[-1.0]], [1.0], 100),
    "predators": Quadratic([0, 0], [[2 / 3, 0], [0, -2]], [[0, -4 / 3], [2, 0]], [2.0, 1], 12),
    "5 components": random_system(5, 4),
    "24 components": random_system(24, 3),
}


def steps_of(problem, **options):
    """The order, and for each step its first state, its length and its states at SHARES."""
    sol = bplint.solve(problem, (0, problem.span), problem.y0, dense_output=True, **options)
    assert sol.success
    assert sol.stats.sampled_steps == sol.stats.implicit_steps == 0
    steps = zip(sol.t, sol.y.T, np.diff(sol.t), strict=False)
    return sol.stats.order, [(y, h, sol.sol(t + h * SHARES)) for t, y, h in steps]


def shared_denominator(borel, y, degree, automatic=True):
    order, n = borel.shape
    b = borel / (ATOL + RTOL * abs(y))
    norm = 2 if automatic and degree == 2 and n <= 16 else 1
    equations = np.concatenate([
        RHO**r / np.linalg.norm(b[order - 1 - r], norm) * b[order - 1 - r - np.arange(degree + 1)].T
        for r in range(degree if n <= 16 else 2)
    ])  # fmt: skip
    q = np.append(1, np.linalg.lstsq(equations[:, 1:], -equations[:, 0], rcond=None)[0])
    sigma = 1 - 4 / (degree**2 * order) if automatic else 1
    return q * sigma ** np.arange(degree + 1)


def pade_denominator(borel):
    degree = len(borel) // 2
    with mpmath.workdps(40):
        _, q = mpmath.pade([mpmath.mpmathify(b) for b in borel], len(borel) - 1 - degree, degree)
    return np.array(q, dtype=borel.dtype)


def laplace_sum(y, borel, denominators):
    """S at SHARES, with P = [q B] / q for each component's q."""
    xi = np.outer(SHARES, NODES)
    integrals = [
        polyval(xi, np.convolve(q, b)[: len(b)]) / polyval(xi, q) @ WEIGHTS
        for b, q in zip(borel.T, denominators, strict=True)
    ]
    return y[:, None] + SHARES * integrals


def is_clear(q):
    """Whether the roots are so far from the path that the solver cannot have lowered the degree."""
    return abs(np.angle(polyroots(q), deg=True)).min() > 20


def distance(states, reference):
    return abs(states - reference).max() / abs(reference).max()


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_step(name):
    order, steps = steps_of(PROBLEMS[name])
    telling = 0
    for y, h, states in steps:
        borel = PROBLEMS[name].borel(y, h, order)
        # The manual leaves the choice among the even degrees to the solver.
        candidates = [shared_denominator(borel, y, d) for d in range(2, order // 2 + 1, 2)]
        distances = [distance(states, laplace_sum(y, borel, [q] * len(y))) for q in candidates]
        best = int(np.argmin(distances))
        if distances[best] > AGREEMENT:
            assert not is_clear(candidates[0])
            continue
        unmoved = shared_denominator(borel, y, 2 * best + 2, automatic=False)
        telling += distance(states, laplace_sum(y, borel, [unmoved] * len(y))) > 1e3 * AGREEMENT
    assert telling >= 2, "too few steps could tell the formula from a similar one"


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_given_order_leaves_the_roots_where_they_are(name):
    order, steps = steps_of(PROBLEMS[name], order=9)
    compared = 0
    for y, h, states in steps:
        borel = PROBLEMS[name].borel(y, h, order)
        q = shared_denominator(borel, y, 4, automatic=False)
        if is_clear(q):
            assert distance(states, laplace_sum(y, borel, [q] * len(y))) < AGREEMENT
            compared += 1
    assert compared >= 2


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (PROBLEMS["logistic"], {"denominator": "per_component"}),
        (PROBLEMS["reciprocal"], {"denominator": "per_component"}),
        (PROBLEMS["predators"], {"denominator": "per_component"}),
        (PROBLEMS["5 components"], {"denominator": "per_component"}),
        (Quadratic([0j], [[1j]], [[-0.3]], [1 + 0.5j], 12), {}),
    ],
    ids=["logistic", "reciprocal", "predators", "5 components", "one complex equation"],
)
def test_each_component_gets_its_pade_approximant(problem, options):
    order, steps = steps_of(problem, **options)
    telling = 0
    for y, h, states in steps:
        borel = problem.borel(y, h, order)
        for i in range(len(y)):
            q, own = pade_denominator(borel[:, i]), slice(i, i + 1)
            if is_clear(q):
                assert distance(states[own], laplace_sum(y[own], borel[:, own], [q])) < AGREEMENT
                taylor = laplace_sum(y[own], borel[:, own], [[1]])
                telling += distance(states[own], taylor) > 1e3 * AGREEMENT
    assert telling >= 2, "too few steps could tell the sum from the Taylor polynomial"
