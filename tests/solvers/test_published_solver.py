"""The solvers against the stability function, the hand-written series and the paper's results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace, Taylor
from bplint._engine.tapes import Recordings, Tapes
from bplint.problems import KortewegDeVries, LotkaVolterra
from bplint.stability import stability_function

PUBLISHED = {"method": BorelPadeLaplace, "order": 10, "denominator": "per_component"}


def one_step(method, z, **options):
    """The factor of one step of length 1/2 on y' = 2zy, with a tolerance that refuses nothing.

    It starts below zero, as a positive component would be held to its sign.
    """
    y0 = np.full(1, -3, np.result_type(z, float))
    solver = method(lambda t, y: 2 * z * y, 0, y0, 9, first_step=0.5, atol=1e9, **options)
    solver.step()
    assert solver.t == 0.5
    return solver.y[0] / -3


def solve(model, **options):
    sol = solve_ivp(model.fun, model.t_span, model.y0, **options)
    assert sol.success
    return model.t_span[1] / (sol.t.size - 1), model.error(sol.t, sol.y)


@pytest.mark.parametrize("denominator", ["shared", "per_component"])
@pytest.mark.parametrize("pade", [(0, 1), (1, 2), (3, 3), (4, 5), (2, 7), (7, 2)])
@pytest.mark.parametrize("z", [-0.01, -1.5, -6, -13, -4 + 1j])
def test_a_step_is_the_stability_function(z, pade, denominator):
    factor = one_step(BorelPadeLaplace, z, pade=pade, denominator=denominator)
    expected = stability_function(z, sum(pade) + 1, pade, n_nodes=20)
    assert factor == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("z", [-1.5, -6, 2j])
def test_a_taylor_step_is_the_stability_function_without_a_denominator(z):
    assert one_step(Taylor, z, order=10) == pytest.approx(stability_function(z, 10, (9, 0)), 1e-12)


@pytest.mark.parametrize(
    ("model", "h"), [(LotkaVolterra(), 0.5), (LotkaVolterra(128), 0.01), (KortewegDeVries(64), 0.1)]
)
def test_traced_and_hand_written_coefficients_agree(model, h):
    y = model.y0 * np.random.default_rng(0).uniform(0.5, 1.5, model.y0.size)
    u = np.array([y])
    for k in range(12):
        u = np.vstack([u, model.recurrence(0.0, u) / (k + 1)])
    program = Tapes(Recordings(model.fun), 12).at(0.0, y)
    traced = program.series(0.0, y.view(float), h).view(y.dtype)
    for k in range(13):
        assert_allclose(traced[k], u[k] * h**k, rtol=1e-11, atol=1e-15 * abs(y).max())


@pytest.mark.parametrize("by_hand", [False, True])
def test_lotka_volterra_as_published(by_hand):
    model = LotkaVolterra()
    recurrence = model.recurrence if by_hand else None
    step, error = solve(model, residual_tol=1e-7, recurrence=recurrence, **PUBLISHED)
    assert step == pytest.approx(0.165, rel=0.1)
    assert error < 1e-6


def test_the_stiffest_ratio_reaches_the_papers_error_with_a_relative_tolerance():
    assert solve(LotkaVolterra(128), method=BorelPadeLaplace, rtol=1e-13, atol=0)[1] < 7.4e-10


@pytest.mark.parametrize("size", [64, 512])
def test_with_held_modes_the_kdv_step_does_not_depend_on_the_size(size):
    model = KortewegDeVries(size, hold_below=5e-5)
    step, error = solve(model, residual_tol=1e-4, recurrence=model.recurrence, **PUBLISHED)
    assert 0.1 < step < 0.2
    assert error < 2 * 3.71e-4  # the largest in the paper's table


def test_holding_too_much_cannot_pass_for_a_solution():
    model = KortewegDeVries(64, hold_below=1e-1)
    with pytest.raises(ValueError, match="recurrence"):
        solve(model, residual_tol=1e-4, recurrence=model.recurrence, **PUBLISHED)
