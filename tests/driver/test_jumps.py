"""Jumps at times and at roots, for every kind of method."""

import math
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import bplint

TIGHT = {"rtol": 1e-10, "atol": 1e-12}
G = 9.81
FALL = math.sqrt(2 / G)


def falling(t, y):
    return [y[1], -G]


def clock(t, y):
    return [1]


def directed(function, direction, terminal=False):
    function.direction, function.terminal = direction, terminal
    return function


@pytest.fixture(params=["BorelPadeLaplace", "sampled", "Taylor", "RK45", "LSODA", "GAU"])
def solve(request):
    def run(fun, span, y0, **options):
        if request.param != "sampled":
            return bplint.solve(fun, span, y0, request.param, **TIGHT | options)
        with warnings.catch_warnings(action="ignore", category=bplint.TracingWarning):
            return bplint.solve(
                lambda t, y: fun(t, np.frombuffer(y.tobytes())), span, y0, **TIGHT | options
            )

    return run


@pytest.mark.parametrize("way", [1, -1])
def test_doses(solve, way):
    t = np.array([0, 6, 12, 30, 48.0])
    jumps = [(way * np.array([60, 24, 0, 12, 48, -1]), lambda t, y: y + 100)]
    call = (lambda t, y: -0.1 * way * y, (0, 48 * way), [0])
    sol = solve(*call, t_eval=way * t, jumps=jumps, dense_output=True)
    expected = sum(100 * np.exp(-0.1 * (t - d)) * (t >= d) for d in (0, 12, 24))
    assert_allclose(sol.y[0], expected, rtol=1e-7)
    assert_allclose(pickle.loads(pickle.dumps(sol)).sol(way * t)[0], expected, rtol=1e-7)
    assert_allclose(sol.sol(12 * way), expected[2], rtol=1e-7)
    assert_array_equal(way * sol.t_jumps[0], [0, 12, 24])
    sol = solve(*call, jumps=jumps)
    for dose in (0, 12, 24):
        assert_allclose(np.diff(sol.y[0, sol.t == way * dose]), [100])


def test_spans_can_be_chained(solve):
    jumps, y = [(range(5), lambda t, y: 2 * y)], [1]
    for span in (0, 2), (2, 2), (2, 4):
        y = solve(lambda t, y: [0], span, y, jumps=jumps).y[:, -1]
    assert y == 16


def test_one_instant_goes_in_the_order_of_the_list(solve):
    jumps = [
        (lambda t, y: 0.7 - t, lambda t, y: y + 1),
        ([0.7, 0.7], lambda t, y: 2 * y),
        (lambda t, y: t - 0.7, lambda t, y: y + 3),
    ]
    sol = solve(clock, (0, 1), [0], jumps=jumps)
    assert_allclose(sol.y[0, sol.t == 0.7], [0.7, 9.8])
    assert [list(times) for times in sol.t_jumps] == [[0.7], [0.7, 0.7], [0.7]]


def test_times_a_rounding_apart(solve):
    times = [0.3, 0.1 * 3, np.nextafter(1, 0), 1e-30]
    sol = solve(clock, (0, 1), [0], jumps=[(times, lambda t, y: y + 1)], dense_output=True)
    assert_allclose(sol.sol([0.3, 0.1 * 3, 1])[0], [2.3, 3.3, 5])


@pytest.mark.parametrize("height", [0, 1, -300])
@pytest.mark.parametrize("direction", [0, -1])
def test_a_ball(solve, height, direction):
    floor = directed(lambda t, y: y[0] - height, direction)
    sol = solve(
        falling, (0, 3.7), [height + 1, 0], jumps=[(floor, lambda t, y: y * [1, -0.8])],
        events=lambda t, y: y[0] - height,
    )  # fmt: skip
    assert_allclose(sol.t_jumps[0], FALL * (9 - 8 * 0.8 ** np.arange(11)), rtol=1e-6)
    assert_array_equal(sol.t_events[0], sol.t_jumps[0])
    assert (sol.y_events[0][:, 1] < 0).all()


@pytest.mark.parametrize(
    ("start", "height", "e", "direction"),
    [(0, 0, 0.8, 0), (0, 0, 0.5, -1), (0, 1, 0.5, 0), (0, 50, 0.01, -1), (0, 1, 1e-9, -1),
     (1e6, 0, 0.5, -1), (-3 * FALL, 0, 0.5, 0)],
)  # fmt: skip
def test_bounces_pile_up(solve, start, height, e, direction):
    jumps = [(directed(lambda t, y: y[0] - height, direction), lambda t, y: y * [1, -e])]
    sol = solve(falling, (start, start + 9), [height + 1, 0], jumps=jumps, dense_output=True)
    assert sol.status == -1
    assert "`jumps[0]` pile up" in sol.message
    assert sol.t[-1] - start == pytest.approx(FALL * (1 + e) / (1 - e), abs=1e-3)
    assert sol.y[0].min() > height - 1e-6
    assert sol.sol.t_max == sol.t[-1]


@pytest.mark.parametrize("ratio", [0.9, 0.5, 0.02])
def test_resets_pile_up(solve, ratio):
    jumps = [(lambda t, y: y[0] - 1, lambda t, y: [1 - ratio * y[1], ratio * y[1]])]
    sol = solve(lambda t, y: [1, 0], (0, 20), [0, 1], jumps=jumps)
    assert (sol.status, sol.t[-1]) == (-1, pytest.approx(1 / (1 - ratio)))


def test_a_ball_that_is_put_to_rest(solve):
    def bounce(t, y):
        return [0, -0.5 * y[1], 1] if y[1] < -1e-3 else [0, 0, 0]

    jumps = [(lambda t, y: y[0], bounce)]
    sol = solve(lambda t, y: [y[1], -G * y[2], 0], (0, 9), [1, 0, 1], jumps=jumps)
    assert (sol.status, len(sol.t_jumps[0]), sol.y[0, -1]) == (0, 14, 0)


@pytest.mark.parametrize(
    ("speed", "direction", "expected"), [(G, 0, [2]), (G, -1, [2]), (-G, -1, [0, 2])]
)
def test_a_start_on_the_floor(solve, speed, direction, expected):
    jumps = [(directed(lambda t, y: y[0] - 1, direction), lambda t, y: y * [1, -1])]
    sol = solve(falling, (0, 3), [1, speed], jumps=jumps, dense_output=True)
    assert_allclose(sol.t_jumps[0], expected, rtol=1e-7)
    assert sol.sol(0)[1] == pytest.approx(G)


def test_a_round_table(solve):
    def reflect(t, y):
        normal = y[:2] / np.hypot(*y[:2])
        return [*normal, *(y[2:] - 2 * (y[2:] @ normal) * normal)]

    jumps = [(lambda t, y: y[0] ** 2 + y[1] ** 2 - 1, reflect)]
    sol = solve(lambda t, y: [y[2], y[3], 0, 0], (0, 50), [0.6, 0, 0, 1], jumps=jumps)
    assert_allclose(sol.t_jumps[0], 0.8 + 1.6 * np.arange(31), rtol=1e-7)


def test_a_root_that_is_passed_through_acts_once(solve):
    jumps = [(lambda t, y: y[0] - 0.3, lambda t, y: [0.3, y[1], y[2] + 1])]
    sol = solve(lambda t, y: [y[1], -y[0], 0], (0, 10 * np.pi), [0, 1, 0], jumps=jumps)
    assert (sol.status, sol.y[2, -1]) == (0, pytest.approx(10))


def test_the_action_sees_its_threshold_reached(solve):
    drive = np.array([2, 2, 3.0])
    jumps = [(lambda t, v: v.max() - 1, lambda t, v: np.where(v >= 1, 0, v))]
    sol = solve(lambda t, v: drive - v, (0, 3), [0, 0, 0], jumps=jumps)
    expected = np.r_[math.log(2) * np.arange(1, 5), math.log(1.5) * np.arange(1, 8)]
    assert_allclose(sol.t_jumps[0], np.sort(expected), rtol=1e-7)


@pytest.mark.parametrize("flag", [lambda t, y: y[0] < 1, lambda t, y: 1 if y[0] > 1 else -1])
def test_a_flag_as_the_condition(solve, flag):
    sol = solve(clock, (0, 3.5), [0], jumps=[(flag, lambda t, y: 0)])
    assert_allclose(sol.t_jumps[0], [1, 2, 3])


def test_a_condition_that_starts_false_is_warned_of():
    with pytest.warns(UserWarning, match=r"`jumps\[0\]` returns False"):
        bplint.solve(clock, (0, 2), [0], jumps=[(lambda t, y: y[0] > 1, lambda t, y: 0)])


def test_a_jump_is_no_root(solve):
    sol = solve(
        clock, (0, 2.5), [0], events=[lambda t, y: y[0] - 0.5, lambda t, y: y[0] - 0.25],
        jumps=[([1, 2], lambda t, y: [0.25])],
    )  # fmt: skip
    assert_allclose(sol.t_events[0], [0.5, 1.25, 2.25])
    assert_allclose(sol.t_events[1], [0.25])


def test_a_terminal_event_comes_before_the_jump(solve):
    floor = directed(lambda t, y: y[0], -1, 3)
    sol = solve(falling, (0, np.inf), [1, 0], events=floor, jumps=[(floor, lambda t, y: -y)])
    assert (sol.status, len(sol.t_jumps[0]), sol.t[-1]) == (1, 2, pytest.approx(5 * FALL))


@pytest.mark.parametrize("when", [np.arange(0.5, 1000), lambda t, y: y[0] - 1])
def test_max_steps_bounds_the_jumps(solve, when):
    sol = solve(clock, (0, 1000), [0], jumps=[(when, lambda t, y: [0])], max_steps=100)
    assert (sol.status, sol.stats.steps) == (-1, 100)
    assert "max_steps" in sol.message


def test_first_step_may_exceed_the_gaps(solve):
    sol = solve(clock, (0, 9), [0], jumps=[([0.1, 0.2], lambda t, y: y + 1)], first_step=5)
    assert sol.y[0, -1] == pytest.approx(11)


def test_an_endless_elastic_ball():
    floor = directed(lambda t, y: y[0], -1, 2000)
    sol = bplint.solve(falling, (0, np.inf), [1, 0], events=floor, jumps=[(floor, lambda t, y: -y)])
    assert_allclose(sol.t_events[0], FALL * np.arange(1, 4000, 2), rtol=1e-8)


def test_kicks_to_a_complex_state():
    jumps = [([1, 2], lambda t, y: 1j * y), (lambda t, y: t - 2.5, lambda t, y: abs(y))]
    sol = bplint.solve(lambda t, y: 1j * y, (0, 3), [1 + 0j], t_eval=[2, 3], jumps=jumps, **TIGHT)
    assert_allclose(sol.y[0], [-np.exp(2j), np.exp(0.5j)])


def test_a_jump_off_a_sliding_surface():
    jumps = [(2, lambda t, y: y + 3)]
    sol = bplint.solve(lambda t, y: -np.sign(y), (0, 6), [1], t_eval=[1.5, 4, 6], jumps=jumps)
    assert_allclose(sol.y[0], [0, 1, 0], atol=1e-6)


@pytest.mark.filterwarnings("ignore::bplint.StiffnessWarning")
def test_doses_into_a_stiff_model():
    a = np.array([[-1e6, 1e3], [1e6, -1e3 - 0.1]])
    jumps = [([0, 10, 20], lambda t, y: y + np.array([1, 0]))]
    sol = bplint.solve(lambda t, y: a @ y, (0, 30), [0, 0], jumps=jumps, rtol=1e-8, atol=1e-12)
    assert_allclose(sol.y[:, -1], sum(expm(a * d)[:, 0] for d in (10, 20, 30)), rtol=1e-6)
    assert sol.stats.steps < 5000


def test_members():
    sol = bplint.solve_ensemble(
        lambda t, v, drive: drive - v, (0, 3), [0], [(2.0,), (3.0,), (0.5,)], workers=2,
        jumps=[(lambda t, v, drive: v[0] - 1, lambda t, v, drive: [0])], **TIGHT,
    )  # fmt: skip
    assert_allclose(sol.t_jumps[0][0], math.log(2) * np.arange(1, 5))
    assert_allclose(sol.t_jumps[1][0], math.log(1.5) * np.arange(1, 8))
    assert sol.t_jumps[2][0].size == 0


@pytest.mark.parametrize(
    ("jumps", "error", "words"),
    [
        (3, ValueError, "list of pairs"),
        ((1, np.add), ValueError, r"`jumps\[0\]` must be a pair"),
        ([(1, np.add), (1, np.add, 2)], ValueError, r"`jumps\[1\]` must be a pair"),
        ([(np.add, 1)], ValueError, r"action of `jumps\[0\]`"),
        ([([1, np.nan], np.add)], ValueError, "index 1 is nan"),
        ([("noon", np.add)], ValueError, "noon"),
        ([(None, np.add)], ValueError, "None"),
        ([([[1, 2]], np.add)], ValueError, "sequence of times"),
        ([(1, lambda t, y: None)], TypeError, r"`jumps\[0\]` returned None at t=1.0"),
        ([(0, lambda t, y: [1, np.nan])], ValueError, r"nan\] at t=0.0"),
        ([(1, lambda t, y: 0)], ValueError, r"shape \(2,\)"),
        ([(1, lambda t, y: [1, [2, 3]])], ValueError, r"shape \(2,\)"),
        ([(1, lambda t, y: [1, None])], ValueError, "finite"),
        ([(1, lambda t, y: 1j * y)], ValueError, "complex `y0`"),
        ([(lambda t, y: 1j * y, np.add)], ValueError, r"`jumps\[0\]` must return one real number"),
    ],
)
@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
def test_bad_jumps_are_named(jumps, error, words):
    with pytest.raises(error, match=words):
        bplint.solve(falling, (0, 2), [1, 0], jumps=jumps)


@pytest.mark.parametrize("method", [bplint.BorelPadeLaplace, bplint.RKF45])
def test_solve_ivp_refuses_them(method):
    with pytest.raises(ValueError, match=r"bplint\.solve"):
        solve_ivp(falling, (0, 2), [1, 0], method, jumps=[])
