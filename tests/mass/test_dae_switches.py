"""Algebraic equations together with switches, jumps, events, derivatives and ensembles."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import bplint

TIGHT = {"rtol": 1e-9, "atol": 1e-11}
ONE_EACH = np.diag([1, 0])
BPL = bplint.BorelPadeLaplace
both_drivers = pytest.mark.parametrize("driver", [solve_ivp, bplint.solve])


def close(got, right, within=1e-6):
    assert_allclose(got, right, rtol=within, atol=within)


@both_drivers
def test_an_algebraic_variable_jumps_at_a_switch(driver):
    def fun(t, y):
        return [y[1], 10 * (40 < t < 40.5) - y[1] - y[1] ** 3]

    sol = driver(fun, (0, 100), [0, 0], BPL, [39, 40.25, 100], events=lambda t, y: y[1] - 1,
                 mass_matrix=ONE_EACH, **TIGHT)  # fmt: skip
    close(sol.y, [[0, 0.5, 1], [0, 2, 0]])
    close(sol.t_events[0], [40, 40.5])


@both_drivers
def test_events_start_from_the_consistent_state(driver):
    sol = driver(lambda t, y: [-y[1], y[0] - y[1]], (0, 2), [1, 0], BPL, mass_matrix=ONE_EACH,
                 events=lambda t, y: y[1] - 0.5, **TIGHT)  # fmt: skip
    close(sol.t_events[0], [np.log(2)])


@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
def test_an_amplifier_of_high_gain_saturates(rtol):
    def fun(t, y):
        return [y[1], np.clip(1e5 * (2 * np.sin(t) - y[1]), -1, 1) - y[1]]

    t = np.linspace(1, 20, 77)
    sol = bplint.solve(fun, (1, 20), [0, 0], t_eval=t, mass_matrix=ONE_EACH, rtol=rtol)
    close(sol.y[1], np.clip(2 * np.sin(t) / (1 + 1e-5), -1, 1), 10 * rtol + 1e-5)


def test_a_branch_on_an_algebraic_variable():
    def fun(t, y):
        current = y[1] if y[1] > 0 else 0.25 * y[1]
        return [y[1], np.sin(t) - current]

    sol = bplint.solve(fun, (0, 4 * np.pi), [0, -3], mass_matrix=ONE_EACH, **TIGHT)
    close(sol.y[0, -1], 2 * (2 - 8))


def test_a_jump_is_followed_by_consistent_values():
    sol = bplint.solve(lambda t, y: [-y[1], y[0] / 2 - y[1]], (0, 2), [1, 0], dense_output=True,
                       mass_matrix=ONE_EACH, jumps=[(1, lambda t, y: [y[0] + 1, 0])],
                       **TIGHT)  # fmt: skip
    close(sol.y[1], sol.y[0] / 2)
    close(pickle.loads(pickle.dumps(sol)).sol(1)[1], (1 + np.exp(-0.5)) / 2)


def pendulum(t, y):
    x, z, u, w, pull = y
    return [u, w, -pull * x, -pull * z - 1, x * x + z * z - 1]


def test_a_pendulum_of_index_three_bounces_off_a_wall():
    quarter = 1.8540746773013719  # K(1/2)

    def wall(t, y):
        return y[0]

    wall.direction = -1
    sol = bplint.solve(pendulum, (0, 6 * quarter), [1, 0, 0, 0, 0],
                       mass_matrix=np.diag([1, 1, 1, 1, 0]),
                       jumps=[(wall, lambda t, y: y * [1, 1, -1, -1, 1])], **TIGHT)  # fmt: skip
    close(sol.t_jumps[0], quarter * np.array([1, 3, 5]))
    close(sol.y[:2, -1], [1, 0])


def test_a_jump_off_a_constraint_fails_and_keeps_the_steps():
    sol = bplint.solve(pendulum, (0, 2), [1, 0, 0, 0, 0], mass_matrix=np.diag([1, 1, 1, 1, 0]),
                       jumps=[(1, lambda t, y: 2 * y)], **TIGHT)  # fmt: skip
    assert sol.status == -1 and sol.t[-1] == 1 and "breaks equation 4" in sol.message


def test_jumps_a_rounding_apart_leave_no_noise():
    sol = bplint.solve(lambda t, y: [y[1], y[2], y[0] - np.sin(t)], (0, 1), [0, 1, 0],
                       mass_matrix=np.diag([1, 1, 0]), jumps=[([0.3, 0.1 * 3], lambda t, y: y)],
                       **TIGHT)  # fmt: skip
    close(sol.y, [np.sin(sol.t), np.cos(sol.t), -np.sin(sol.t)], 1e-5)


@both_drivers
@pytest.mark.parametrize("mass", [1, 2])
def test_dry_friction_sticks_and_slips(driver, mass):
    def fun(t, y):
        return [y[1] - np.sign(y[0]), t / 2 - y[1]]

    sol = driver(fun, (0, 4), [0.75 / mass, 0], BPL, [0.5, 1.5, 4], **TIGHT,
                 mass_matrix=np.diag([mass, 0]))  # fmt: skip
    close(sol.y[0] * mass, [0.3125, 0, 1])


def test_sliding_through_an_algebraic_variable_is_refused():
    sol = bplint.solve(lambda t, y: [-y[1], np.sign(y[0]) - y[1]], (0, 2), [1, 0],
                       mass_matrix=ONE_EACH)  # fmt: skip
    assert sol.status == -1 and "chatters" in sol.message
    close(sol.t[-1], 1)


def slopes(fun, y0, p, mass=ONE_EACH, **options):
    sol = bplint.solve(fun, (0, 2), y0, args=(p,), t_eval=[2], mass_matrix=mass,
                       sensitivity="all", **options, **TIGHT)  # fmt: skip
    assert sol.success, sol.message
    return sol.dy_dargs[:, 0, 0], sol.dy_dy0[:, 0]


def test_derivatives_do_not_depend_on_the_guess():
    by_rate, by_start = slopes(lambda t, y, k: [-y[1], k * y[0] - y[1]], [1, 7], 0.5)
    close(by_rate, np.array([-2, 0]) / np.e)
    close(by_start, np.array([[1, 0], [0.5, 0]]) / np.e)


def test_derivatives_across_a_switch_of_time():
    close(slopes(lambda t, y, p: [y[1], 3 * (t > p) - y[1]], [0, 0], 0.5)[0], [-3, 0])


def test_derivatives_across_a_switch_of_an_algebraic_variable():
    # It switches at t = p / 2 - x(0), and so x(2) = 6 - p + 3 x(0).
    by_level, by_start = slopes(lambda t, y, p: [1 + 2 * (y[1] > p), 2 * y[0] - y[1]], [0, 0], 1.0)
    close(by_level, [-1, -2])
    close(by_start[:, 0], [3, 6])


def test_derivatives_across_a_jump_at_a_root():
    # x = e^t reaches p / 2 and is then divided by 10, whenever that is.
    jump = (lambda t, y, p: y[1] - p), lambda t, y, p: [0.1, 0]
    by_level, _ = slopes(lambda t, y, p: [y[1] / 2, 2 * y[0] - y[1]], [1, 0], 4.0, jumps=[jump])
    close(by_level, -0.2 * np.exp(2) / 16 * np.array([1, 2]))


def test_derivatives_by_a_parameter_of_the_matrix():
    by_mass, _ = slopes(lambda t, y, c: [-y[1], y[0] - y[1]], [1, 0], 2.0,
                        lambda t, y, c: [[c, 0], [0, 0]])  # fmt: skip
    close(by_mass, [0.5 / np.e] * 2)


def test_derivatives_at_index_three():
    def fun(t, y, a):
        return [y[1], y[2], y[0] - a * t**2 * np.cos(t)]

    options = {"args": (2.0,), "mass_matrix": np.diag([1, 1, 0]), **TIGHT}
    sol = bplint.solve(fun, (0, 2), [0, 0, 0], sensitivity="args", **options)
    close(sol.dy_dargs[..., 0], sol.y / 2, 1e-5)
    close(sol.y[2, 0], 4)
    with pytest.raises(ValueError, match="no derivative in direction 0"):
        bplint.solve(fun, (0, 2), [0, 0, 0], sensitivity="y0", **options)


@pytest.mark.parametrize("mass", [np.diag([2, 0]), np.diag([2, 1e-12]),
                                  lambda t, y, k: np.diag([2, 0])])  # fmt: skip
def test_ensembles(mass):
    rates = np.linspace(1, 2, 12)
    sol = bplint.solve_ensemble(lambda t, y, k: [-y[1], k * y[0] - y[1]], (0, 2), [1, 0],
                                [(k,) for k in rates], mass_matrix=mass, **TIGHT)  # fmt: skip
    close(sol.y[:, 0, -1], np.exp(-rates))


def test_a_constraint_that_jumps_is_refused():
    sol = bplint.solve(lambda t, y: [y[1], y[0] - (t > 1)], (0, 2), [0, 0], mass_matrix=ONE_EACH)
    assert sol.status == -1 and "breaks equation 1" in sol.message


def test_a_turbulent_flow_reverses():
    sol = bplint.solve(lambda t, y: [y[1], y[1] * abs(y[1]) - (1 - t)], (0, 5), [0, 1],
                       mass_matrix=ONE_EACH, rtol=1e-6, atol=1e-8)  # fmt: skip
    close(sol.y[:, -1], [2 / 3 - 16 / 3, -2], 1e-5)


def test_a_sampled_function_jumps():
    def fun(t, y):
        x = np.frombuffer(y.tobytes())
        return [x[1], 10 * (t > 1) - x[1] - x[1] ** 3]

    with pytest.warns(bplint.TracingWarning):
        sol = bplint.solve(fun, (0, 2), [0, 0], mass_matrix=ONE_EACH, **TIGHT)
    close(sol.y[:, -1], [2, 2])


def test_an_action_at_the_start_sees_consistent_values():
    sol = bplint.solve(lambda t, y: [0, 2 * y[0] - y[1]], (0, 1), [1, 0], mass_matrix=ONE_EACH,
                       jumps=[(0, lambda t, y: [y[1], 0])])  # fmt: skip
    close(sol.y[:, -1], [2, 4])
