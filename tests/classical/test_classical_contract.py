"""What every solver owes to ``solve_ivp``: options, odd input, and honest failure."""

import copy
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from bplint import BDF4, ETDRK4, GAU, RKF45

pytestmark = pytest.mark.parametrize("method", [RKF45, GAU, BDF4, ETDRK4])

TIGHT = {"rtol": 1e-8, "atol": 1e-11}


def decay(t, y):
    return -y


def oscillator(t, y):
    return [y[1], -y[0]]


def negates_its_argument(t, y):
    y *= -1
    return y


SOLVABLE = {
    "backwards": (decay, (2, 0), [1], [math.exp(2)], {}),
    "complex": (lambda t, y: 1j * y * abs(y) ** 2, (0, 1), [2 + 0j], [2 * np.exp(4j)], {}),
    "scalar result": (lambda t, y: math.cos(t), (0, 1), [0], [math.sin(1)], {}),
    "integer result": (lambda t, y: [1, 2], (0, 1), [0, 0], [1, 2], {}),
    "vectorized": (lambda t, y: -y[:, :], (0, 1), [1, 2], [1 / math.e, 2 / math.e],
                   {"vectorized": True}),
    "argument overwritten": (negates_its_argument, (0, 1), [1], [1 / math.e], {}),
    "no atol at zero": (oscillator, (0, 1), [0, 1], [math.sin(1), math.cos(1)], {"atol": 0}),
    "no atol, always zero": (decay, (0, 1), [0, 1], [0, 1 / math.e], {"atol": 0}),
    "infinite atol": (decay, (0, 1), [1, 1], [1 / math.e] * 2, {"atol": [1e-11, np.inf]}),
    "tiny state": (decay, (0, 1), [1e-290], [1e-290 / math.e], {"atol": 0}),
    "huge state": (decay, (0, 1), [1e290], [1e290 / math.e], {}),
    "short times": (lambda t, y: -1e200 * y, (0, 1e-200), [1], [1 / math.e], {}),
    "long times": (lambda t, y: -1e-25 * y, (0, 1e25), [1], [1 / math.e], {}),
    "unix time": (oscillator, (1.7e9, 1.7e9 + 1), [0, 1], [math.sin(1), math.cos(1)], {}),
    "kink": (lambda t, y: abs(t - 1), (0, 3), [0], [2.5], {}),
    "jump in t": (lambda t, y: float(t > 1), (0, 3), [1], [3], {}),
    "jump in y": (lambda t, y: 1 if y[0] < 2 else 50, (0, 2), [1], [52], {"rtol": 1e-10}),
    "forcing alone": (lambda t, y: np.cos(t), (0, 20), [0], [math.sin(20)], {"rtol": 1e-9}),
    "NaN in a trial": (lambda t, y: -(np.sqrt(y) ** 2), (0, 5), [1], [math.exp(-5)],
                       {"first_step": 5}),
}  # fmt: skip


@pytest.mark.parametrize("name", SOLVABLE)
def test_known_end_value(method, name):
    fun, span, y0, end, options = SOLVABLE[name]
    result = solve_ivp(fun, span, y0, method, **TIGHT | options)
    assert result.success
    assert result.t[-1] == span[1]
    assert_allclose(result.y[:, -1], end, rtol=3e-6)


UNSOLVABLE = {
    "blow-up": (lambda t, y: y * y, [1], 1),
    "overflow in math": (lambda t, y: math.exp(y[0]), [0], 1),
    "overflow": (lambda t, y: [1e308], [0], np.finfo(float).max / 1e308),
    "pole in t": (lambda t, y: np.tan(t), [0], np.pi / 2),
    "pole that a stage can hit": (lambda t, y: 1 / (1 - t), [0], 1),
    "pole with exact steps": (lambda t, y: y / (1 - t), [1], 1),
    "fractional power of t": (lambda t, y: (1 - t) ** 0.5, [0], 1),
    "pole in y": (lambda t, y: -1 / y, [1], 0.5),
    "NaN at the start": (lambda t, y: np.log(y), [-1], 0),
    "NaN later": (lambda t, y: np.sqrt(1 - t), [0], 1),
    "edge of the domain": (lambda t, y: 1 + 0 * np.sqrt(1e6 - y), [1e6 - 1], 1),
    "sliding": (lambda t, y: -np.sign(y), [1], 1),
}


@pytest.mark.parametrize("name", UNSOLVABLE)
def test_failure_gives_the_time_and_keeps_the_past(method, name):
    fun, y0, end = UNSOLVABLE[name]
    result = solve_ivp(fun, (0, 3), y0, method, rtol=1e-6, atol=1e-11)
    assert result.status == -1
    assert result.t[-1] == pytest.approx(end, abs=1e-3)
    assert f"t = {float(result.t[-1])!r}" in result.message
    assert np.isfinite(result.y).all()


def test_dry_friction_at_rest_is_no_hang(method):
    def fun(t, y):
        return [y[1], -y[0] - 0.3 * np.sign(y[1])]

    # Each half period takes 0.6 off the amplitude, until the spring is too weak.
    result = solve_ivp(fun, (0, 20), [2, 0], method, max_steps=5000)
    assert "Stalled" in result.message
    assert result.y[0, -1] == pytest.approx(-0.2, abs=0.03)


def test_dilution_is_accurate_between_steps(method):
    t = np.linspace(1, 50, 200)
    result = solve_ivp(lambda t, y: -y / t, (1, 50), [1], method, t_eval=t, **TIGHT)
    assert_allclose(result.y[0], 1 / t, rtol=1e-6)


def test_a_cusp_that_traps_the_solution_is_no_hang(method):
    result = solve_ivp(lambda t, y: -np.cbrt(y), (0, 3), [1], method, atol=1e-12, max_steps=5000)
    assert "max_steps" not in result.message
    assert abs(result.y[0, -1]) < 1e-9


@pytest.mark.parametrize("fun", [lambda t, y: 2 + np.sin(y), lambda t, y: [y[1], -np.sign(y[0])]])
def test_a_long_healthy_run_is_not_taken_for_a_stall(method, fun):
    result = solve_ivp(fun, (0, 1e20), [1, 0], method, rtol=1e-10, max_steps=1600)
    assert "max_steps" in result.message


def test_an_endless_run_at_rest_ends(method):
    result = solve_ivp(lambda t, y: 0, (0, np.inf), [3], method, first_step=1e300)
    assert "Time overflows" in result.message
    assert_array_equal(result.y, 3)


def test_fun_may_reuse_its_result(method):
    buffer = np.empty(2)

    def fun(t, y):
        buffer[:] = y[1], -y[0]
        return buffer

    reused, fresh = (solve_ivp(f, (0, 5), [1, 0], method) for f in (fun, oscillator))
    assert_array_equal(reused.y, fresh.y)


@pytest.mark.parametrize("span", [(0.1, 0.3), (0.3, 0.1), (-1, 1e-20), (0, 1e-9)])
def test_fun_is_called_inside_the_span_and_counted(method, span):
    times = []

    def fun(t, y):
        times.append(t)
        return -y

    options = {} if method is RKF45 else {"jac": [[-1]]}
    assert solve_ivp(fun, span, [1], method, **options).nfev == len(times)
    assert (min(times), max(times)) == (min(span), max(span))


def test_step_limits(method):
    result = solve_ivp(decay, (0, 1), [1], method, first_step=0.01, max_step=0.1)
    assert result.t[1] == 0.01
    assert np.diff(result.t).max() <= 0.1 + 1e-15

    result = solve_ivp(decay, (0, 1), [1], method, max_step=0.1, max_steps=3)
    assert result.t.size == 4
    assert "`max_steps` = 3" in result.message

    result = solve_ivp(lambda t, y: y * y, (0, 2), [1], method, min_step=1e-3)
    assert np.diff(result.t).min() > 0.999e-3
    assert "`min_step` (0.001)" in result.message

    assert "`max_step` is 1e-20" in solve_ivp(decay, (1, 2), [1], method, max_step=1e-20).message


@pytest.mark.parametrize(
    "option", [{"rtol": np.nan}, {"atol": -1}, {"first_step": 2}, {"max_step": 0}, {"max_steps": 0}]
)
def test_bad_options_are_named(method, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        solve_ivp(decay, (0, 1), [1], method, **option)


@pytest.mark.parametrize("value", [[1, 2, 3], [1, [2, 3]], [1j, 0], None])
def test_bad_results_of_fun_are_refused(method, value):
    with pytest.raises((ValueError, TypeError), match="`fun`"):
        solve_ivp(lambda t, y: value, (0, 1), [1, 2], method)


def test_unknown_options_warn_at_the_call(method):
    with pytest.warns(UserWarning, match="no effect.*`colour`") as caught:
        solve_ivp(decay, (0, 1), [1], method, colour="red")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(("span", "y0"), [((1, 1), [2]), ((0, 1), [])])
def test_nothing_to_do(method, span, y0):
    assert_array_equal(solve_ivp(decay, span, y0, method).y[:, -1], y0)


def test_no_event_of_an_oscillator_is_missed(method):
    result = solve_ivp(oscillator, (0, 100), [1, 0], method, events=lambda t, y: y[0], rtol=1e-5)
    assert_allclose(result.t_events[0], np.pi * (np.arange(32) + 0.5), atol=0.01)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_goes_on_by_itself(method, duplicate):
    original = method(lambda t, y: [y[1], -y[0]], 0, [0, 1], 20, **TIGHT)
    original.step()
    for solver in (original, duplicate(original)):
        while solver.status == "running":
            solver.step()
        assert_allclose(solver.y, [math.sin(20), math.cos(20)], atol=1e-5)
