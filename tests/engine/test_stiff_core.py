"""The compiled Radau steps: accuracy, each kind of matrix, and the ways in which they fail."""

import _thread
import math
import pickle
import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

import bplint

sampled = pytest.mark.filterwarnings("ignore::bplint.TracingWarning")


def opaque(fun):
    return lambda t, y: fun(t, np.frombuffer(y.tobytes(), y.dtype))


def tracking(t, y):
    return -1e7 * (y - np.sin(t)) + np.cos(t)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("epsilon", [1e-4, 1e-9])
def test_the_error_follows_the_tolerance_within_the_steps(integrate, rtol, epsilon):
    """Kaps's problem, whose solution is (exp(-2t), exp(-t)) for every ε."""

    def fun(t, y):
        return [-(2 + 1 / epsilon) * y[0] + y[1] ** 2 / epsilon, y[0] - y[1] * (1 + y[1])]

    sol = integrate(fun, (0, 5), [1, 1], rtol=rtol, atol=rtol / 1e4, dense_output=True)
    t = np.linspace(0, 5, 501)
    exact = np.exp([-2 * t, -t])
    assert sol.nlu > 0
    assert (abs(pickle.loads(pickle.dumps(sol.sol))(t) - exact) < 5 * rtol * (exact + 1e-4)).all()


def coupling(kind, n):
    rng = np.random.default_rng(n)
    i, j = np.indices((n, n))
    side = math.isqrt(n)
    linked = {
        "dense": True,
        "banded": abs(i - j) <= 2,
        "two fields": (abs(i - j) == 1) | (abs(i - j) == n // 2),
        "arrow": (i == 0) | (j == 0),
        "grid": (abs(i - j) == 1) | (abs(i - j) == side),
        "scattered": rng.random((n, n)) < 3 / n,
        "triangular": i > j,
    }[kind]
    rates = linked * 10 ** rng.uniform(-1, 6, (n, n))
    return rates - np.diag(rates.sum(axis=0))


@pytest.mark.parametrize("n", [6, 64, 225])
@pytest.mark.parametrize(
    "kind", ["dense", "banded", "two fields", "arrow", "grid", "scattered", "triangular"]
)
def test_a_markov_chain_of_each_pattern(kind, n):
    matrix, y0 = coupling(kind, n), np.eye(n)[0]
    operator = sparse.csr_matrix(matrix)
    sol = bplint.solve(lambda t, y: operator @ y, (0, 1), y0, rtol=1e-7, atol=1e-10)
    assert sol.stats.steps < 1000
    np.testing.assert_allclose(sol.y[:, -1], expm(matrix) @ y0, atol=1e-7)
    np.testing.assert_allclose(sol.y.sum(axis=0), 1, atol=1e-9)


def test_a_singular_iteration_matrix_only_shortens_the_step():
    """With steps of this length, the unexcited mode's rate is the real eigenvalue of the method."""
    for shift in (3.6378342527444957, 6.2867047517292766, 8.9368327884052163):
        sol = bplint.solve(
            lambda t, y, rate: [-1e6 * (y[0] - 1), rate * y[1]], (0, 8), [0, 0],
            args=(shift * 2,), max_step=0.5,
        )  # fmt: skip
        np.testing.assert_allclose(sol.y[:, -1], [1, 0], atol=1e-6)


@sampled
@pytest.mark.parametrize("wrap", [lambda fun: fun, opaque])
def test_nan_ends_the_solve_where_it_begins(integrate, wrap):
    with np.errstate(invalid="ignore"):
        sol = integrate(wrap(lambda t, y: tracking(t, y) + 0 * np.sqrt(2 - t)), (0, 3), [0])
    assert sol.status == -1
    assert "finite" in sol.message or "NaN" in sol.message
    assert sol.t[-1] == pytest.approx(2)
    np.testing.assert_allclose(sol.y[0], np.sin(sol.t), atol=1e-7)


@sampled
@pytest.mark.parametrize("entry", [0, 1e7, -1e3, -1e13, np.nan])
def test_a_wrong_jac_gives_no_wrong_answer(integrate, entry):
    sol = integrate(opaque(tracking), (0, 3), [0], jac=[[entry]], rtol=1e-6, max_steps=5000)
    assert sol.success
    np.testing.assert_allclose(sol.y[0], np.sin(sol.t), atol=1e-5)


@sampled
def test_a_jac_of_the_wrong_shape_is_named(integrate):
    with pytest.raises(ValueError, match=r"`jac` must have shape \(1, 1\), not \(2, 2\)"):
        integrate(opaque(tracking), (0, 3), [0], jac=lambda t, y: np.eye(2))


@sampled
def test_factors_too_large_for_memory_are_refused_with_the_remedy():
    def transport(t, y):  # its spectrum is imaginary, so that only factors could help
        return 1e7 * (np.roll(y, 1) - np.roll(y, -1))

    y0 = 1 + 1e-9 * np.cos(np.arange(6000))
    with pytest.warns(bplint.StiffnessWarning, match="too large to factorise.*jac_sparsity"):
        sol = bplint.solve(opaque(transport), (0, 3), y0, max_steps=200)
    assert "max_steps" in sol.message
    assert len(sol.t) == 201


def test_ctrl_c_interrupts_implicit_steps():
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        bplint.solve(tracking, (0, 1e12), [0], t_eval=[1e12])


def test_an_ensemble_of_stiff_members():
    rates = [(1.0,), (1e4,), (1e9,)]
    found = bplint.solve_ensemble(
        lambda t, y, k: -k * (y - np.sin(t)) + np.cos(t), (0, 4), [0], rates, rtol=1e-8, atol=1e-10
    )
    np.testing.assert_allclose(found.y[:, 0, -1], math.sin(4), atol=1e-7)


def test_a_power_at_zero_does_not_hide_the_stiffness():
    def fun(t, y):
        return [-1e7 * y[0] - y[0] * max(y[1], 0) ** 2.7, -y[1], -y[2]]

    result = bplint.solve(fun, (0, 1), [1, 0, 1], rtol=1e-6, max_steps=1000)
    assert result.success and result.y[2, -1] == pytest.approx(np.exp(-1), rel=1e-5)
