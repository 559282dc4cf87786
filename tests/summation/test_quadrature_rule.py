"""The Gauss-Laguerre rules against 60-digit roots of the Laguerre polynomials."""

import mpmath
import numpy as np
import pytest

from bplint._kernel.summation.laplace import NODE_LIMIT
from bplint._quadrature import nodes_and_weights


def laguerre(n, x):
    """L_n(x) and its derivative."""
    before, value = 0, 1
    for k in range(n):
        before, value = value, ((2 * k + 1 - x) * value - k * before) / (k + 1)
    return value, n * (value - before) / x


@pytest.mark.parametrize("n", [1, 2, 3, 7, 20, 100, NODE_LIMIT])
def test_nodes_and_weights(n):
    nodes, weights = nodes_and_weights(n)
    with mpmath.workdps(60):
        for node, weight in zip(nodes, weights, strict=True):
            root = mpmath.mpf(node)
            for _ in range(3):
                value, slope = laguerre(n, root)
                root -= value / slope
            assert node == pytest.approx(float(root), rel=1e-15, abs=0)
            # A weight falls as e^-x, so the rounding of a far node shows in it.
            exact = float(1 / (root * slope**2))
            assert weight == pytest.approx(exact, rel=2e-14 * (1 + node), abs=1e-300)


def test_every_size_finds_each_root_once():
    for n in range(1, NODE_LIMIT + 1):
        nodes, weights = nodes_and_weights(n)
        assert (np.diff(nodes) > 1e-3).all() and nodes[-1] < 4 * n
        assert nodes.sum() == pytest.approx(n * n, rel=1e-14)
        assert weights.sum() == pytest.approx(1, rel=1e-14)
        assert weights @ nodes == pytest.approx(1, rel=1e-14)
