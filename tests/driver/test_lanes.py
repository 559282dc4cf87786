"""Members in lanes: against closed forms and SciPy, and each way in which one leaves its lane."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bplint
from bplint import solve_ensemble
from bplint._driver import members

TIGHT = {"rtol": 1e-10, "atol": 1e-12}
RATES = np.linspace(0.5, 2, 21)
ARGS = [(k,) for k in RATES]


@pytest.fixture
def starts(monkeypatch):
    """The times from which members are solved alone. One of them is the scout's."""
    times, solve_member = [], members.solve_member

    def noted(job, *more):
        times.append(job.t0)
        return solve_member(job, *more)

    monkeypatch.setattr(members, "solve_member", noted)
    return times


def by_scipy(fun, span, y0, args, t=None):
    options = {"rtol": 1e-12, "atol": 1e-14, "t_eval": span[1:] if t is None else t}
    return np.array([solve_ivp(fun, span, y0, "DOP853", args=x, **options).y for x in args])


def prey(t, y, k):
    return [y[0] * (k - y[1]), y[1] * (y[0] - 1)]


SMOOTH = {
    "products": prey,
    "squares": lambda t, y, k: [y[1], k * (1 - y[0] ** 2) * y[1] - y[0]],
    "sines": lambda t, y, k: [y[1], np.cos(k * t) - math.sin(y[0]) - y[1] / k],
    "quotients": lambda t, y, k: [1 - k * y[0] / (0.3 + y[0]), y[0] - y[1]],
    "powers": lambda t, y, k: [1 / (1 + y[1] ** (2 * k)) - y[0], np.sqrt(y[0]) - y[1]],
    "either sign of power": lambda t, y, k: [y[0] ** (k - 1.2) - y[0] ** 2, y[0] - y[1]],
    "exponentials": lambda t, y, k: [np.exp(-k * y[1]) - y[0], np.tanh(y[0]) + np.log1p(y[1]) / 9],
    "a matrix": lambda t, y, k: k * (np.array([[-0.1, 1], [-1, 0]]) @ y),
    "an idle switch": lambda t, y, k: [np.maximum(-5, k - y[0]), abs(y[0]) - y[1]],
}


@pytest.mark.parametrize("method", ["BorelPadeLaplace", "Taylor"])
@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_members_stay_in_their_lanes(name, method, starts):
    t = np.linspace(0, 5, 12)
    sol = solve_ensemble(SMOOTH[name], (0, 5), [2, 0.5], ARGS, t, method=method, **TIGHT)
    expected = by_scipy(SMOOTH[name], (0, 5), [2, 0.5], ARGS[::10], t)
    np.testing.assert_allclose(sol.y[::10], expected, rtol=0, atol=2e-9)
    np.testing.assert_array_equal(sol.y_end, sol.y[..., -1])
    assert starts == [0]


def test_complex_members_run_backwards(starts):
    t, y0 = np.linspace(3, 0, 7), np.array([1 + 2j, -1j])
    sol = solve_ensemble(lambda t, y, z: z * y, (3, 0), y0, [(1j * k,) for k in RATES], t, **TIGHT)
    expected = y0[:, None] * np.exp(1j * RATES[:, None, None] * (t - 3))
    np.testing.assert_allclose(sol.y, expected, rtol=1e-9)
    assert starts == [3]


def test_a_member_does_not_depend_on_its_neighbours():
    def fun(t, y, k):
        return [*prey(t, y, abs(k)), y[2] ** 2 if k < 0 else -min(y[2], y[0] + k - 1)]

    def run(args, **options):
        return solve_ensemble(fun, (0, 9), [2, 1, 1], args, np.arange(10), **options).y

    usual = run(ARGS)
    np.testing.assert_array_equal(run(ARGS[::-1]), usual[::-1])
    np.testing.assert_array_equal(run(ARGS[5:7]), usual[5:7])
    np.testing.assert_array_equal(run(ARGS, workers=3), usual)
    mixed = run([each for (k,) in ARGS for each in ((-k,), (k,), (np.float64("nan"),))])
    np.testing.assert_array_equal(mixed[1::3], usual)


def test_each_branch_of_a_parameter_gets_its_own_lanes(starts):
    sol = solve_ensemble(lambda t, y, k: -k * y if k > 1 else k * y, (0, 1), [1], ARGS, **TIGHT)
    np.testing.assert_allclose(sol.y[:, 0, 0], np.exp(np.where(RATES > 1, -RATES, RATES)), 1e-9)
    assert starts == [0, 0]


def test_a_member_that_switches_carries_on_alone(starts):
    t = np.linspace(0, 1.25, 6)
    sol = solve_ensemble(lambda t, y, k: -y if t < k else y, (0, 1.25), [1], ARGS, t, **TIGHT)
    expected = np.exp(np.where(t < RATES[:, None], -t, t - 2 * RATES[:, None]))
    np.testing.assert_allclose(sol.y[:, 0], expected, rtol=1e-9)
    assert sum(start > 0 for start in starts) == sum(RATES <= 1.25)


def test_a_switch_that_turns_back_within_a_step_is_seen():
    def fun(t, y, k):
        return -0.01 * y + np.where((t - k) ** 2 < 1e-6, 500, 0)

    sol = solve_ensemble(fun, (0, 3), [1], ARGS, **TIGHT)
    dose = 1e5 * math.sinh(1e-5) * np.exp(0.01 * RATES)
    np.testing.assert_allclose(sol.y[:, 0, 0], (1 + dose) * math.exp(-0.03), rtol=1e-8)


def test_a_narrow_pulse_is_not_stepped_over():
    def fun(t, y, k):
        return np.cos(t) + 1e3 * np.exp(-(((t - k) / 1e-3) ** 2))

    sol = solve_ensemble(fun, (0, 3), [0], ARGS, **TIGHT)
    np.testing.assert_allclose(sol.y, math.sin(3) + math.sqrt(math.pi), rtol=1e-8)


def test_only_the_stiff_members_leave(starts):
    args = [(k,) for k in (1.0, 1e7, 2.0, 1e8, 3.0)]
    sol = solve_ensemble(
        lambda t, y, k: k * (np.cos(t) - y) - np.sin(t), (0, 10), [2], args, rtol=1e-8, atol=1e-10
    )
    expected = math.cos(10) + np.exp(-10 * np.ravel(args))
    np.testing.assert_allclose(sol.y[:, 0, 0], expected, rtol=1e-6)
    assert len(starts) == 3


def test_a_member_that_blows_up_keeps_what_it_reached():
    t = np.linspace(0, 0.99, 4)
    sol = solve_ensemble(lambda t, y: y * y, (0, 0.99), RATES[:, None], t_eval=t, **TIGHT)
    expected = 1 / (1 / RATES[:, None] - t)
    np.testing.assert_allclose(sol.y[:, 0], np.where(expected > 0, expected, np.nan), rtol=1e-7)
    np.testing.assert_allclose(sol.t_end, np.minimum(1 / RATES, 0.99), rtol=1e-8)
    np.testing.assert_array_equal(sol.success, RATES < 1 / 0.99)


def test_events_are_found_and_cost_the_other_members_nothing(starts):
    def half(t, y, k):
        return y[0] - 0.5

    half.terminal = True
    sol = solve_ensemble(lambda t, y, k: -k * y, (0, 0.5), [1], ARGS, events=half, **TIGHT)
    roots = math.log(2) / RATES
    for times, root in zip(sol.t_events, roots, strict=True):
        np.testing.assert_allclose(times[0], [root][: int(root < 0.5)], rtol=1e-9)
    np.testing.assert_array_equal(sol.status, roots < 0.5)
    assert len(starts) <= 3 + sum(roots < 0.5)


def test_a_concentration_keeps_its_sign():
    def fun(t, y, k):
        return [-k * y[0] * y[1], 1 - y[1] + k * y[0]]

    sol = solve_ensemble(fun, (0, 300), [1, 1], ARGS)
    assert sol.success.all()
    assert (sol.y_end >= 0).all()


def test_the_real_function_has_the_last_word():
    def fun(t, y, k):
        hidden = y.__class__ is np.ndarray and k > 1
        return -k * y * (2 if hidden else 1)

    with pytest.warns(bplint.TracingWarning):
        sol = solve_ensemble(fun, (0, 1), [1], ARGS, **TIGHT)
    np.testing.assert_allclose(sol.y[:, 0, 0], np.exp(-RATES * (1 + (RATES > 1))), rtol=1e-8)


def test_the_limits_on_steps_hold():
    def run(**options):
        return solve_ensemble(prey, (0, 1), [2, 1], ARGS, **options)

    assert not run(max_step=0.01, max_steps=99).success.any()
    assert run(max_step=0.01, max_steps=110).success.all()
    assert not run(min_step=0.9, order=4, **TIGHT, method="Taylor", stiff_method=None).success.any()
    expected = by_scipy(prey, (0, 1), [2, 1], ARGS[:1])
    np.testing.assert_allclose(run(first_step=1, **TIGHT).y[:1], expected, rtol=1e-9)


@pytest.mark.parametrize("options", [{"pade": (3, 4)}, {"order": 9}, {"residual_tol": 1e-8}])
def test_a_chosen_approximant_is_obeyed(options):
    sol = solve_ensemble(prey, (0, 5), [2, 1], ARGS[:5], **options)
    alone = bplint.solve(prey, (0, 5), [2, 1], args=ARGS[4], **options)
    np.testing.assert_allclose(sol.y_end[4], alone.y[:, -1], rtol=1e-11)


@pytest.mark.parametrize(
    "pack",
    [
        lambda k: [k, 1.0],
        lambda k: (k, 1),
        lambda k: np.array([k, 1]),
        lambda k: np.array([k, 1], dtype=np.float32),
        lambda k: np.array([[k, 0], [0, 1]]).diagonal(),
        lambda k: {0: k, 1: 1.0},
        lambda k: [round(k), 1] if k > 1 else [k, 1.0, 7.0],
    ],
)
def test_any_kind_of_argument_gives_what_a_loop_does(pack):
    args = [(pack(float(k)), "name", None) for k in RATES]
    sol = solve_ensemble(lambda t, y, p, *_: -p[0] * y * p[1], (0, 1), [1], args, **TIGHT)
    expected = [math.exp(-float(p[0])) for p, *_ in args]
    np.testing.assert_allclose(sol.y[:, 0, 0], expected, rtol=1e-9)
