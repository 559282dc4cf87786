"""Stability functions and limits. The tabulated limits come from 60-digit Padé coefficients."""

import math
import sys

import mpmath
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.polynomial.laguerre import laggauss
from numpy.testing import assert_allclose

from bplint.stability import plot_stability_region, real_stability_limit, stability_function

ORDERS = [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 16, 20]
TAYLOR = [2.0, 2.513, 2.786, 3.217, 3.554, 3.954, 4.314, 4.701, 5.07, 5.451, 5.823, 7.324, 8.822]
NEAR_DIAGONAL = [4.6, 4.128, 6.966, 6.544, 9.353, 8.928, 11.721, 11.309, 14.084, 13.685, 16.441,
                 21.15, 25.854]  # fmt: skip
ORDER_TEN = [5.07, 6.43, 7.80, 9.34, 11.26, 14.09, 19.80, 48.36, 243.7]
SCAN_STEP = 0.003


@pytest.mark.parametrize(
    ("order", "taylor", "summed"), list(zip(ORDERS, TAYLOR, NEAR_DIAGONAL, strict=True))
)
def test_limits_by_order(order, taylor, summed):
    assert real_stability_limit(order, (order - 1, 0)) == pytest.approx(taylor, abs=SCAN_STEP)
    assert real_stability_limit(order) == pytest.approx(summed, abs=SCAN_STEP)


@pytest.mark.parametrize(("degree", "limit"), list(enumerate(ORDER_TEN)))
def test_limits_by_type(degree, limit):
    assert real_stability_limit(10, (9 - degree, degree)) == pytest.approx(limit, abs=0.01)


def test_a_constant_numerator_is_stable_on_the_whole_axis():
    assert real_stability_limit(10, (0, 9), n_nodes=20) == math.inf


def test_the_limit_is_a_root():
    # That of the classical Runge-Kutta method solves d³ - 4d² + 12d - 24 = 0.
    root = mpmath.findroot(lambda d: d**3 - 4 * d**2 + 12 * d - 24, 2.8)
    assert real_stability_limit(4, (3, 0)) == pytest.approx(float(root), rel=1e-14)


def test_the_function_printed_in_the_paper():
    z = np.array([[-7, -0.5, 0], [2j, -3 + 4j, 0.1]])
    nodes, weights = laggauss(20)
    x = z[..., None] * nodes
    printed = 1 + z * ((48 + 14 * x) / (48 - 10 * x + x**2) @ weights)
    assert_allclose(stability_function(z, 4, n_nodes=20), printed, atol=1e-12)


@pytest.mark.parametrize(("pade", "radius"), [((4, 5), 1.76), ((1, 8), 0.70), ((0, 9), 0.27)])
def test_stability_costs_accuracy(pade, radius):
    z = -radius + np.array([0.01, -0.01])
    inside, outside = abs(stability_function(z, 10, pade) - np.exp(z))
    assert inside < 1e-6 < outside


def test_real_input_gives_real_output():
    assert isinstance(stability_function(-1, 10), float)
    assert stability_function(-1, 3, (2, 0), n_nodes=1) == pytest.approx(1 / 3)


def test_the_plot_outlines_the_region():
    ax = Figure().subplots()
    assert plot_stability_region(4, ax=ax, resolution=150) is ax
    x, y = ax.collections[-1].get_paths()[0].vertices.T
    assert_allclose(abs(stability_function(x[x < 0] + 1j * y[x < 0], 4)), 1, atol=0.01)
    assert x.min() == pytest.approx(-6.966, abs=0.02)
    plot_stability_region(4, (3, 0), ax=ax, extent=(-1.1, -1, 0, 0.1), resolution=10)
    assert [line.get_label() for line in ax.lines] == ["K = 4, Padé [1/2]", "K = 4, Taylor"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_plotting_without_matplotlib_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot_stability_region(4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stability_function(np.nan, 4), "`z` must be finite"),
        (lambda: stability_function(0, 1), "from 2 to 60, not 1"),
        (lambda: stability_function(0, 10, (1, 9)), r"add up to 9 .* not \(1, 9\)"),
        (lambda: stability_function(0, 31), "`order` at most 30"),
        (lambda: real_stability_limit(20, (0, 19)), r"does not determine the \[0/19\]"),
        (lambda: real_stability_limit(4, n_nodes=0), "from 1 to 200, not 0"),
        (lambda: plot_stability_region(4, extent=(1, 0, 0, 1)), r"not \(1, 0, 0, 1\)"),
        (lambda: plot_stability_region(4, resolution=1), "from 10 to 2000, not 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
