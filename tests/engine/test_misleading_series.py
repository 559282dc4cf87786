"""Problems whose Taylor series is flat, singular or badly scaled. All have closed forms."""

import math

import mpmath
import numpy as np
import pytest
from scipy.special import erf, expit, sici

import bplint

ROOT_PI = math.sqrt(math.pi)


def integral(function, *points):
    return float(mpmath.quad(function, points))


def quadrature(function, span, value, **options):
    return lambda t, y: [function(t)], span, [0], value, options


CASES = {
    "high power of t": quadrature(lambda t: 101 * t**100, (0, 1.1), 1.1**101),
    "power with its peak far away": quadrature(
        lambda t: (t * (2 - t)) ** 60, (0, 2), integral(lambda t: (t * (2 - t)) ** 60, 0, 1, 2)
    ),
    "high power of a sine": quadrature(
        lambda t: np.sin(t) ** 200, (0, 10 * np.pi), 10 * np.pi * math.comb(200, 100) / 4**100
    ),
    "flat at the start": quadrature(
        lambda t: np.exp(-1 / t) / t**2 if t > 0 else 0, (0, 2), math.exp(-0.5)
    ),
    "cube root of t": quadrature(np.cbrt, (0, 8), 12),
    "cube root through zero": quadrature(np.cbrt, (-1, 8), 12 - 0.75),
    "power 0.1 of t": quadrature(lambda t: t**0.1, (0, 1), 1 / 1.1),
    "power 2.5 of t": quadrature(lambda t: t**2.5, (0, 4), 128 / 3.5),
    "half circle": quadrature(lambda t: np.sqrt(1 - t * t), (-1, 1), np.pi / 2),
    "root of a kink": quadrature(lambda t: np.sqrt(abs(t - 1)), (0, 2), 4 / 3),
    "root of a fourth power": quadrature(lambda t: ((t - 1) ** 6) ** 0.5, (0, 3), 4.25),
    "hypot through zero": quadrature(lambda t: np.hypot(t - 1, 2 * (t - 1)), (0, 3), 2.5 * 5**0.5),
    "t log t": quadrature(lambda t: t * np.log(t) if t > 0 else 0, (0, 2), 2 * math.log(2) - 1),
    "t to the t": quadrature(lambda t: t**t, (0, 1), integral(lambda t: t**t, 0, 1)),
    "zero over zero on the way": quadrature(
        lambda t: np.sin(t) / t, (-3, 5), sici(5)[0] + sici(3)[0]
    ),
    "sinc from zero": quadrature(np.sinc, (0, 3), sici(3 * np.pi)[0] / np.pi),
    "zero over zero in two factors": quadrature(
        lambda t: 1 / (np.exp(t) - 1) * t,
        (-2, 3),
        integral(lambda t: t / mpmath.expm1(t), -2, 0, 3),
    ),
    "triple zero over zero": quadrature(
        lambda t: (t - np.sin(t)) / t**3,
        (-1, 2),
        integral(lambda t: mpmath.hyp1f2(1, 2, 2.5, -t * t / 4) / 6, -1, 2),
    ),
    "arctan of a quotient": quadrature(
        lambda t: np.arctan(1 / t), (-1, 2), integral(lambda t: mpmath.atan(1 / t), 1, 2)
    ),
    "cancelling quotient": quadrature(
        lambda t: (1 - np.cos(t)) / t**2,
        (-1, 2),
        integral(lambda t: mpmath.sinc(t / 2) ** 2 / 2, -1, 2),
    ),
    "arccos to its edge": quadrature(np.arccos, (0, 1), 1),
    "arcsin of a sine": quadrature(lambda t: np.arcsin(np.sin(t)), (0, 3 * np.pi), np.pi**2 / 4),
    "steep logistic": quadrature(lambda t: expit(1e4 * (t - 7)), (0, 10), 3),
    "overflowing logistic": quadrature(lambda t: 1 / (1 + np.exp(-500 * (t - 7))), (0, 10), 3),
    "window of two tanh": quadrature(
        lambda t: np.tanh(1e3 * (t - 50)) - np.tanh(1e3 * (t - 50.1)), (0, 100), 0.2
    ),
    "window of two erf": quadrature(
        lambda t: erf(300 * (t - 50)) - erf(300 * (t - 50.1)), (0, 100), 0.2
    ),
    "window of two arctan": quadrature(
        lambda t: np.arctan(1e7 * (t - 50)) - np.arctan(1e7 * (t - 50.1)), (0, 100), 0.1 * np.pi
    ),
    "narrow distant Gaussian": quadrature(
        lambda t: np.exp(-(((t - 900) / 0.01) ** 2)), (0, 1000), 0.01 * ROOT_PI
    ),
    "Gaussian backwards": quadrature(lambda t: np.exp(-((t - 40) ** 2)), (100, 0), -ROOT_PI),
    "super-Gaussian": quadrature(
        lambda t: np.exp(-((t - 60) ** 8)), (0, 100), 2 * math.gamma(9 / 8)
    ),
    "Gaussian as a power of two": quadrature(
        lambda t: 2 ** (-((t - 60) ** 2)), (0, 100), ROOT_PI / math.sqrt(math.log(2))
    ),
    "sech pulse": quadrature(lambda t: 1 / np.cosh(20 * (t - 30)) ** 2, (0, 60), 0.1),
    "Lorentzian": quadrature(
        lambda t: 1e-6 / (1e-12 + (t - 70) ** 2), (0, 100), math.atan(7e7) + math.atan(3e7)
    ),
    "narrow Lorentzian": quadrature(lambda t: 1e-9 / (1e-18 + (t - 7) ** 2), (0, 10), np.pi),
    "high negative power": quadrature(
        lambda t: (1 + (t - 30) ** 2 / 1e4) ** -5000.0,
        (0, 60),
        100 * float(mpmath.beta(0.5, 4999.5)),
    ),
    "train of pulses": quadrature(
        lambda t: np.exp(400 * (np.cos(t) - 1)),
        (np.pi, 21 * np.pi),
        float(20 * mpmath.pi * mpmath.besseli(0, 400) * mpmath.exp(-400)),
    ),
    "Hill switch": quadrature(
        lambda t: t**40 / (5.0**40 + t**40),
        (0, 10),
        integral(lambda t: 1 / (1 + (5 / t) ** 40), 0, 4, 5, 6, 10),
    ),
    "softplus": quadrature(
        lambda t: np.logaddexp(0, 200 * (t - 4)) / 200, (0, 6), 2 + np.pi**2 / 6 / 200**2
    ),
    "chirp": quadrature(lambda t: 3 * t * t * np.cos(t**3), (0, 8), math.sin(512)),
    "tiny fast ripple": quadrature(
        lambda t: 1 + 1e-2 * np.cos(1e3 * t), (0, 3), 3 + 1e-5 * math.sin(3e3)
    ),
    "pulse met by the state": (
        lambda t, y: [2, np.exp(-((y[0] - 150) ** 2))],
        (0, 100),
        [0, 0],
        [200, ROOT_PI / 2],
        {},
    ),
    "fractional power of a state from zero": (
        lambda t, y: [1, y[0] ** 0.75],
        (0, 16),
        [0, 0],
        [16, 128 / 1.75],
        {},
    ),
    "norm from rest": (
        lambda t, v: [0.6, 0.8] - v * np.linalg.norm(v),
        (0, 2),
        [0, 0],
        math.tanh(2) * np.array([0.6, 0.8]),
        {},
    ),
    "root at its equilibrium": (lambda t, y: np.sqrt(y), (0, 5), [0], 0, {}),
    "Lane-Emden from the centre": (
        lambda r, y: [y[1], -y[0] - 2 * y[1] / r if r else -1 / 3],
        (0, 2),
        [1, 0],
        [math.sin(2) / 2, math.cos(2) / 2 - math.sin(2) / 4],
        {},
    ),
    "chain from zero without atol": (
        lambda t, y: np.append(1, y[:-1]),
        (0, 2),
        np.zeros(25),
        [2.0**k / math.factorial(k) for k in range(1, 26)],
        {"atol": 0},
    ),
    "root from zero without atol": quadrature(np.sqrt, (0, 4), 16 / 3, atol=0),
    "component that stays zero without atol": (
        lambda t, y: [-y[0], 0 * y[0]],
        (0, 2),
        [1, 0],
        [math.exp(-2), 0],
        {"atol": 0},
    ),
    "tiny state": (lambda t, y: -y, (0, 3), [1e-250], 1e-250 * math.exp(-3), {"atol": 0}),
    "huge state": (lambda t, y: y, (0, 3), [1e250], 1e250 * math.exp(3), {}),
    "tiny and huge together": (
        lambda t, y: [-y[0], y[1]],
        (0, 3),
        [1e-250, 1e250],
        [1e-250 * math.exp(-3), 1e250 * math.exp(3)],
        {"atol": 0},
    ),
    "huge logistic": (lambda t, y: y * (1 - y / 2e200), (0, 3), [1e200], 2e200 * expit(3), {}),
    "tiny complex state": (
        lambda t, y: 1j * y,
        (0, 3),
        [1e-250 + 0j, 2e-250],
        np.exp(3j) * np.array([1e-250, 2e-250]),
        {"atol": 0},
    ),
    "decay past underflow": (lambda t, y: -y, (0, 900), [1], 0, {"atol": 0}),
    "growth through 500 decades": (
        lambda t, y: y,
        (0, 500 * math.log(10)),
        [1e-250],
        1e250,
        {"atol": 0},
    ),
    "attosecond oscillator": (
        lambda t, y: [y[1], -1e36 * y[0]],
        (0, 2e-17),
        [1, 0],
        [math.cos(20), -1e18 * math.sin(20)],
        {},
    ),
    "aeon oscillator": (
        lambda t, y: [y[1], -1e-50 * y[0]],
        (0, 2e26),
        [1, 0],
        [math.cos(20), -1e-25 * math.sin(20)],
        {"atol": [1e-12, 1e-37]},
    ),
    "forty decades of time": (lambda t, y: -y / t, (1e-18, 1e22), [1], 1e-40, {"atol": 0}),
    "forcing in Unix time": quadrature(
        lambda t: np.cos(t - 1.7e9), (1.7e9, 1.7e9 + 50), math.sin(50)
    ),
    "fast decay in Unix time": (
        lambda t, y: -512 * y,
        (1.7e9, 1.7e9 + 2.0**-6),
        [1],
        math.exp(-8),
        {},
    ),
    "span of one ulp": (lambda t, y: -y, (1, np.nextafter(1, 2)), [1], 1, {}),
    "unstable equilibrium": (lambda t, y: y * (1 - y), (0, 1e9), [0], 0, {}),
}


@pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning:test_misleading_series")
@pytest.mark.parametrize("name", CASES)
def test_end_value(integrate, name):
    fun, span, y0, expected, options = CASES[name]
    sol = integrate(fun, span, y0, max_steps=20000, **options)
    assert sol.success, sol.message
    np.testing.assert_allclose(sol.y[:, -1], expected, rtol=1e-6, atol=1e-300)


@pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning:test_misleading_series")
@pytest.mark.parametrize("name", CASES)
def test_end_value_at_the_default_tolerance(integrate, name):
    fun, span, y0, expected, options = CASES[name]
    sol = integrate(fun, span, y0, max_steps=20000, **{"rtol": 1e-3, "atol": 1e-6} | options)
    assert sol.success, sol.message
    atol = 1e-300 if "atol" in options else 1e-5
    np.testing.assert_allclose(sol.y[:, -1], expected, rtol=0.05, atol=atol)


@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("half", [1e-2, 1e-4, 1e-6, 1e-9])
def test_saturated_uptake_does_not_pass_its_weak_pole(integrate, half, rtol):
    sol = integrate(lambda t, y: -y / (half + y), (0, 6), [3], rtol=rtol, atol=rtol / 1e3)
    assert sol.success, sol.message
    assert abs(sol.y[0, -1]) < rtol / 100


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-8, 1e-9])
@pytest.mark.parametrize("tau", np.geomspace(0.01, 3, 15).round(3))
def test_a_voltage_that_settles_on_a_removable_singularity(tau, rtol):
    def f(t, y):
        opening = 0.1 * (y[0] + 40) / (1 - np.exp(-(y[0] + 40) / 10))
        return [(-40 - y[0]) / tau, opening * (1 - y[1]) - 0.1 * y[1]]

    sol = bplint.solve(f, (0, 100), [-65, 0], rtol=rtol, atol=rtol / 100, max_steps=5000)
    assert sol.success
    # A hundredth of the voltage's tolerance short of -40, the denominator is off by up to half an
    # ulp of 1. The gate's resting value takes an eleventh of that relative error.
    rounding = 2**-53 / (0.01 * 40 * rtol / 10) / 11
    assert sol.y[0, -1] == pytest.approx(-40, rel=rtol)
    assert sol.y[1, -1] == pytest.approx(1 / 1.1, rel=max(30 * rtol, rounding))


def test_a_settling_state_goes_on_where_another_depends_on_it():
    def f(t, y):
        x = y[0] - 1
        return [-x, 1e6 * x * x / (np.exp(x) - 1)]

    sol = bplint.solve(f, (0, 20), [1 + 1e-6, 0], rtol=1e-4)
    assert sol.y[1, -1] == pytest.approx(1, rel=1e-3)


def test_a_repressor_that_saturates_takes_few_steps():
    def f(t, y):
        free = 1 - y[0] ** 5.1 / (0.001**5.1 + y[0] ** 5.1)
        made = free**2.4 / (1e-24 + free**2.4)
        return [0.1 * y[0] * (1 - y[0]), made - y[1], 1e-20 - y[2] ** 2.5]

    assert bplint.solve(f, (0, 100), [0.01, 0, 1e-20], rtol=1e-6, max_steps=2000).success
