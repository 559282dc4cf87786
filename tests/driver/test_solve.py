"""`solve` gives what `solve_ivp` gives, and more."""

import _thread
import math
import threading

import numpy as np
import pytest
from scipy.integrate import OdeSolution, solve_ivp

import bplint
from bplint import GAU, BorelPadeLaplace, Taylor


def pendulum(t, y, drag):
    return [y[1], -np.sin(y[0]) - drag * y[1] * abs(y[1]) + (0.1 if t % 4 < 1 else 0)]


def swings(t, y, drag):
    return y[0]


swings.terminal = 4


@pytest.mark.parametrize("method", [BorelPadeLaplace, Taylor, "RK45", "LSODA", GAU])
@pytest.mark.parametrize("span", [(0, 15), (0, -15)])
@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("events", [None, swings, []])
def test_the_same_fields_as_solve_ivp(method, span, sampled, events):
    call = {
        "method": method, "t_eval": np.linspace(*span, 31) if sampled else None, "events": events,
        "dense_output": True, "args": (0.02,), "rtol": 1e-8, "atol": 1e-8,
    }  # fmt: skip
    ours, theirs = (run(pendulum, span, [1, 0], **call) for run in (bplint.solve, solve_ivp))
    assert set(ours) == {*theirs, "stats", *["i_events"] * (events is not None)}
    assert (ours.status, ours.message, ours.success) == (theirs.status, theirs.message, True)
    assert isinstance(ours.sol, OdeSolution)
    t = np.linspace(theirs.sol.t_min, theirs.sol.t_max, 50)
    np.testing.assert_allclose(ours.sol(t), theirs.sol(t), atol=1e-6)
    np.testing.assert_allclose(ours.sol(ours.t), ours.y, atol=1e-7)
    if sampled or not events:
        np.testing.assert_allclose(ours.t, theirs.t, atol=1e-9)
    assert ours.t[-1] == pytest.approx(theirs.t[-1])
    for field in ("t_events", "y_events"):
        assert (ours[field] is None) == (theirs[field] is None)
        np.testing.assert_allclose(ours[field] or [], theirs[field] or [], atol=1e-6)


def test_the_steps_are_those_of_the_solver_class():
    call = (pendulum, (0, 50), [1, 0], BorelPadeLaplace)
    ours, theirs = (run(*call, args=(0.1,)) for run in (bplint.solve, solve_ivp))
    np.testing.assert_array_equal(ours.y, theirs.y)


def test_fun_is_called_only_now_and_then():
    sol = bplint.solve(lambda t, y: [y[1], -y[0]], (0, 1e4), [0, 1], rtol=1e-9)
    assert sol.nfev < 70 < 1500 < sol.stats.steps


def test_a_mismatch_rolls_back():
    def fun(t, y):
        # Text hides the branch from the tracer.
        return [y[1], -y[0], 1.0 if len(f"{t:.0f}") > 2 else 0.0]

    with pytest.warns(bplint.TracingWarning):
        sol = bplint.solve(fun, (0, 200), [0, 1, 0], rtol=1e-9, atol=1e-9, dense_output=True)
    assert (np.diff(sol.t) > 0).all()
    np.testing.assert_allclose(sol.sol([50, 200])[2], [0, 100.5], atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"pade": (4, 5)}, {"pade": (7, 2)}, {"order": 12, "n_nodes": 3}, {"method": "Taylor"},
     {"denominator": "per_component"}],
)  # fmt: skip
def test_many_times_at_once_are_those_taken_singly(options):
    t = np.linspace(0, 9, 203)
    sol = bplint.solve(
        lambda t, y: [1j * y[0], -y[1] ** 2], (0, 9), [1j, 1], t_eval=t, dense_output=True,
        rtol=1e-6, **options,
    )  # fmt: skip
    np.testing.assert_allclose(sol.y, [1j * np.exp(1j * t), 1 / (1 + t)], atol=1e-4)
    shuffled = np.random.default_rng(1).permutation(np.r_[t, -0.1, -0.2, 9.1])
    for times, values in (t, sol.y), (t[::-1], sol.sol(t[::-1])), (shuffled, sol.sol(shuffled)):
        np.testing.assert_allclose(values.T, [*map(sol.sol, times)], rtol=1e-13)


def test_statistics():
    sol = bplint.solve(lambda t, y: [t % 1], (0, 3.5), [0], order=7)
    assert dict(sol.stats) == {
        "steps": len(sol.t) - 1, "rejections": 0, "order": 7, "series": "traced", "switches": 3,
        "sampled_steps": 0, "stiff_time": 0, "implicit_steps": 0,
        "steps_by_method": {"BorelPadeLaplace": len(sol.t) - 1},
    }  # fmt: skip
    by_hand = bplint.solve(lambda t, y: -y, (0, 1), [1], recurrence=lambda t, u: -u[-1])
    assert by_hand.stats.series == "recurrence"


def test_progress(capsys):
    times = []
    bplint.solve(lambda t, y: np.cos(t), (0, 1e5), [0], progress=times.append)
    assert len(times) > 2
    assert times == sorted(times)
    assert times[-1] == 1e5
    bplint.solve(lambda t, y: np.cos(t), (0, -5), [0], progress=True)
    assert "100%" in capsys.readouterr().err


def test_ctrl_c_ends_an_endless_solve():
    timer = threading.Timer(0.05, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        bplint.solve(lambda t, y: [y[1], -y[0]], (0, 1e12), [0, 1], t_eval=[1e12], rtol=1e-9)


def test_a_subclass_keeps_its_own_step():
    class Counting(BorelPadeLaplace):
        def _step_impl(self):
            seen.append(self.t)
            return super()._step_impl()

    seen = []
    sol = bplint.solve(lambda t, y: -y, (0, 5), [1], Counting)
    assert seen == list(sol.t[:-1])
    assert sol.y[0, -1] == pytest.approx(math.exp(-5), rel=1e-2)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"method": "Euler"}, ValueError, "Euler"),
        ({"t_span": (0, 1, 2)}, ValueError, r"\(0, 1, 2\)"),
        ({"t_eval": [0, 2]}, ValueError, "2.0 is outside"),
        ({"t_eval": [np.nan]}, ValueError, "nan is outside"),
        ({"t_eval": [0.5, 0.25]}, ValueError, "0.25 must lie"),
        ({"t_eval": 0.5}, ValueError, "1-dimensional"),
        ({"args": 3}, TypeError, r"\(3,\)"),
        ({"events": [3]}, ValueError, "not 3"),
        ({"events": lambda t, y: [1, 2j]}, ValueError, "one real number"),
        ({"progress": "yes"}, ValueError, "yes"),
    ],
)
@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
def test_bad_input_is_named(options, error, words):
    with pytest.raises(error, match=words):
        bplint.solve(**{"fun": lambda t, y: -y, "t_span": (0, 1), "y0": [1]} | options)
