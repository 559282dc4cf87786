"""`solve` finds every root of an event, once."""

import math
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bplint
from bplint import TracingWarning


def event(function, terminal=False, direction=0):
    function.terminal, function.direction = terminal, direction
    return function


def opaque(function):
    return lambda t, y: function(float(str(t)), np.frombuffer(y.tobytes()))


def still(t, y):
    return [0]


def clock(t, y):
    return [1]


# The right-hand side, the span, the start, the event and its roots.
CASES = {
    "cosine": (
        still,
        (0, 10.5),
        0,
        lambda t, y: np.cos(np.pi * t + 0.1),
        np.arange(11) + 0.5 - 0.1 / np.pi,
    ),
    "narrow dip": (clock, (0, 10), 0, lambda t, y: (y[0] - 7) ** 2 - 1e-8, [6.9999, 7.0001]),
    "near miss": (clock, (0, 10), 0, lambda t, y: (y[0] - 7) ** 2 + 1e-8, []),
    "cubic": (lambda t, y: [3 * t * t - 24 * t + 47], (0, 10), -60, lambda t, y: y[0], [3, 4, 5]),
    "backwards": (clock, (10, 0), 10, lambda t, y: (y[0] - 3) * (y[0] - 3.001), [3.001, 3]),
    "a thousand": (still, (0.5, 1000.5), 0, lambda t, y: np.sin(np.pi * t), np.arange(1, 1001)),
    "chirp": (clock, (1, 10), 1, lambda t, y: np.sin(y[0] ** 2), np.sqrt(np.pi * np.arange(1, 32))),
    "tips": (
        still,
        (0, 9),
        0,
        lambda t, y: np.sin(t) - math.cos(1e-3),
        np.repeat([0.5 * np.pi, 2.5 * np.pi], 2) + np.array([-1, 1, -1, 1]) * 1e-3,
    ),
    "kink": (clock, (0, 9), 0, lambda t, y: abs(y[0] - 4) - 1e-2, [3.99, 4.01]),
    "jump": (clock, (0, 9), 0, lambda t, y: 1 if y[0] < 4 else -1, [4]),
    "sawtooth": (still, (0, 4.7), 0, lambda t, y: t % 1 - 0.5, np.arange(1, 10) / 2),
    "wrapped angle": (
        clock,
        (1, 20),
        1,
        lambda t, y: (y[0] + np.pi) % (2 * np.pi) - np.pi,
        np.arange(1, 7) * np.pi,
    ),
    "at the start": (clock, (0, 9), 0, lambda t, y: y[0] * (y[0] - 2), [0, 2]),
    "at the end": (clock, (0, 9), 0, lambda t, y: t - 9, [9]),
    "at a switch": (lambda t, y: [1 if t < 2 else 3], (0, 9), 0, lambda t, y: t - 2, [2]),
    "triple root": (still, (0, 9), 0, lambda t, y: (t - 2) ** 3, [2]),
    "attoseconds": (
        still,
        (0, 1e-17),
        0,
        lambda t, y: np.cos(1e18 * t),
        np.array([1, 3, 5]) * np.pi / 2e18,
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("way", ["traced", "opaque event", "opaque fun", "RK45"])
def test_every_root(name, way):
    fun, span, y0, g, roots = CASES[name]
    method = "RK45" if way == "RK45" else bplint.BorelPadeLaplace
    fun, g = opaque(fun) if way == "opaque fun" else fun, opaque(g) if way == "opaque event" else g
    with warnings.catch_warnings(record=True, action="always") as seen:
        sol = bplint.solve(fun, span, [y0], method, events=g, rtol=1e-10, atol=1e-10)
    assert [w.category for w in seen] == [TracingWarning] * way.startswith("opaque")
    np.testing.assert_allclose(sol.t_events[0], roots, rtol=1e-8)
    assert len(sol.y_events[0]) == len(roots)


def test_a_distant_spike_in_a_traced_event():
    sol = bplint.solve(
        still, (0, 100), [0], events=lambda t, y: np.exp(-((t - 70) ** 2) * 1e4) - 0.5
    )
    np.testing.assert_allclose(
        sol.t_events[0], 70 + math.sqrt(math.log(2)) * np.array([-0.01, 0.01])
    )


def test_a_root_on_the_end_of_a_step_is_reported_once():
    sol = bplint.solve(still, (0, 4), [0], events=lambda t, y: t - 2, first_step=1, max_step=1)
    assert list(sol.t_events[0]) == [2]


@pytest.mark.parametrize(("direction", "expected"), [(1, [3, 7]), (-1, [1, 5]), (0, [1, 3])])
def test_direction_and_a_terminal_count(direction, expected):
    g = event(lambda t, y: np.cos(np.pi * y[0] / 2), 2, direction)
    sol = bplint.solve(
        clock, (0, 100), [0], events=[g, lambda t, y: t - 3.5], t_eval=np.arange(9) + 0.5
    )
    assert (sol.status, sol.t[-1]) == (1, expected[-1] - 0.5)
    np.testing.assert_allclose(sol.t_events[0], expected)
    assert len(sol.t_events[1]) == (direction != 0)


def test_a_launch_from_the_ground_is_not_a_landing():
    landed = event(lambda t, y: y[0], True, -1)
    sol = bplint.solve(
        lambda t, y: [y[1], -2],
        (0, np.inf),
        [0, 3],
        events=landed,
        first_step=50,
        dense_output=True,
    )
    assert sol.t[-1] == sol.sol.t_max == pytest.approx(3)
    np.testing.assert_allclose(sol.y[:, -1], [0, -3], atol=1e-12)


def test_an_event_with_hidden_state_is_sampled():
    with pytest.warns(TracingWarning, match="event"):
        sol = bplint.solve(clock, (0, 100), [0], events=lambda t, y: float(f"{y[0]:.17g}") - 70)
    np.testing.assert_allclose(sol.t_events[0], [70])


def test_roots_across_a_method_switch():
    sol = bplint.solve(
        lambda t, y: [-1e7 * (y[0] - t) + 1], (0, 100), [0],
        events=lambda t, y: (y[0] - 70) ** 2 - 1e-6,
    )  # fmt: skip
    np.testing.assert_allclose(sol.t_events[0], [69.999, 70.001])


# solve_ivp's root finder gives up on a triple root, and has an absolute tolerance of 1e-15.
@pytest.mark.parametrize("name", [n for n in CASES if n not in ("triple root", "attoseconds")])
def test_solve_ivp_finds_them_too(name):
    fun, span, y0, g, roots = CASES[name]
    sol = solve_ivp(fun, span, [y0], bplint.BorelPadeLaplace, events=[g], rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(sol.t_events[0], roots, rtol=1e-8, atol=1e-15)


@pytest.mark.parametrize("order", range(12, 31, 3))
def test_solve_ivp_finds_tips_at_any_order(order):
    fun, span, y0, g, roots = CASES["tips"]
    sol = solve_ivp(fun, span, [y0], bplint.BorelPadeLaplace, events=g, rtol=1e-10, order=order)
    np.testing.assert_allclose(sol.t_events[0], roots, rtol=1e-8)


@pytest.mark.parametrize("rtol", [1e-6, 1e-12])
def test_solve_ivp_sees_every_peak(rtol):
    sol = solve_ivp(
        lambda t, y, level: [y[1], -y[0]], (0, 100), [0, 1], bplint.BorelPadeLaplace,
        events=lambda t, y, level: y[0] - level, args=(0.999,), rtol=rtol,
    )  # fmt: skip
    assert len(sol.t_events[0]) == 32


def test_solve_ivp_takes_an_opaque_event_in_silence():
    sol = solve_ivp(
        lambda t, y: [y[1], -y[0]], (0, 100), np.array([1.0, 0]), bplint.BorelPadeLaplace,
        events=opaque(lambda t, y: y[0]), rtol=1e-12, atol=1e-12,
    )  # fmt: skip
    np.testing.assert_allclose(sol.t_events[0], (np.arange(32) + 0.5) * np.pi)
