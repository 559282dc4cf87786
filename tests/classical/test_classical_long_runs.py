"""Faults that no single step shows: an unstable branch, amplified ringing, and an endless rest."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import solve_ivp

from bplint import BDF4, ETDRK4, GAU, RKF45
from bplint._classical import stall
from bplint.problems import KortewegDeVries

WIDTH = 1e-7
TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


def knee(t, y):
    """y follows 1 - t down to zero, and stays there."""
    return ((1 - t) * y - y * y) / WIDTH


def turned_knee(t, y):
    u = TURN @ y
    return TURN.T @ [knee(t, u[0]), 100 * (1 - u[1]) / WIDTH]


BRANCHES = {
    "knee": (knee, 2, [1], 0, {}),
    "backwards": (lambda t, y: -knee(-t, y), -2, [1], 0, {}),
    "complex": (knee, 2, [1 + 0j], 0, {}),
    "limited step": (knee, 2, [1], 0, {"max_step": 0.07}),
    "curved": (lambda t, y: (np.cos(t) * y - y * y) / WIDTH, 3, [1], 0, {}),
    "an even number": (knee, 2, [1, 1], 0, {}),
    "sparse": (knee, 2, np.ones(120), 0, {"jac_sparsity": sparse.eye_array(120)}),
    "behind a faster mode": (turned_knee, 2, TURN.T @ [1, 1], TURN.T @ [0, 1], {}),
    "pitchfork": (lambda t, y: ((t - 1) * y - y**3) / WIDTH + 1e-3, 2, [0], 1, {}),
}


@pytest.mark.parametrize("method", [GAU, BDF4, ETDRK4])
@pytest.mark.parametrize("name", BRANCHES)
def test_a_branch_that_turns_unstable_is_left(method, name):
    fun, end, y0, expected, options = BRANCHES[name]
    result = solve_ivp(fun, (0, end), y0, method, **options)
    assert result.success
    assert_allclose(result.y[:, -1], expected, atol=2e-3)


@pytest.mark.parametrize("method", [GAU, BDF4, ETDRK4])
def test_an_unexcited_unstable_mode_does_not_limit_the_steps(method):
    def fun(t, y):
        return [1e6 * (1 - y[0]), 1e3 * (t - 1) * y[1]]

    # ETDRK4 cannot step beyond the overflow of exp(hL).
    result = solve_ivp(fun, (0, 3 if method is ETDRK4 else 1e3), [0, 0], method, max_steps=400)
    assert result.success
    assert_allclose(result.y[:, -1], [1, 0], atol=1e-6)


def spring(damping, force=0.0):
    return lambda t, y: [y[1], force * math.cos(t) - 100 * y[0] - damping * y[1]]


def test_amplified_modes_of_a_dispersive_wave_are_warned_of():
    model = KortewegDeVries(192)
    with pytest.warns(RuntimeWarning, match="RKF45's steps have built up") as caught:
        solve_ivp(model.fun, (0, 5.5), model.y0, RKF45, rtol=1e-2)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("method", [RKF45, BDF4])
@pytest.mark.parametrize("end", [100, -100])
def test_an_amplified_oscillation_is_warned_of(method, end):
    with pytest.warns(RuntimeWarning, match="period 0.63"):
        result = solve_ivp(spring(0), (0, end), [1, 0], method, rtol=1e-2)
    assert math.hypot(result.y[0, -1], result.y[1, -1] / 10) > 1.3


@pytest.mark.parametrize("method", [RKF45, BDF4])
@pytest.mark.parametrize(
    ("fun", "end", "y0"),
    [
        (spring(0), 10, [1, 0]),
        (spring(0.5, 100), 150, [0, 0]),
        (lambda t, y: 1e3 * (math.cos(t) - y), 5, [0]),
        (lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]], 400, [2, 0]),
    ],
    ids=["short", "damped", "stiff", "limit cycle"],
)
def test_errors_that_do_not_build_up_are_not_warned_of(method, fun, end, y0):
    assert solve_ivp(fun, (0, end), y0, method).success


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(stall, "PATIENCE", 1e4)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("method", [RKF45, GAU, BDF4, ETDRK4])
@pytest.mark.parametrize(
    ("fun", "end", "y0", "rest"),
    [
        (lambda t, y: -y, np.inf, [1], 0),
        (lambda t, y: y - 1, -np.inf, [0], 1),
        (spring(3), np.inf, [1, 0], 0),
    ],
)
def test_an_endless_decay_ends(method, fun, end, y0, rest):
    result = solve_ivp(fun, (0, end), y0, method, max_steps=20_000)
    assert result.status == -1
    assert "at rest" in result.message or "Time overflows" in result.message
    assert_allclose(result.y[:, -1], rest, atol=3e-3)


@pytest.mark.usefixtures("impatient")
def test_a_rest_until_a_remote_end_is_given_up():
    assert "at rest" in solve_ivp(lambda t, y: -y, (0, 1e30), [1], RKF45, max_steps=20_000).message


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(
    ("fun", "when"),
    [
        (lambda t, y: [-y[0], 1.0 * (t > 2e4)], 2e4 + 1),
        (lambda t, y: [-y[0], 5e-7], 2e4),
    ],
    ids=["late input", "slow drift"],
)
def test_a_rest_that_will_end_is_waited_out(fun, when):
    def event(t, y):
        return y[1] - (2 if when > 2e4 else 1.01)

    event.terminal = True
    result = solve_ivp(fun, (0, np.inf), [1, 1], RKF45, events=event, rtol=1e-4)
    assert result.t_events[0] == pytest.approx([when], rel=1e-3)
