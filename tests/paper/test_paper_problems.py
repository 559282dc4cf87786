"""The paper's two models against their equations and closed forms."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bplint.problems import KortewegDeVries, LotkaVolterra

LENGTH, KAPPA, SPEED = 24 * math.pi, math.sqrt(3 / 64), math.sqrt(20) * 9 / 8


def series_of(model, y, order):
    u = np.array([y])
    for k in range(order):
        u = np.vstack([u, model.recurrence(0.0, u) / (k + 1)])
    return u


def test_lotka_volterra_has_the_papers_constants():
    model = LotkaVolterra()
    assert_allclose(model.fun(0, model.y0), [4 / 3 - 8 / 3, -2 + 4])
    assert_allclose(LotkaVolterra(128).linear, [2 / 3, -256 / 3])
    assert model.first_integral(model.y0) == pytest.approx(4 / 3 + 4 - 2 * math.log(2))


@pytest.mark.parametrize("ratio", [0.5, 3, 128])
def test_lotka_volterra_series_keeps_the_first_integral(ratio):
    model = LotkaVolterra(ratio)
    t = np.linspace(0, 0.2 / (1 + ratio), 5)
    y = np.polynomial.polynomial.polyval(t, series_of(model, model.y0, 20))
    assert abs(y[1, -1] - 1) > 0.05
    assert model.error(t, y) < 1e-13


def test_lotka_volterra_error_is_a_time_average():
    model, t = LotkaVolterra(), [1, 2, 5]
    jump = 2 - 2 * math.log(2)
    assert model.error(t, [[1, 2, 2], [1, 1, 1]]) == pytest.approx(jump * 3.5 / 4)
    assert model.error(t, [[1, 2, 2], [1, -1e-9, 1]]) == math.inf


@pytest.mark.parametrize("m", [0, 1, 10, 33, 64])
def test_kdv_starts_from_the_fourier_series_of_the_soliton(m):
    with mpmath.workdps(25):
        exact = mpmath.quad(
            lambda x: mpmath.sech(KAPPA * x) ** 2 * mpmath.cos(m * x / 12),
            np.linspace(0, LENGTH / 2, 17),
        )
    assert KortewegDeVries(128).y0[m] == pytest.approx(float(exact) / LENGTH, rel=1e-9, abs=1e-17)


def test_kdv_soliton_travels_and_solves_the_equation():
    model, x = KortewegDeVries(128), np.linspace(-20, 30, 7)
    assert model.t_span[1] == pytest.approx(14.986, abs=1e-3)
    y = model.exact(1.5)
    assert_allclose(model.elevation(x, y), 0.5 / np.cosh(KAPPA * (x - 1.5 * SPEED)) ** 2, atol=2e-7)
    assert_allclose(model.fun(1.5, y), -1j * SPEED * np.arange(65) / 12 * y, atol=1e-7)
    assert model.elevation(x, model.exact([0, 1])).shape == (7, 2)


@pytest.mark.parametrize("size", [4, 16, 64])
def test_kdv_products_are_free_of_aliasing(size):
    model, top = KortewegDeVries(size), size // 2
    y = np.random.default_rng(size).normal(size=(top + 1, 2)) @ [1, 1j]
    y[0] = y[0].real
    both_sides = np.concatenate([y[:0:-1].conj(), y])
    square = np.convolve(both_sides, both_sides)[2 * top : 3 * top + 1]
    k, c0 = np.arange(top + 1) / 12, math.sqrt(20)
    assert_allclose(model.linear, -1j * c0 * k + 4j * c0 / 6 * k**3, rtol=1e-13)
    expected = model.linear * y - 0.75j * math.sqrt(5) * k * square
    assert_allclose(model.fun(0, y), expected, atol=1e-11)


def test_kdv_series_is_that_of_the_travelling_wave():
    model = KortewegDeVries(64)
    y = np.polynomial.polynomial.polyval(0.05, series_of(model, model.y0, 20))
    assert_allclose(y, model.exact(0.05), atol=1e-8)


def test_kdv_error_is_a_time_integral():
    model, t = KortewegDeVries(512), np.linspace(0, 3, 4)
    assert model.error(t, 1.01 * model.exact(t)) == pytest.approx(0.03)
    coarse = KortewegDeVries(8)
    assert coarse.error(t, coarse.exact(t)) > 0.1


def test_held_modes_are_the_fast_ones_and_stay_within_the_bound():
    model = KortewegDeVries(256, hold_below=1e-5)
    u = series_of(model, model.y0, 10)
    assert u[1:, 1:20].all() and not u[1:, 40:].any()
    assert np.linalg.norm(u[1] - model.fun(0, u[0])) < 1e-5 * np.linalg.norm(u[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LotkaVolterra(0), "`ratio` must be positive and finite, not 0"),
        (lambda: LotkaVolterra(np.nan), "not nan"),
        (lambda: KortewegDeVries(65), "even, such as 66, not 65"),
        (lambda: KortewegDeVries(2), "from 4 to 65536, not 2"),
        (lambda: KortewegDeVries(hold_below=-1), "`hold_below` .* not -1"),
        (lambda: LotkaVolterra().first_integral(np.ones((5, 2))), r"not \(5, 2\)"),
        (lambda: LotkaVolterra().error([0], [[1], [1]]), "at least two"),
        (lambda: LotkaVolterra().error([0, 2, 1], np.ones((2, 3))), "rise or fall"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
