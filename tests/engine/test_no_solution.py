"""Where the solution ends, the solver stops, says why, and keeps what it has."""

import math

import numpy as np
import pytest

from bplint import BorelPadeLaplace, Taylor, TracingWarning

# The function, the span, the start, and the time at which the solution ends.
ENDINGS = {
    "pole": (lambda t, y: y * y, (0, 2), [1], 1),
    "pole backwards": (lambda t, y: -y * y, (0, -2), [1], -1),
    "tangent": (lambda t, y: 1 + y * y, (0, 5), [0], np.pi / 2),
    "double pole": (lambda t, y: [y[1], 6 * y[0] ** 2], (0, 3), [1, 2], 1),
    "logarithm": (lambda t, y: np.exp(y), (0, 3), [0], 1),
    "branch point": (lambda t, y: y**3, (0, 3), [1], 0.5),
    "infinite slope": (lambda t, y: -1 / y, (0, 3), [1], 0.5),
    "pole in time": (lambda t, y: [1 / (1 - t) ** 2], (0, 3), [0], 1),
    "odd pole in time": (lambda t, y: [1 / (t - 1.3)], (0, 3), [0], 1.3),
    "tangent of time": (lambda t, y: [np.tan(t)], (0, 3), [0], np.pi / 2),
    "collision": (lambda t, y: [y[1], -1 / y[0] ** 2], (0, 3), [1, 0], np.pi / 8**0.5),
    "complex pole": (lambda t, y: 1j * y * y, (0, 3), [-1j], 1),
    "one of many": (lambda t, y: y * y, (0, 3), np.linspace(-1, 0.5, 40), 2),
    "edge of a root": (lambda t, y: [np.sqrt(1 - t)], (0, 3), [0], 1),
    "edge of a logarithm": (lambda t, y: [-1, np.log(y[0])], (0, 3), [1, 0], 1),
    "edge of arcsin": (lambda t, y: [1, np.arcsin(y[0])], (0, 3), [0, 0], 1),
    "gap in the domain": (lambda t, y: [np.sqrt((t - 5) ** 2 - 1e-4)], (0, 10), [0], 4.99),
    "gap behind a small factor": (
        lambda t, y: [1 + 1e-20 * np.log((t - 5) ** 2 - 1e-2)],
        (0, 10),
        [0],
        4.9,
    ),
    "overflow": (lambda t, y: y, (0, 1000), [1], math.log(np.finfo(float).max)),
    "NaN branch": (lambda t, y: [np.nan if t > 2 else 1.0], (0, 3), [0], 2),
    "infinite branch": (lambda t, y: [np.inf if y[0] > 2 else 1.0], (0, 3), [0], 2),
    "NaN at the start": (lambda t, y: np.sqrt(y), (0, 3), [-1], 0),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning:test_no_solution")
@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-6, 1e-9, 1e-13])
@pytest.mark.parametrize("method", [BorelPadeLaplace, Taylor])
@pytest.mark.parametrize("name", ENDINGS)
def test_it_stops_where_the_solution_ends(integrate, name, method, rtol):
    fun, span, y0, end = ENDINGS[name]
    sol = integrate(fun, span, y0, method=method, rtol=rtol, atol=rtol / 1e3)
    assert sol.status == -1
    assert sol.t[-1] == pytest.approx(end, rel=max(10 * rtol, 1e-2 if name == "overflow" else 1e-7))
    assert repr(float(sol.t[-1])) in sol.message
    assert np.isfinite(sol.y).all()
    assert len(sol.t) < (3000 if rtol < 1e-3 else 50000)


def test_an_exception_on_the_solution_reaches_the_user(integrate):
    def fun(t, y):
        if y[0] > 2:
            raise KeyError("too hot")
        return [1.0]

    with pytest.raises(KeyError, match="too hot"):
        integrate(fun, (0, 5), [0])


def test_so_it_does_when_sampled(integrate):
    def fun(t, y):
        if float(str(y[0])) > 2:
            raise KeyError("too hot")
        return [float(str(y[0])) + 1]

    with pytest.warns(TracingWarning), pytest.raises(KeyError, match="too hot"):
        integrate(fun, (0, 5), [0])


def test_an_exception_off_the_solution_does_not(integrate):
    def fun(t, y):
        if y[0] < 0:
            raise ValueError("negative")
        return -5 * y

    assert integrate(fun, (0, 4), [1]).y[0, -1] == pytest.approx(math.exp(-20), abs=1e-11)


def test_a_terminal_event_comes_before_the_edge_of_the_domain(integrate):
    def empty(t, y):
        return y[0] - 1e-3

    empty.terminal = True
    sol = integrate(lambda t, y: [-math.sqrt(y[0])], (0, 5), [1], events=empty)
    assert sol.t_events[0] == pytest.approx([2 - 2 * 1e-3**0.5])


def test_dense_output_of_a_failed_solve(integrate):
    sol = integrate(lambda t, y: y * y, (0, 2), [1], dense_output=True, t_eval=[0.5, 0.9, 1.5])
    np.testing.assert_allclose(sol.y, [[2, 10]], rtol=1e-7)
    assert sol.sol(0.75) == pytest.approx(4)


def test_step_limits(integrate):
    sol = integrate(lambda t, y: y * y, (0, 2), [1], max_steps=7)
    assert (sol.status, len(sol.t)) == (-1, 8)
    assert "`max_steps`=7" in sol.message
    sol = integrate(lambda t, y: y * y, (0, 2), [1], min_step=1e-3)
    assert "`min_step`=0.001" in sol.message
    assert 0.98 < sol.t[-1] < 1


@pytest.mark.parametrize(
    ("fun", "error", "words"),
    [
        (lambda t, y: None, TypeError, "returned None"),
        (lambda t, y: [1, 2, 3], ValueError, r"shape \(3,\)"),
        (lambda t, y: [1, 2, 3] if t > 1 else [1, 2], ValueError, r"shape \(3,\)"),
        (lambda t, y: None if t > 1 else y, TypeError, "returned None"),
        (lambda t, y: 1j * y, ValueError, "complex"),
        (lambda t, y: np.exp(1j * t) * y, ValueError, "complex"),
    ],
)
def test_a_wrong_result_is_named(integrate, fun, error, words):
    with pytest.raises(error, match=words):
        integrate(fun, (0, 2), [1.0, 2.0])


@pytest.mark.parametrize("y0", [[1.0], [1.0, 0.0]])
def test_an_endless_solve_ends(integrate, y0):
    sol = integrate(lambda t, y: 0 * y + 1, (0, np.inf), y0)
    assert sol.status == -1
    assert np.isfinite(sol.y).all()


def test_an_endless_decay_ends(integrate):
    sol = integrate(lambda t, y: -y, (0, np.inf), [1], rtol=1e-3, atol=1e-6)
    assert sol.status == -1
    assert sol.t[-1] >= 1e300


@pytest.mark.parametrize("rtol", [1e-6, 1e-9])
def test_a_sampled_function_that_chatters_ends_promptly(integrate, rtol):
    def friction(t, y):
        return [-np.sign(float(str(y[0])))]

    with pytest.warns(TracingWarning):
        sol = integrate(friction, (0, 3), [-1], rtol=rtol, atol=rtol / 1e3)
    assert "chatters" in sol.message
    assert sol.t[-1] == pytest.approx(1, abs=1e-3)
    assert len(sol.t) < 2000


def test_noise_is_averaged(integrate):
    random = np.random.default_rng(0)
    with pytest.warns(TracingWarning, match="RK45 takes over") as seen:
        sol = integrate(
            lambda t, y: 1 - y + 0.1 * random.normal(), (0, 5), [0], rtol=1e-3, atol=1e-4
        )
    assert len(seen) == 1
    assert sol.y[0, -1] == pytest.approx(1 - math.exp(-5), abs=0.1)
