"""Where both sides push towards a switch, the solution slides along it."""

import math

import numpy as np
import pytest
from scipy.special import j0

import bplint
from bplint import BorelPadeLaplace


def by_if(x):
    if x > 0:
        return 1
    return -1 if x < 0 else 0


SIGNS = [np.sign, by_if, lambda x: math.copysign(1, x), lambda x: 2.0 * (x >= 0) - 1]
each_sign = pytest.mark.parametrize("sign", SIGNS, ids=["sign", "if", "copysign", "comparison"])
each_tolerance = pytest.mark.parametrize("rtol", [1e-3, 1e-10])


@each_sign
@each_tolerance
def test_dry_friction_stops_an_oscillator(integrate, sign, rtol):
    # Each half swing loses twice the friction, until the spring cannot overcome it.
    sol = integrate(lambda t, y: [y[1], -y[0] - 0.4 * sign(y[1])], (0, 50), [3, 0], rtol=rtol)
    assert sol.success, sol.message
    np.testing.assert_allclose(sol.y[:, -1], [-0.2, 0], atol=10 * rtol)
    assert len(sol.t) < 200


@each_sign
@each_tolerance
def test_it_slips_again_when_the_force_has_grown(integrate, sign, rtol):
    sol = integrate(lambda t, v: [t - 2 * sign(v[0])], (0, 5), [0.5], rtol=rtol)
    assert sol.y[0, -1] == pytest.approx(4.5, rel=rtol)


@each_sign
def test_stick_and_slip_on_a_belt(integrate, sign):
    """Undamped, the mass leaves the belt at x = 1 and swings about that point ever after."""
    sol = integrate(lambda t, y: [y[1], -y[0] - sign(y[1] - 0.5)], (0, 7), [0, 0.5])
    np.testing.assert_allclose(sol.y[:, -1], [1 + 0.5 * math.sin(5), 0.5 * math.cos(5)], atol=1e-8)


@pytest.mark.parametrize("curve", [np.sin, j0, lambda t: np.sqrt(1 + t) / (2 + t)])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_relay_tracks_a_moving_target(integrate, curve, direction):
    def fun(t, y):
        return [direction * (2 if y[0] < curve(direction * t) else -3)]

    sol = integrate(fun, (0, 10 * direction), [2], dense_output=True)
    t = np.linspace(2, 10, 50)
    np.testing.assert_allclose(sol.sol(direction * t)[0], curve(t), atol=1e-8)


def test_sliding_round_a_circle(integrate):
    def fun(t, y):
        return np.array([-y[1], y[0]]) - y * np.sign(np.linalg.norm(y) - 1)

    sol = integrate(fun, (0, 20), [2, 0])
    np.testing.assert_allclose(sol.y[:, -1], [math.cos(20), math.sin(20)], atol=1e-7)


def test_many_contacts_that_stick_one_after_another(integrate):
    start = np.linspace(0.1, 2, 12)
    sol = integrate(lambda t, v: 0.1 * t - np.sign(v), (0, 12), start, t_eval=[5, 12])
    np.testing.assert_allclose(sol.y, np.tile([0, 0.2], (12, 1)), atol=1e-9)


def test_a_thermostat_follows_a_new_setting():
    setting = [20.0]

    def room(t, y):
        return [(30 if y[0] < setting[0] else 0) - y[0]]

    solver = BorelPadeLaplace(room, 0, [10], 20, max_step=0.5, rtol=1e-9)
    while solver.status == "running":
        solver.step()
        if 5 < solver.t < 10 and setting[0] == 20:
            assert solver.y[0] == pytest.approx(20)
            setting[0] = 22.0
    assert solver.y[0] == pytest.approx(22)


def test_events_and_parameters_while_sliding():
    sol = bplint.solve_ensemble(
        lambda t, y, grip: [np.cos(t) - grip * np.sign(y[0] - t)], (0, 5), [0.5], [(3.0,), (4.0,)],
        events=lambda t, y, grip: (y[0] - 4) ** 2 - 1e-6, rtol=1e-9,
    )  # fmt: skip
    np.testing.assert_allclose(sol.y.ravel(), 5)
    np.testing.assert_allclose(sol.t_events, [[[3.999, 4.001]]] * 2)


def test_switches_that_pile_up_end_with_their_line(integrate):
    def twisting(t, y):
        return [y[1], -2 * np.sign(y[0]) - np.sign(y[1])]

    sol = integrate(twisting, (0, 20), [1, 0])
    assert sol.status == -1
    assert f"line {twisting.__code__.co_firstlineno + 1}" in sol.message
    # The quarter swings form a geometric series.
    assert sol.t[-1] == pytest.approx(2**0.5 * (4 / 3) / (1 - 3**-0.5), rel=1e-4)


@each_sign
def test_blocks_that_stay_stuck_while_another_slips(integrate, sign):
    def fun(t, v):
        return [push - sign(x) for push, x in zip([t / 2, 0.5, -0.25], v, strict=True)]

    sol = integrate(fun, (0, 4), [0.25, 0.5, 0.5])
    np.testing.assert_allclose(sol.y[:, -1], [1, 0, 0], atol=1e-8)


@each_sign
def test_a_surface_that_jumps_is_left(integrate, sign):
    sol = integrate(lambda t, y: [1 - 2 * sign(y[0] - 17 - 4 * (t % 24 > 6))], (0, 7), [15])
    assert sol.y[0, -1] == pytest.approx(20)


@pytest.mark.parametrize(("power", "end"), [(1, 0.5), (2, 1)])
def test_two_surfaces_that_part(integrate, power, end):
    def fun(t, y):
        return [1 - 2 * np.sign(y[0] - np.maximum(t - 2, 0) ** power / 4), np.sign(y[0]) * (t > 2)]

    np.testing.assert_allclose(integrate(fun, (0, 4), [0.25, 0]).y[:, -1], [end, 2], atol=1e-5)


@each_sign
@pytest.mark.parametrize("n", [2, 4, 7])
def test_coupled_joints_from_rest(integrate, sign, n):
    """Only the first link of a chain slips. Link i then needs (n - i) / n of its friction."""
    below = np.arange(n, 0, -1.0)
    inverse = np.linalg.inv(np.minimum.outer(below, below))
    sol = integrate(
        lambda t, v: inverse @ (5 * below - np.array([sign(x) for x in v])), (0, 1), np.zeros(n)
    )
    np.testing.assert_allclose(sol.y[:, -1], (5 - 1 / n) * np.eye(n)[0], atol=1e-8)


def test_more_contacts_than_speeds(integrate):
    """Two blocks touch each other and the ground. The first breaks away at a force of 2."""

    def fun(t, v):
        between = np.sign(v[0] - v[1])
        return [t - np.sign(v[0]) - between, between - 2 * np.sign(v[1])]

    np.testing.assert_allclose(integrate(fun, (0, 4), [0, 0]).y[:, -1], [2, 0], atol=1e-7)


@each_sign
def test_switches_that_multiply_each_other(integrate, sign):
    def fun(t, y):
        a, b = sign(y[0]), sign(y[1])
        return [-a * (2 + b), 0.5 - b, (a + 1) * (b + 1) * (t > 3)]

    np.testing.assert_allclose(integrate(fun, (0, 4), [1, 1, 0]).y[:, -1], [0, 0, 1.5], atol=1e-8)


@pytest.mark.parametrize(
    ("fun", "end"),
    [
        (lambda t, y: [2.5 - np.floor(y[0])], 3),
        (lambda t, y: [2.5 + (t > 5) - int(y[0])], 4),
        (lambda t, y: [np.array([3, 1, -1, -2.0])[np.searchsorted([1, 2, 3], y[0])]], 2),
        (lambda t, y: [t / 9 - (y[0] - 1) / abs(y[0] - 1)], 1 + 100 / 18),
    ],
    ids=["floor", "int", "table", "quotient"],
)
def test_other_spellings(integrate, fun, end):
    assert integrate(fun, (0, 19), [0]).y[0, -1] == pytest.approx(end)


def test_rest_on_a_surface_that_repels_is_kept(integrate):
    sol = integrate(lambda t, y: [np.sign(y[0]), 0.5 - np.sign(y[1])], (0, 3), [0, 1])
    assert sol.success and not sol.y[:, -1].any()


@pytest.mark.parametrize(
    "fun",
    [
        lambda t, y: [-1e4 * (y[0] - y[1]), -2 * np.sign(y[0] - 0.5 * np.sin(t))],
        lambda t, y: [y[1] - 2 * np.sqrt(abs(y[0])) * np.sign(y[0]), -1.1 * np.sign(y[0])],
    ],
    ids=["behind a sensor", "super-twisting"],
)
def test_switches_that_only_get_faster_end_with_their_line(integrate, fun):
    sol = integrate(fun, (0, 10), [1, 1], rtol=1e-8, atol=1e-10, max_steps=100_000)
    assert sol.status == -1
    assert "chatters" in sol.message and f"line {fun.__code__.co_firstlineno}" in sol.message
