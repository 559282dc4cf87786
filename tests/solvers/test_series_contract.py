"""What scipy and its users expect of a solver class."""

import copy
import gc
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import OdeSolver, solve_ivp

import bplint
from bplint import BorelPadeLaplace, Taylor, TracingWarning
from bplint._engine.settings import check_settings, usual_settings

both = pytest.mark.parametrize("method", [BorelPadeLaplace, Taylor])


def decay(t, y):
    return -y


def finish(solver):
    while solver.status == "running":
        solver.step()
    return solver


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rtol": np.nan}, "nan"),
        ({"atol": [1, 2, 3]}, r"\[1, 2, 3\]"),
        ({"atol": -1}, "-1"),
        ({"max_step": 0}, "max_step"),
        ({"first_step": 2}, "2.0"),
        ({"min_step": np.nan}, "nan"),
        ({"max_steps": 0}, "max_steps"),
        ({"order": 1}, "from 2 to 60, not 1"),
        ({"order": 61}, "61"),
        ({"order": 4.5}, "4.5"),
        ({"order": 10, "pade": (4, 4)}, r"\(4, 4\)"),
        ({"pade": 3}, "not 3"),
        ({"pade": (1, 2, 3)}, r"\(1, 2, 3\)"),
        ({"pade": (-1, 5)}, "-1"),
        ({"pade": (0, 0)}, "order 1"),
        ({"pade": (40, 40)}, "order 81"),
        ({"n_nodes": 0}, "not 0"),
        ({"n_nodes": 10**9}, "1000000000"),
        ({"denominator": "own"}, "own"),
        ({"recurrence": 3}, "not 3"),
        ({"recurrence": lambda t, u: [1, 2, 3]}, "`recurrence` returned shape"),
        ({"residual_tol": 0}, "not 0"),
        ({"residual_tol": np.nan}, "nan"),
        ({"stiff_method": "Euler"}, "Euler"),
        ({"stiff_method": int}, "int"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        BorelPadeLaplace(decay, 0, [1, 2], 1, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"order": 2},
        {"order": 60},
        {"pade": (0, 9)},
        {"n_nodes": 200},
        {"n_nodes": 2, "order": 10},
        {"order": 40, "denominator": "per_component"},
    ],
)
def test_options_at_their_limits(options):
    sol = solve_ivp(
        lambda t, y: [y[1], -y[0]], (0, 9), [0, 1], BorelPadeLaplace, rtol=1e-7, **options
    )
    assert sol.y[0, -1] == pytest.approx(math.sin(9), abs=1e-3)


def test_unknown_options_warn_once_in_the_users_file():
    with pytest.warns(UserWarning, match="no effect for a chosen solver: `pade`, `x`") as seen:
        solve_ivp(decay, (0, 1), [1], Taylor, pade=(1, 1), x=1)
    assert [w.filename for w in seen] == [__file__]


@both
@pytest.mark.parametrize(("span", "y0"), [((0, 1), []), ((2, 2), [3.0]), ((0, np.inf), [])])
def test_nothing_to_do(integrate, method, span, y0):
    sol = integrate(decay, span, y0, method=method, dense_output=True)
    assert sol.success
    np.testing.assert_array_equal(sol.sol(span[0]), y0)


@both
def test_first_step_and_max_step(method):
    solver = method(decay, 0, [1], 5, first_step=0.125, max_step=0.25)
    solver.step()
    assert solver.t == 0.125
    solver.step()
    assert solver.step_size == 0.25
    solver.max_step = 0.0625
    solver.step()
    assert solver.step_size == 0.0625
    solver.max_step = 1e-20
    assert solver.TOO_SMALL_STEP in solver.step()
    assert (solver.status, solver.t) == ("failed", 0.4375)


@both
def test_the_ends_of_the_dense_output_are_exact(method):
    solver = method(lambda t, y: [y[1], -np.sin(y[0])], 3, [1, 0], -9)
    while solver.status == "running":
        before = solver.y
        solver.step()
        dense = solver.dense_output()
        assert solver.y is not before
        assert (dense.t_old, dense.t) == (solver.t_old, solver.t) == (dense.t_max, dense.t_min)
        np.testing.assert_array_equal(dense([solver.t_old, solver.t]).T, [before, solver.y])
    assert dense(np.arange(3)).shape == (2, 3)
    assert dense([]).shape == (2, 0)
    with pytest.raises(ValueError, match="1-D"):
        dense([[1]])


@pytest.mark.parametrize("h", [1e-3, 0.1, 1 / 3])
def test_fun_is_never_called_past_the_end(h):
    seen = []

    def fun(t, y):
        seen.append(t)
        return -y

    solver = finish(BorelPadeLaplace(fun, 0.1, [1], 0.7, max_step=h))
    assert solver.t == max(seen) == 0.7
    assert solver.nfev == len(seen)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
def test_a_parameter_changed_between_steps_takes_effect(sampled):
    settings = {"rate": -1.0}

    def fun(t, y):
        return settings["rate"] * (float(str(y[0])) if sampled else y)

    solver, exponent = BorelPadeLaplace(fun, 0, [1], 4, rtol=1e-10, atol=0, max_step=0.1), 0
    while solver.status == "running":
        solver.step()
        exponent += settings["rate"] * solver.step_size
        settings["rate"] = math.cos(5 * solver.t)
    assert solver.y[0] == pytest.approx(math.exp(exponent), rel=1e-8)


def test_a_switch_moved_between_steps_takes_effect():
    settings = {"until": 100.0}
    solver = BorelPadeLaplace(
        lambda t, y: [t < settings["until"]], 0, [0], 10, first_step=1, max_step=1
    )
    solver.step()
    settings["until"] = 1.99
    assert finish(solver).y[0] == pytest.approx(1.99)


def test_the_state_and_the_end_changed_between_steps():
    solver = BorelPadeLaplace(decay, 0, [1], 1, rtol=1e-10, atol=0)
    solver.step()
    solver.y *= 3
    solver.t_bound = 2
    assert finish(solver).y[0] == pytest.approx(3 * math.exp(-2))


def test_y0_is_left_alone_and_may_be_a_view(integrate):
    y0 = np.arange(6.0)[::2]
    assert integrate(decay, (0, 1), y0).y[:, -1] == pytest.approx(y0 / math.e)
    np.testing.assert_array_equal(y0, [0, 2, 4])


def test_vectorized_with_args(integrate):
    def fun(t, y, k):
        assert y.ndim == 2
        return np.vstack([y[1], -k * y[0]])

    sol = integrate(fun, (0, 1), [0, 2], vectorized=True, args=(4,))
    assert sol.y[0, -1] == pytest.approx(math.sin(2))


def test_tolerances_for_each_component(integrate):
    sol = integrate(
        lambda t, y: [-y[0], np.cos(40 * t)], (0, 5), [1, 0], rtol=[1e-10, 1], atol=[0, np.inf]
    )
    assert sol.y[0, -1] == pytest.approx(math.exp(-5), rel=1e-8)


def test_solves_in_threads_do_not_disturb_each_other():
    def end(k):
        def fun(t, y):
            out = np.zeros(1)
            out[0] = -k * math.cos(t) * y[0]
            return out

        return solve_ivp(fun, (0, 9), [1], BorelPadeLaplace, rtol=1e-9).y[0, -1]

    rates = np.linspace(0.1, 2, 40)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(
            list(pool.map(end, rates)), np.exp(-rates * math.sin(9)), rtol=1e-5
        )


def test_one_warning_names_the_line_that_cannot_be_traced():
    def fun(t, y):
        return -np.linalg.eigvalsh([[y[0], 0], [0, 1e9]])[:1]

    with pytest.warns(TracingWarning, match=f"line {fun.__code__.co_firstlineno + 1}") as seen:
        sol = solve_ivp(fun, (0, 2), [1], BorelPadeLaplace, rtol=1e-9, atol=1e-12)
    assert [w.filename for w in seen] == [__file__]
    assert sol.y[0, -1] == pytest.approx(math.exp(-2), rel=1e-8)


def test_the_tape_is_freed_when_the_solve_returns(integrate):
    def count():
        return sum(type(x).__name__ in ("Tape", "Program") for x in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = count()
        sol = integrate(
            lambda t, y: -np.sin(y), (0, 1), [1], dense_output=True, events=lambda t, y: t
        )
        assert sol.success
        assert count() == before
    finally:
        gc.enable()


def test_the_functions_that_scipy_gives_a_solver():
    solver = BorelPadeLaplace(decay, 0, [1, 2], 1)
    np.testing.assert_array_equal(solver.fun(0, solver.y), [-1, -2])
    np.testing.assert_array_equal(solver.fun_vectorized(0, np.ones((2, 3))), -np.ones((2, 3)))


@pytest.mark.parametrize("denominator", ["shared", "per_component"])
def test_a_result_pickles(integrate, denominator):
    sol = integrate(
        lambda t, y: 1j * y, (2, 0), [1j, 2], dense_output=True, denominator=denominator
    )
    t = np.linspace(0, 2, 9)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(sol)).sol(t), sol.sol(t))


def test_results_stored_in_format_1_load():
    """The file holds y' = iy, y(0) = (1, 2), from each driver with each denominator."""
    results = pickle.loads((Path(__file__).parents[1] / "stored/complex_v1.pickle").read_bytes())
    t = np.linspace(0, 3, 31)
    assert len(results) == 4
    for result in results:
        np.testing.assert_allclose(result.sol(t), np.outer([1, 2], np.exp(1j * t)), atol=1e-5)


def test_a_later_format_is_refused():
    dense = bplint.solve(decay, (0, 1), [1], dense_output=True).sol
    for stored in (dense, dense.interpolants[0]):
        with pytest.raises(ValueError, match="format 2"):
            stored.__setstate__(stored.__getstate__() | {"version": 2})


@pytest.mark.filterwarnings("ignore::bplint.StiffnessWarning")
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize(("rate", "start"), [(1, 0), (1, 3), (1e6, 3), (1, 20)])
@both
def test_a_copy_goes_on_by_itself(method, duplicate, rate, start):
    def fun(t, y):
        return rate * (np.sin(t) - y) + np.cos(t)

    original = method(fun, 0, [0], 20, rtol=1e-9, atol=1e-9)
    while original.t < start:
        original.step()
    for solver in (original, duplicate(original)):
        while True:
            if solver.t_old is not None:
                middle = (solver.t_old + solver.t) / 2
                assert solver.dense_output()(middle)[0] == pytest.approx(np.sin(middle), abs=1e-7)
            if solver.status != "running":
                break
            solver.step()
        assert solver.y[0] == pytest.approx(math.sin(20), abs=1e-7)


@pytest.mark.parametrize("t_bound", [1.0, 0.0, -1.0])
def test_it_has_what_the_base_class_would_set(t_bound):
    call = (lambda t, y: -y, 0.0, [], t_bound)
    ours, base = bplint.BorelPadeLaplace(*call), OdeSolver(*call, False)
    for name in vars(base).keys() - {"_fun"}:
        value = getattr(ours, name)
        assert callable(value) or np.array_equal(value, getattr(base, name)), name


def test_the_counts_can_be_added_to():
    solver = bplint.BorelPadeLaplace(lambda t, y: -y, 0, [1], 100)
    solver.nfev, solver.njev = 100, 7
    solver.fun(0, solver.y)
    solver.step()
    assert (solver.nfev, solver.njev, solver.nlu) == (102, 7, 0)


@pytest.mark.parametrize("y0", [[1], [1j], [1j, 1], [1] * 17])
def test_the_usual_settings_are_the_checked_ones(y0):
    y, options = np.array(y0) + 0.0, {"rtol": 1e-7, "atol": 1e-9, "max_step": 2.0}
    assert usual_settings(y, **options) == check_settings(y, 1, **options)
