"""Conditions that rest at zero or only reach it, and many conditions or elements at once."""

import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bplint

TIGHT = {"rtol": 1e-10, "atol": 1e-12}


def directed(function, direction, terminal=False):
    function.direction, function.terminal = direction, terminal
    return function


def free(t, y):
    return np.concatenate([y[len(y) // 2 :], np.zeros(len(y) // 2)])


def still(t, y):
    return [0]


def count(t, y, *args):
    return y + 1


def kick(speed):
    return lambda t, y: y + np.array([0, speed])


def rebound(t, y):
    return y * [1, -1]


def collisions(masses, width, direction=-1, e=1):
    """For a state of positions and then velocities."""
    n = len(masses)

    def pair(i):
        def collide(t, y):
            m, v = np.array(masses[i : i + 2]), y[n + i : n + i + 2]
            v[:] = (1 + e) * (m @ v) / m.sum() - e * v
            return y

        return directed(lambda t, y: y[i + 1] - y[i] - width, direction), collide

    return [pair(i) for i in range(n - 1)]


@pytest.fixture(params=["BorelPadeLaplace", "sampled", "RK45"])
def solve(request):
    def run(fun, span, y0, **options):
        if request.param != "sampled":
            return bplint.solve(fun, span, y0, request.param, **TIGHT | options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bplint.TracingWarning)
            return bplint.solve(
                lambda t, y: fun(t, np.frombuffer(y.tobytes())), span, y0, **TIGHT | options
            )

    return run


@pytest.mark.parametrize("when", [0, 1])
@pytest.mark.parametrize("speed", [-1, 1])
@pytest.mark.parametrize("place", [0, 0.3, 0.1 * 3, np.nextafter(0.3, 0)])
def test_a_puck_that_rests_at_a_wall_is_kicked(solve, when, speed, place):
    wall = directed(lambda t, y: y[0] - (place and 0.3), -1)
    sol = solve(free, (0, 3), [place, 0], jumps=[(when, kick(speed)), (wall, rebound)])
    assert_allclose(sol.y[:, -1], [place + 3 - when, 1])
    assert_allclose(sol.t_jumps[1], [when] * (speed < 0), atol=1e-15)


@pytest.mark.parametrize("direction", [0, -1])
def test_a_puck_that_has_stuck_to_a_wall_is_kicked_into_it(solve, direction):
    wall = directed(lambda t, y: y[0] - 0.3, direction)
    jumps = [([2, 3], kick(-1)), (wall, lambda t, y: y * [1, 0]), (4, kick(1))]
    sol = solve(free, (0, 5), [1.3, -1], jumps=jumps, events=wall)
    assert_allclose(sol.y[:, -1], [1.3, 1])
    assert_allclose(sol.t_jumps[1], [1, 2, 3])
    assert_array_equal(sol.t_events[0], sol.t_jumps[1])


def test_a_wall_that_has_no_side_is_warned_of(solve):
    with pytest.warns(UserWarning, match=r"`jumps\[1\]` has been zero so far.*`direction`"):
        solve(free, (0, 3), [0, 0], jumps=[(1, kick(-1)), (lambda t, y: y[0], rebound)])


@pytest.mark.parametrize("force_from", [0, 1.5])
def test_a_ball_that_is_stopped_and_sinks_through_the_floor_is_warned_of(solve, force_from):
    jumps = [(lambda t, y: y[0], lambda t, y: [0, 0])]
    with pytest.warns(UserWarning, match="carries the state on through it"):
        solve(lambda t, y: [y[1], -2 * (t >= force_from)], (0, 2), [1, -1], jumps=jumps)


def test_a_flag_that_is_true_only_at_instants_is_warned_of(solve):
    with pytest.warns(UserWarning, match="`t % 12` in place of"):
        solve(still, (0, 30), [0], jumps=[(lambda t, y: t % 12 == 0, count)])


@pytest.mark.parametrize("jumps", [None, [(1, lambda t, y: y)]])
def test_an_event_that_reads_a_flag_from_outside(jumps):
    times = [0]
    event = directed(lambda t, y: float(times[-1] < 50), 0, True)
    with pytest.warns(bplint.TracingWarning, match="more than t and y"):
        sol = bplint.solve(
            lambda t, y: [y[1], -y[0]], (0, 1e6), [0, 1], t_eval=[], events=event, jumps=jumps,
            progress=times.append,
        )  # fmt: skip
    assert sol.status == 1


def test_an_event_is_not_called_outside_the_span():
    seen = []
    bplint.solve(still, (0, 2), [0], "RK45", events=lambda t, y: seen.append(t) or t * (t - 2))
    assert (min(seen), max(seen)) == (0, 2)


@pytest.mark.parametrize(("n", "width"), [(3, 0), (5, 1), (18, 0.1)])
@pytest.mark.parametrize("way", [1, -1])
def test_a_row_of_touching_balls_passes_the_impulse_on(solve, n, width, way):
    x, first = width * np.arange(n), np.eye(n)[::way][0]
    jumps = collisions([1] * n, width)
    sol = solve(free, (0, 2), np.r_[x - way * first, way * first], jumps=jumps)
    assert_allclose(sol.y[:, -1], np.r_[x + way * first[::-1], way * first[::-1]], atol=1e-12)
    assert_allclose(sol.t_jumps, np.ones((n - 1, 1)), rtol=1e-13)
    assert width == 0.1 or np.isclose(sol.t, 1).sum() == 2


@pytest.mark.parametrize("direction", [0, -1])
def test_two_balls_strike_a_third_at_once(solve, direction):
    sol = solve(free, (0, 2), [-2, 0, 2, 1, 0, -1], jumps=collisions([1] * 3, 1, direction))
    assert_allclose(sol.y[:, -1], [-2, 0, 2, -1, 0, 1], atol=1e-12)


def test_a_light_ball_rattles_between_a_heavy_one_and_a_wall_31_times(solve):
    """Galperin's billiard counts the digits of pi, here within one instant."""
    wall = directed(lambda t, y: y[0], -1), lambda t, y: y * [1, 1, -1, 1]
    sol = solve(free, (0, 2), [0, 2, 0, -1], jumps=[wall, *collisions([1, 100], 1)])
    assert (sol.status, sum(map(len, sol.t_jumps))) == (0, 31)


def test_soft_balls_end_up_together(solve):
    sol = solve(free, (0, 4), [-1, 1, 2, 1, 0, 0], jumps=collisions([1] * 3, 1, e=0))
    assert_allclose(sol.y[:, -1], [1, 2, 3, 1 / 3, 1 / 3, 1 / 3])


@pytest.mark.parametrize("raised", [1, 2])
def test_newtons_cradle_swings_to_and_fro(solve, raised):
    start = np.r_[-0.5 * (np.arange(5) < raised), np.zeros(5)]
    sol = solve(
        lambda t, y: np.concatenate([y[5:], -y[:5]]), (0, 4 * np.pi), start,
        jumps=collisions([1] * 5, 0),
    )  # fmt: skip
    assert_allclose(sol.y[:, -1], start, atol=1e-7)


@pytest.mark.parametrize("spacings", [0, 20, 40, 100])
@pytest.mark.parametrize("clock", [lambda t, y: t - 1, lambda t, y: (t - 1) ** 3])
def test_another_jump_does_not_repeat_a_dose(solve, spacings, clock):
    others = 1 + spacings * math.ulp(1) * np.arange(-2, 3)
    jumps = [(directed(clock, 1), count), (others, lambda t, y: y)]
    assert solve(still, (0, 2), [0], jumps=jumps).y[0, -1] == 1


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("clock", "roots"),
    [
        (lambda t, y: (t - 1.5) % 12, [1.5, 13.5]),
        (lambda t, y: (1.5 - t) % 12, [1.5, 13.5]),
        (lambda t, y: 12 - t % 12, [12]),
        (lambda t, y: (t + 9.35) % 9.7, [0.35, 10.05, 19.75]),
        (lambda t, y: abs(y[0] - 7.1), [7.1]),
        (lambda t, y: (t - 7.1) ** 2, [7.1]),
        (lambda t, y: (t - 1.5) % 12 + 1e-6, []),
    ],
)
def test_a_condition_that_only_reaches_zero(solve, clock, roots, direction):
    clock = directed(clock, direction)
    jumps = [(clock, lambda t, y: y), ([0.35, 12, 13.5], lambda t, y: y)]
    sol = solve(lambda t, y: [1], (0, 20), [0], jumps=jumps, events=clock)
    assert_allclose(sol.t_jumps[0], roots, rtol=1e-7)
    assert_allclose(sol.t_events[0], roots, rtol=1e-7)


@pytest.mark.parametrize(
    "clock", [lambda t, y: 1 if t < 4 else -1, lambda t, y: np.floor(t) - 3.5, lambda t, y: t % 4]
)
def test_a_condition_that_jumps_just_where_a_step_ends(solve, clock):
    sol = solve(still, (0, 6), [0], jumps=[(clock, count)], first_step=1, max_step=1)
    assert_allclose(sol.t_jumps[0], [4])


def test_the_calls_of_many_conditions_grow_with_their_number():
    def calls(n):
        made = []

        def due(at):
            return lambda t, y: made.append(None) or t - at

        jumps = [(due(k + 0.5), count) for k in range(n)]
        assert bplint.solve(still, (0, n), [0], jumps=jumps).y[0, -1] == n
        return len(made)

    assert calls(200) < 15 * calls(20)


@pytest.mark.parametrize("as_one", [False, True])
def test_a_month_of_lagged_doses(solve, as_one):
    times = np.arange(30.0)
    each = [lambda t, y, at=at: t - at for at in times]
    jumps = [(directed(g, 1), count) for g in ([lambda t, y: t - times] if as_one else each)]
    sol = solve(lambda t, y: -y if t % 7 < 5 else [0], (0, 30), [0], jumps=jumps, rtol=1e-4)
    assert_array_equal(np.concatenate(sol.t_jumps), times)


def test_an_array_of_events(solve):
    sol = solve(
        lambda t, y: [1, 2, 4, 2], (0, 2), [0] * 4,
        events=[lambda t, y: y[:0], lambda t, y: (y - 1).reshape(2, 2), lambda t, y: [t, t - 1.5]],
    )  # fmt: skip
    assert_allclose(sol.t_events[1], [0.25, 0.5, 0.5, 1])
    assert_allclose(sol.y_events[1][0], [0.25, 0.5, 1, 0.5])
    assert [i.tolist() for i in sol.i_events] == [[], [2, 1, 3, 0], [0, 1]]


def test_the_elements_share_terminal_and_direction(solve):
    phases = np.array([0.5, 1.5, 1.0])
    event = directed(lambda t, y: np.sin(y[0] - phases), -1, 5)
    sol = solve(lambda t, y: [1], (0, 99), [0], events=event)
    assert_allclose(sol.t_events[0], np.pi * np.array([1, 1, 1, 3, 3]) + [0.5, 1, 1.5, 0.5, 1])
    assert (sol.status, sol.i_events[0].tolist()) == (1, [0, 2, 1, 0, 2])


def test_neurons_that_fire_together_call_the_action_once(solve):
    drive = np.array([2, 3, 2.0])
    jumps = [(directed(lambda t, v: v - 1, 1), lambda t, v: np.where(v >= 1, 0, v))]
    sol = solve(lambda t, v: drive - v, (0, 3), [0, 0, 0], jumps=jumps)
    expected = np.r_[math.log(2) * np.arange(1, 5), math.log(1.5) * np.arange(1, 8)]
    assert_allclose(sol.t_jumps[0], np.sort(expected), rtol=1e-7)


def test_a_row_of_balls_with_one_condition(solve):
    def swap(t, y):
        for i in np.flatnonzero((gaps(t, y) <= 0) & (np.diff(y[5:]) < 0)):
            y[[5 + i, 6 + i]] = y[[6 + i, 5 + i]]
        return y

    gaps = directed(lambda t, y: y[1:5] - y[:4] - 0.1, -1)
    sol = solve(free, (0, 2), [-1, 0.1, 0.2, 0.3, 0.4, 1, 0, 0, 0, 0], jumps=[(gaps, swap)])
    assert_allclose(sol.y[:, -1], [0, 0.1, 0.2, 0.3, 1.4, 0, 0, 0, 0, 1], atol=1e-12)


def test_an_array_that_changes_its_length_is_refused(solve):
    times = [1.0]
    jumps = [(lambda t, y: t - np.array(times), lambda t, y: times.append(t + 1) or y)]
    with pytest.raises(ValueError, match=r"`jumps\[0\]` has changed its length from 1 to 2"):
        solve(still, (0, 5), [0], jumps=jumps)
    with pytest.raises(ValueError, match="An event has changed its length from 2 to 1"):
        solve(lambda t, y: [-1, 1], (0, 5), [1, 1], events=lambda t, y: y[y > 0] - 3)


def test_derivatives_through_a_row_of_balls():
    """Equal balls only trade their paths, so the last one goes as the first would have."""
    sol = bplint.solve(
        free, (0, 2), [-1, 1, 2, 1, 0, 0], jumps=collisions([1] * 3, 1), sensitivity="y0"
    )
    assert_allclose(sol.dy_dy0[2, -1], [1, 0, 0, 2, 0, 0], atol=1e-9)


def test_derivatives_through_an_array_of_conditions():
    def run(rates):
        return bplint.solve(
            lambda t, y, k: k, (0, 0.6), [0, 0], args=(np.array(rates),), sensitivity="args",
            jumps=[(lambda t, y, k: y - 1, lambda t, y, k: np.where(y >= 1, 0, y))],
        )  # fmt: skip

    assert_allclose(run([2.0, 3.0]).dy_dargs[:, -1], 0.6 * np.eye(2), atol=1e-9)
    with pytest.raises(ValueError, match="Give each element an entry of its own"):
        run([2.0, 2.0])


def test_members_with_an_array_of_events():
    rates = np.linspace(0.1, 1.2, 12)
    levels = np.array([2.25, 1.15])
    sol = bplint.solve_ensemble(
        lambda t, y, k: [k], (0, 2), [0], [(k,) for k in rates], events=lambda t, y, k: y - levels
    )
    for k, (times,), (indices,) in zip(rates, sol.t_events, sol.i_events, strict=True):
        assert indices.tolist() == [i for i in (1, 0) if levels[i] < 2 * k]
        assert_allclose(times, levels[indices] / k)
