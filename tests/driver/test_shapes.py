"""States of any shape, and the option `refine`."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import OdeSolution, solve_ivp
from scipy.linalg import expm

import bplint

TIGHT = {"rtol": 1e-9, "atol": 1e-11}
OURS = ["BorelPadeLaplace", "Taylor", "RKF45", "GAU", "BDF4", "ETDRK4"]
A = np.array([[0, 1], [-2, -1.0]])
START = np.arange(1.0, 7).reshape(2, 3)


def flow(times):
    return np.stack([expm(A * t) @ START for t in times], axis=-1)


def swing(t, y):
    return [y[1], -y[0]]


@pytest.mark.parametrize("method", ["BorelPadeLaplace", "GAU", "RK45"])
@pytest.mark.parametrize(
    "fun",
    [
        lambda t, y: A @ y,
        lambda t, y: [y[1], -2 * y[0] - y[1]],
        lambda t, y: [[y[1, j] for j in range(3)], [-2 * y[0, j] - y[1, j] for j in range(3)]],
        lambda t, y: (A @ y).ravel(),
    ],
)
def test_a_matrix(method, fun):
    sol = bplint.solve(fun, (0, 2), START.tolist(), method, dense_output=True, **TIGHT)
    assert sol.stats.series in ("traced", None)
    assert_allclose(sol.y, flow(sol.t), atol=1e-6)
    curve = pickle.loads(pickle.dumps(sol)).sol
    assert isinstance(curve, OdeSolution)
    assert_allclose(curve([0.3, 1.1]), flow([0.3, 1.1]), atol=1e-6)
    assert_allclose(curve(0.3), flow([0.3])[..., 0], atol=1e-6)
    assert_allclose(curve.interpolants[0](0), START)


@pytest.mark.parametrize("shape", [(), (1, 1), (2, 1, 3), (0, 2)])
def test_events_jumps_and_derivatives_have_the_shape(shape):
    def half(t, y, k):
        assert np.shape(y) == shape
        return np.sum(y) - 0.5 * size

    def refill(t, y, k):
        assert np.shape(y) == shape
        return 2 * y

    size, half.direction = int(np.prod(shape)), -1
    sol = bplint.solve(
        lambda t, y, k: -k * y, (0, 1), np.ones(shape), t_eval=[0.5, 1], args=(1.0,),
        events=[half, lambda t, y, k: 1], jumps=[(half, refill)] * bool(size), sensitivity="all",
        **TIGHT,
    )  # fmt: skip
    y = np.ones((*shape, 1)) * np.exp([-0.5, -1]) * [1, 2]
    assert_allclose(sol.y, y, strict=True)
    assert_allclose(sol.dy_dargs, (-sol.t * y)[..., None], 1e-6, strict=True)
    assert_allclose(sol.dy_dy0, y[..., None] * np.eye(size).reshape(*shape, 1, size), 1e-6, 1e-8)
    assert_allclose(sol.y_events[0], np.full((1, *shape), 0.5), strict=True)
    assert sol.y_events[1].shape == (0, *shape)


def test_a_density_matrix_and_a_terminal_event():
    h = np.array([[0, 1], [1, 0.0]])

    def mixed(t, rho):
        return rho.diagonal().real - 0.25

    mixed.terminal, mixed.direction = True, -1
    sol = bplint.solve(
        lambda t, rho: -1j * (h @ rho - rho @ h), (0, 9), np.diag([1, 0j]), events=mixed, **TIGHT
    )
    assert (sol.status, sol.i_events[0].tolist()) == (1, [0])
    assert_allclose(sol.t[-1], np.pi / 3)
    assert_allclose(sol.y[..., -1], [[0.25, 0.25j * 3**0.5], [-0.25j * 3**0.5, 0.75]])


def test_a_later_solve_traces_through_the_dense_output():
    past = bplint.solve(lambda t, y: -y, (0, 1), START, "RK45", dense_output=True, **TIGHT).sol
    sol = bplint.solve(lambda t, y: past(t), (0, 1), 0 * START, **TIGHT)
    assert_allclose(sol.y[..., -1], START * (1 - np.exp(-1)))


def test_the_layout_of_y0_in_memory_does_not_matter():
    sol = bplint.solve(lambda t, y: (y.T @ A.T).T, (0, 1), np.asfortranarray(START), **TIGHT)
    assert_allclose(sol.y, flow(sol.t), atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"atol": [[1e-11], [1e-10]]},
        {"atol": np.full(6, 1e-11), "rtol": np.full(3, 1e-9)},
        {"method": "Radau", "jac": lambda t, y: np.kron(A, np.eye(y.shape[1]))},
        {"method": "Radau", "jac": np.einsum("ik,jl->ijkl", A, np.eye(3))},
        {"method": "BDF4", "vectorized": True},
        {"vectorized": True},
        {"mass_matrix": lambda t, y: np.eye(y.shape[0] * y.shape[1])},
        {"recurrence": lambda t, u: A @ u[-1]},
    ],
)
def test_options_have_the_shape(options):
    sol = bplint.solve(lambda t, y: np.tensordot(A, y, 1), (0, 1), START, **TIGHT | options)
    assert_allclose(sol.y, flow(sol.t), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"fun": lambda t, y: y.T}, ValueError, r"shape \(3, 2\) for a state of shape \(2, 3\)"),
        ({"fun": lambda t, y: None}, TypeError, "`return`"),
        ({"jumps": [(0.5, lambda t, y: y.T)]}, ValueError, r"`jumps\[0\]` returned shape \(3, 2\)"),
        ({"atol": [1, 1]}, ValueError, r"`atol` has shape \(2,\)"),
        ({"refine": 0}, ValueError, "`refine` must be an integer"),
        ({"refine": 2.5}, ValueError, "not 2.5"),
    ],
)
def test_bad_shapes_are_named(options, error, words):
    with pytest.raises(error, match=words):
        bplint.solve(**{"fun": lambda t, y: -y, "t_span": (0, 1), "y0": START} | options)


@pytest.mark.parametrize("name", OURS)
@pytest.mark.parametrize("driver", [solve_ivp, bplint.solve])
@pytest.mark.parametrize("end", [5, -5])
def test_refine_splits_the_same_steps(name, driver, end):
    call = swing, (0, end), [0, 1], getattr(bplint, name)
    coarse = driver(*call, dense_output=True, rtol=1e-7, atol=1e-7)
    fine = driver(*call, dense_output=True, rtol=1e-7, atol=1e-7, refine=4)
    assert_array_equal(fine.t[::4], coarse.t)
    assert_array_equal(fine.y[:, ::4], coarse.y)
    assert_allclose(np.diff(fine.t), np.repeat(np.diff(coarse.t) / 4, 4))
    assert_allclose(fine.y, [np.sin(fine.t), np.cos(fine.t)], atol=1e-4)
    assert_allclose(fine.sol(fine.t), coarse.sol(fine.t), atol=1e-13)
    assert fine.nfev == coarse.nfev
    assert driver(*call, t_eval=[0, end / 2], refine=4).y.shape == (2, 2)
    with pytest.raises(ValueError, match="`refine`"):
        driver(*call, refine=True)


@pytest.mark.parametrize("driver", [solve_ivp, bplint.solve])
def test_refine_ends_at_a_terminal_event(driver):
    def turning(t, y):
        return y[1]

    turning.terminal = 2
    sol = driver(swing, (0, 99), [0, 1], bplint.BorelPadeLaplace, events=turning, refine=7, **TIGHT)
    assert_allclose(sol.t_events[0], [np.pi / 2, 1.5 * np.pi])
    assert sol.t[-1] == sol.t_events[0][-1]
    assert (np.diff(sol.t) > 0).all()
    assert sol.sol is None


@pytest.mark.parametrize("options", [{"method": "LSODA"}, {"sensitivity": "args"}])
def test_refine_keeps_both_sides_of_a_jump(options):
    sol = bplint.solve(
        lambda t, y, k: -k * y, (0, 2), [0], args=(1.0,), refine=5, **TIGHT | options,
        jumps=[([0, 1], lambda t, y, k: y + 1)],
    )  # fmt: skip
    doses = np.arange(len(sol.t))[:, None] > np.flatnonzero(np.diff(sol.t) == 0)
    ages = sol.t[:, None] - [0, 1]
    assert len(sol.t) == 5 * sol.stats.steps + 3
    assert_allclose(sol.y[0], (doses * np.exp(-ages)).sum(axis=1), 1e-6)
    if "sensitivity" in options:
        assert_allclose(sol.dy_dargs[0, :, 0], (-ages * doses * np.exp(-ages)).sum(axis=1), 1e-6)


@pytest.mark.parametrize("name", ["BorelPadeLaplace", "BDF4"])
def test_a_refined_solver_stepped_by_hand(name):
    solver = getattr(bplint, name)(swing, 0, [0, 1], 9, refine=3, **TIGHT)
    for _ in range(4):
        solver.step()
    twin = copy.copy(solver)
    solver.t_bound = solver.t + 0.5 * solver.step_size
    for each in solver, twin:
        while each.status == "running":
            each.step()
        assert each.t == each.t_bound
        assert_allclose(each.y, [np.sin(each.t), np.cos(each.t)], atol=1e-5)
