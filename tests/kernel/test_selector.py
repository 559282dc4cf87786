"""The selector: its rule for trials, and who ends up taking which steps."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import bplint
from bplint._kernel.control.accounts import Ledger


def test_a_trial_waits_until_as_much_work_is_lost_as_it_would_cost():
    ledger = Ledger(wait=3)
    ledger.accrue(250, might_help=True)
    assert not ledger.affords(100)
    ledger.accrue(100, might_help=True)
    assert ledger.affords(100)
    ledger.accrue(200, might_help=False)
    assert not ledger.affords(100)


def test_a_trial_lives_on_its_savings_but_not_for_ever():
    assert Ledger(1).trial([-1, 100], step_work=10) == 1
    assert Ledger(1).trial([50, -20, -20, -20, 5], step_work=10) == 4
    assert Ledger(1).trial([1e9, *[-30] * 99], step_work=10) == 5


@given(st.integers(100, 100_000))
def test_false_starts_grow_only_with_the_logarithm_of_the_work(steps):
    ledger, trials = Ledger(1), 0
    for _ in range(steps // 50):
        ledger.accrue(50, might_help=True)
        if ledger.affords(1):
            trials += ledger.trial([-1], step_work=1)
    assert 1 <= trials <= math.log2(steps)


def test_a_success_shortens_the_next_wait():
    ledger = Ledger(40)
    ledger.trial([1, 1, 1, 1], step_work=1)
    assert ledger.wait < 40


def relaxing(t, y):
    return -1e6 * (y - np.cos(t))


def opaque(t, y):
    return -np.linalg.eigvalsh([[y[0], 0], [0, 1e9]])[:1]


def noisy(t, y, draw=np.random.default_rng(0).normal):  # noqa: B008
    return draw() - y


PHASES = np.linspace(0, 6, 600)


@pytest.mark.parametrize(
    ("fun", "y0", "options", "busiest"),
    [
        (lambda t, y: -y, [1], {}, "BorelPadeLaplace"),
        (lambda t, y: -y, [1], {"method": "Taylor"}, "Taylor"),
        (lambda t, y: -y, [1], {"method": "DOP853"}, "DOP853"),
        (relaxing, [1], {"rtol": 1e-10, "atol": 1e-12}, "Radau"),
        (relaxing, [1], {"stiff_method": "BDF", "rtol": 1e-11, "atol": 1e-13}, "BDF"),
        (lambda t, y: -1e3 * (y - np.cos(t)), [1], {"stiff_method": None}, "BorelPadeLaplace"),
        (opaque, [1], {}, "RK45"),
        (opaque, [1], {"rtol": 1e-8}, "DOP853"),
        (noisy, [1], {}, "RK45"),
        (lambda t, y: abs(np.sin(t + PHASES)), 0 * PHASES, {"atol": 1e-4}, "RK45"),
    ],
)
def test_who_takes_the_steps(fun, y0, options, busiest):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = bplint.solve(fun, (0, 10), y0, **options)
    counts = result.stats.steps_by_method
    assert result.success and sum(counts.values()) == result.stats.steps == len(result.t) - 1
    assert max(counts, key=counts.get) == busiest


def test_the_series_returns_when_the_stiffness_ends():
    def fun(t, y):
        return [-1e6 * (t < 1) * (y[0] - np.cos(t)), y[2], -y[1]]

    result = bplint.solve(fun, (0, 2000), [1, 0, 1], rtol=1e-8, atol=1e-10, t_eval=[2000])
    assert result.y[:2, 0] == pytest.approx([math.cos(1), math.sin(2000)], abs=1e-5)
    assert 0.9 < result.stats.stiff_time < 50


@pytest.mark.parametrize("fun", [lambda t, y: [-y[0], -1e6 * (y[1] - np.cos(t))], None])
def test_no_choice_depends_on_which_component_comes_first(fun):
    fun = fun or (lambda t, y: [-y[0], np.cos(t)])
    rtol = np.array([1e-2, 1e-10])
    events = [lambda t, y: y[1] - 0.5, lambda t, y: y[0] - 0.5]
    one = bplint.solve(fun, (0, 10), [1, 1], rtol=rtol, atol=1e-12, events=events[0])
    other = bplint.solve(
        lambda t, y: fun(t, y[::-1])[::-1], (0, 10), [1, 1], rtol=rtol[::-1], atol=1e-12,
        events=events[1],
    )  # fmt: skip
    assert one.stats.steps == pytest.approx(other.stats.steps, rel=0.1)
    assert one.t_events[0] == pytest.approx(other.t_events[0], rel=1e-8)


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
@pytest.mark.parametrize(("peer", "rtol"), [("RK45", 1e-3), ("DOP853", 1e-8)])
def test_a_sampled_function_is_called_about_as_often_as_by_scipy(peer, rtol):
    def spring(t, y):
        return [y[1], -np.frombuffer(y.tobytes())[0]]

    ours, theirs = (
        solve_ivp(spring, (0, 100), [1, 0], method, dense_output=True, rtol=rtol, atol=rtol / 1e3)
        for method in (bplint.BorelPadeLaplace, peer)
    )
    times = np.linspace(0, 100, 77)
    assert ours.nfev < 1.15 * 7 / 6 * theirs.nfev  # a residual joins RK45's six calls in a step
    assert abs(ours.sol(times)[0] - np.cos(times)).max() < 100 * rtol
