"""One step is the paper's formula, and has its order."""

import math

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace, Taylor

mpmath.mp.dps = 50


def one_step(method, fun, y0, h, **options):
    solver = method(fun, 0, y0, h, first_step=h, rtol=1e3, atol=1e3, **options)
    solver.step()
    assert solver.t == h
    return solver


def laguerre_sum(function, n):
    nodes, weights = mpmath.gauss_quadrature(n, "laguerre")
    return sum(w * function(x) for x, w in zip(nodes, weights, strict=True))


@pytest.mark.parametrize("denominator", ["shared", "per_component"])
@pytest.mark.parametrize("rate", [-1, -1 + 0.3j])
def test_step_and_dense_output_are_the_papers_formula(denominator, rate):
    def formula(t):
        z = mpmath.mpmathify(rate) * t
        q = laguerre_sum(lambda x: (48 + 14 * z * x) / (48 - 10 * z * x + (z * x) ** 2), 20)
        return complex(1 + z * q)

    solver = one_step(
        BorelPadeLaplace, lambda t, y: rate * y, [rate**0], 0.8, order=4, pade=(1, 2),
        denominator=denominator,
    )  # fmt: skip
    assert abs(solver.y[0] - formula(0.8)) < 1e-13
    for t in (0.01, 0.3, 0.79):
        assert abs(solver.dense_output()(t)[0] - formula(t)) < 1e-13


def test_taylor_is_the_polynomial():
    solver = one_step(Taylor, lambda t, y: -y, [1], 0.8, order=5)
    expected = sum((-0.8) ** k / math.factorial(k) for k in range(6))
    assert solver.y[0] == pytest.approx(expected, abs=1e-15)


def test_the_default_resums():
    ours, plain = (one_step(m, lambda t, y: -y, [1], 3.0).y[0] for m in (BorelPadeLaplace, Taylor))
    assert abs(ours - math.exp(-3)) < 0.1 * abs(plain - math.exp(-3))


@pytest.mark.parametrize("order", [2, 3, 4, 6, 8])
@pytest.mark.parametrize(
    "options",
    [{"method": Taylor}, {}, {"denominator": "per_component"}],
    ids=["Taylor", "shared", "per_component"],
)
def test_fitted_order(order, options):
    options = {"method": BorelPadeLaplace, **options}
    steps = 0.5 ** np.arange(3) * {2: 0.01, 3: 0.02, 4: 0.04, 6: 0.1, 8: 0.2}[order]
    errors = []
    for h in steps:
        sol = solve_ivp(
            lambda t, y: [-y[0] ** 2, -y[1] * y[0] / 2], (0, 1.6), [0.5, 1], order=order,
            first_step=h, max_step=h, rtol=1e3, atol=1e3, **options,
        )  # fmt: skip
        errors.append(abs(sol.y[:, -1] - [1 / 3.6, 1.8**-0.5]).max())
    usable = np.array(errors) > 2e-16
    slope = np.polyfit(np.log(steps[usable]), np.log(np.array(errors)[usable]), 1)[0]
    assert slope == pytest.approx(order, abs=0.45)


@pytest.mark.filterwarnings("ignore::bplint.StiffnessWarning")
def test_resummation_doubles_the_stable_step():
    options = {"order": 10, "stiff_method": None}

    def steps(method):
        sol = solve_ivp(lambda t, y: -1000 * (y - 0.5), (0, 2), [1], method, **options)
        assert sol.y[0, -1] == pytest.approx(0.5, abs=1e-3)
        return len(sol.t)

    assert steps(Taylor) > 2 * steps(BorelPadeLaplace)


@pytest.mark.parametrize("rtol", [1e-1, 1e-3, 1e-8, 1e-13])
def test_a_linear_invariant_holds_at_any_tolerance(integrate, rtol):
    def epidemic(t, y):
        caught, cured = 0.5 * y[0] * y[1], 0.1 * y[1]
        return [-caught, caught - cured, cured]

    sol = integrate(epidemic, (0, 300), [0.999, 0.001, 0], rtol=rtol, atol=1e-6, dense_output=True)
    assert abs(sol.y.sum(axis=0) - 1).max() < 1e-12
    assert abs(sol.sol(np.linspace(0, 300, 999)).sum(axis=0) - 1).max() < 1e-12


def test_relative_accuracy_through_a_hundred_decades(integrate):
    a, b, c, d = 2 / 3, 4 / 3, 2, 128 * 2 / 3
    sol = integrate(
        lambda t, y: [a * y[0] - b * y[0] * y[1], c * y[0] * y[1] - d * y[1]],
        (0, 1000), [2, 1], rtol=1e-13, atol=0,
    )  # fmt: skip
    u, v = sol.y
    integral = b * v + c * u - a * np.log(v) - d * np.log(u)
    assert np.trapezoid(abs(integral - integral[0]), sol.t) / 1000 < 7.4e-10


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("options", [{}, {"denominator": "per_component"}, {"method": Taylor}])
def test_dense_output_is_as_accurate_as_the_steps(integrate, rtol, options):
    sol = integrate(
        lambda t, y: [y[1], -y[0]], (0, 10), [0, 1], rtol=rtol, atol=rtol, dense_output=True,
        **options,
    )  # fmt: skip
    t = np.linspace(0, 10, 2001)
    assert abs(sol.sol(t) - [np.sin(t), np.cos(t)]).max() < 3 * rtol


def test_the_papers_rule_doubles_or_halves_its_estimate():
    epsilon = 1e-7
    solver = BorelPadeLaplace(lambda t, y: -y, 0, [1], 100, order=10, residual_tol=epsilon)
    solver.step()
    radius = (epsilon * math.factorial(10)) ** (1 / 9)
    assert math.log2(solver.t / radius) == pytest.approx(round(math.log2(solver.t / radius)))

    def residual(t):
        dense = solver.dense_output()
        return abs((dense(t + 1e-4) - dense(t - 1e-4)) / 2e-4 / dense(t) + 1)[0]

    assert residual(solver.t) <= epsilon < residual(2 * solver.t)


def test_a_recurrence_replaces_tracing(integrate):
    calls = set()

    def fun(t, y):
        calls.add(type(y))
        return t - y * y

    def recurrence(t0, u):
        k = len(u) - 1
        return [t0, 1, 0][min(k, 2)] - (u * u[::-1]).sum(axis=0)

    start = float(mpmath.airyai(0, 1) / mpmath.airyai(0))
    sol = integrate(fun, (0, 2), [start], recurrence=recurrence, rtol=1e-12)
    assert sol.y[0, -1] == pytest.approx(float(mpmath.airyai(2, 1) / mpmath.airyai(2)), rel=1e-9)
    assert calls == {np.ndarray}


def test_a_wrong_recurrence_gives_no_wrong_answer(integrate):
    with pytest.raises(ValueError, match="F_0"):
        integrate(lambda t, y: -y, (0, 1), [1], recurrence=lambda t, u: u[-1])
    sol = integrate(lambda t, y: -y, (0, 1), [1], recurrence=lambda t, u: -u[-1] * len(u))
    assert sol.y[0, -1] == pytest.approx(math.exp(-1), rel=1e-6)
