"""Sensitivities of models without switches, against closed forms."""

import math
import pickle
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import odeint, solve_ivp
from scipy.linalg import expm, expm_frechet

import bplint

TIGHT = {"rtol": 1e-10, "atol": 1e-12}
T = np.linspace(0, 3, 7)


def logistic(t, y, rate, capacity):
    return rate * y * (1 - y / capacity)


def logistic_slopes(t, y0, rate, capacity):
    """By the rate, the capacity and y0."""
    decay = np.exp(-rate * t)
    y = capacity / (1 + (capacity / y0 - 1) * decay)
    slopes = [t * (1 / y0 - 1 / capacity) * decay, (1 - decay) / capacity**2, decay / y0**2]
    return np.transpose(y**2 * np.array(slopes))


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "Taylor"}, {"denominator": "per_component"}, {"vectorized": True}],
)
@pytest.mark.parametrize("end", [3, -2])
def test_logistic_growth(options, end):
    sol = bplint.solve(logistic, (0, end), [0.5], args=(1.3, 4.0), sensitivity="all",
                       **TIGHT, **options)  # fmt: skip
    expected = logistic_slopes(sol.t, 0.5, 1.3, 4.0)
    assert_allclose(sol.dy_dargs[0], expected[:, :2], atol=1e-8)
    assert_allclose(sol.dy_dy0[0], expected[:, 2:], atol=1e-8)


@pytest.mark.parametrize("kind", ["args", "y0", "all"])
def test_only_what_is_asked_for_is_given(kind):
    sol = bplint.solve(logistic, (0, 3), [0.5, 1, 2], t_eval=T, args=(1.3, 4), sensitivity=kind)
    assert sol.y.shape == (3, 7)
    assert np.shape(sol.dy_dargs) == (() if kind == "y0" else (3, 7, 2))
    assert np.shape(sol.dy_dy0) == (() if kind == "args" else (3, 7, 3))


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9, 1e-12])
def test_errors_are_controlled_where_the_state_is_at_rest(rtol):
    sol = bplint.solve(lambda t, y, a: [y[1], a * np.sin(7 * t) - y[0]], (0, 20), [0, 0],
                       args=(0.0,), sensitivity="args", rtol=rtol, atol=rtol / 100)  # fmt: skip
    expected = (7 * np.sin(sol.t) - np.sin(7 * sol.t)) / 48
    assert_allclose(sol.dy_dargs[0, :, 0], expected, rtol=0, atol=rtol)


def test_the_tolerance_follows_the_size_of_a_parameter():
    sol = bplint.solve(lambda t, y, a: (1e-9 * a - 1) * np.cos(20 * t), (0, 3), [1], t_eval=T,
                       args=(1e9,), sensitivity="args", rtol=1e-8, atol=1e-8)  # fmt: skip
    assert_allclose(1e9 * sol.dy_dargs[0, :, 0], np.sin(20 * T) / 20, atol=1e-7)


@pytest.mark.parametrize("stiffness", [1, 1e6])
def test_a_matrix_as_parameter(stiffness):
    matrix, y0 = np.array([[-1.0, 2, 0], [-2, -1, 1], [stiffness, 0, -stiffness]]), [1, 2, 3]
    sol = bplint.solve(lambda t, y, a: a @ y, (0, 1), y0, args=(matrix,), sensitivity="all",
                       **TIGHT)  # fmt: skip
    expected = [expm_frechet(matrix, e.reshape(3, 3))[1] @ y0 for e in np.eye(9)]
    assert_allclose(sol.dy_dargs[:, -1], np.transpose(expected), atol=1e-8)
    assert_allclose(sol.dy_dy0[:, -1], expm(matrix), atol=1e-8)
    assert (sol.njev > 0) == (stiffness > 1)
    assert sol.stats.steps < 200


@pytest.mark.filterwarnings("ignore::bplint.StiffnessWarning")
@pytest.mark.parametrize("stiff_method", ["auto", "Radau", "BDF"])
def test_a_stiff_relaxation(stiff_method):
    def fun(t, y, k, w):
        return -k * (y - np.sin(w * t)) + w * np.cos(w * t)

    sol = bplint.solve(fun, (0, 3), [0], t_eval=T, args=(1e7, 2.0), sensitivity="args",
                       stiff_method=stiff_method, rtol=1e-7, atol=1e-9)  # fmt: skip
    assert_allclose(sol.dy_dargs[0], np.c_[0 * T, T * np.cos(2 * T)], atol=1e-5)
    assert sol.njev > 0


def test_robertson_against_its_variational_equation():
    def fun(t, y, a, b, c):
        slow, back, fast = a * y[0], b * y[1] * y[2], c * y[1] ** 2
        return np.array([back - slow, slow - back - fast, fast])

    def variational(z, t):
        y, rows = z[:3], z[3:].reshape(3, 3)
        steps = [fun(t, y + 1e-30j * rows[j], *p * (1 + 1e-30j * np.eye(3)[j])) for j in range(3)]
        return np.append(fun(t, y, *p), 1e30 * np.imag(steps))

    p, t = np.array([0.04, 1e4, 3e7]), [0, 0.4, 40, 4e5]
    expected = odeint(variational, np.eye(12)[0], t, rtol=1e-9, atol=1e-14, mxstep=10**5)
    sol = bplint.solve(fun, (0, 4e5), [1, 0, 0], t_eval=t, args=tuple(p), sensitivity="args",
                       rtol=1e-8, atol=1e-14)  # fmt: skip
    expected = expected[:, 3:].reshape(4, 3, 3).transpose(2, 0, 1)
    assert_allclose(sol.dy_dargs * p, expected, rtol=1e-5, atol=1e-12)
    assert sol.stats.steps < 400


def test_a_complex_state():
    sol = bplint.solve(lambda t, y, w: 1j * w * y, (0, 3), [2 + 1j], t_eval=T, args=(1.5,),
                       sensitivity="all", dense_output=True, **TIGHT)  # fmt: skip
    turn = np.exp(1.5j * T)
    assert_allclose(sol.dy_dargs[0, :, 0], 1j * T * (2 + 1j) * turn, atol=1e-8)
    assert_allclose(sol.dy_dy0[0, :, 0], turn, atol=1e-8)
    assert_allclose(sol.sol(T), sol.y, atol=1e-14)


def test_parameters_are_the_real_numbers_in_order():
    Pair = namedtuple("Pair", "first second")

    def fun(t, y, label, a, nested, flag, pair, table, settings, z):
        assert (label, flag, z) == ("run", True, 2j)
        terms = [a, nested[0], nested[1][0], nested[1][2], pair.first, pair.second, *table.ravel()]
        return settings["gain"] * sum(k * x for k, x in enumerate(terms, 1))

    args = ("run", 2, [0.5, (np.float32(1), None, 3)], True, Pair(1.0, np.array(2.0)),
            np.asfortranarray([[1, 2], [3, 4]]), {"gain": 2.0}, 2j)  # fmt: skip
    sol = bplint.solve(fun, (0, 1), [0], args=args, sensitivity="args")
    assert_allclose(sol.dy_dargs[0, -1], 2 * np.arange(1, 11))


def test_a_count_has_no_derivative():
    def fun(t, y, terms, k, index):
        return [sum(k * t**i for i in range(terms)), y[index]]

    sol = bplint.solve(fun, (0, 1), [0, 0], args=(2, 3, 0), sensitivity="args", **TIGHT)
    assert_allclose(sol.dy_dargs[:, -1], [[0, 3 / 2, 0], [0, 2 / 3, 0]], atol=1e-9)


def test_a_hill_function_from_zero():
    sol = bplint.solve(lambda t, y, n: [1, y[0] ** n], (0, 1), [0, 0], args=(2,),
                       sensitivity="args", **TIGHT)  # fmt: skip
    assert_allclose(sol.dy_dargs[1, -1], [-1 / 9], atol=1e-8)


def test_events_and_dense_output_see_the_state_alone():
    def half(t, y, k):
        assert len(y) == 1
        return y[0] - 0.5

    half.terminal = True
    sol = bplint.solve(lambda t, y, k: -k * y, (0, 9), [1], events=half, args=(2.0,),
                       dense_output=True, sensitivity="all", **TIGHT)  # fmt: skip
    sol = pickle.loads(pickle.dumps(sol))
    end = math.log(2) / 2
    assert_allclose(sol.y_events[0], [[0.5]])
    assert_allclose(sol.sol([0.1, 0.2]), np.exp([[-0.2, -0.4]]))
    assert_allclose([sol.t[-1], sol.dy_dargs[0, -1, 0]], [end, -end / 2])


def test_nothing_to_integrate():
    sol = bplint.solve(logistic, (1, 1), [0.5], args=(1.0, 2.0), sensitivity="all")
    assert_array_equal(sol.dy_dy0[0, -1], [1])
    assert_array_equal(sol.dy_dargs[0, -1], [0, 0])
    sol = bplint.solve(logistic, (0, 1), [], args=(1.0, 2.0), sensitivity="all")
    assert sol.dy_dargs.shape == (0, len(sol.t), 2)


def test_a_failed_solve_keeps_its_derivatives():
    sol = bplint.solve(lambda t, y, k: k * y * y, (0, 2), [1], t_eval=[0.5, 1.5], args=(1.0,),
                       sensitivity="args", **TIGHT)  # fmt: skip
    assert sol.status == -1
    assert_allclose(sol.dy_dargs, [[[2]]])


@pytest.mark.parametrize("stiffness", [1.0, 1e5])
def test_a_sampled_function(stiffness):
    def fun(t, y, k, w):
        return [float(repr(float(-k * (y[0] - math.sin(w * t)) + w * math.cos(w * t))))]

    with pytest.warns(bplint.TracingWarning):
        sol = bplint.solve(fun, (0, 3), [0], t_eval=T, args=(stiffness, 2.0), sensitivity="all",
                           rtol=1e-7, atol=1e-9)  # fmt: skip
    assert_allclose(sol.dy_dargs[0], np.c_[0 * T, T * np.cos(2 * T)], atol=1e-5)
    assert_allclose(sol.dy_dy0[0, :, 0], np.exp(-stiffness * T), atol=1e-5)


def test_an_ensemble():
    args = [(rate, 4.0) for rate in np.linspace(0.5, 2, 20)]
    run = {"t_eval": T, "sensitivity": "all", **TIGHT}
    sol = bplint.solve_ensemble(logistic, (0, 3), [0.5], args, **run)
    expected = np.array([[logistic_slopes(T, 0.5, *member)] for member in args])
    assert_allclose(sol.dy_dargs, expected[..., :2], atol=1e-8)
    assert_allclose(sol.dy_dy0, expected[..., 2:], atol=1e-8)
    with ThreadPoolExecutor(2) as pool:
        again = bplint.solve_ensemble(logistic, (0, 3), [0.5], args, executor=pool, **run)
    assert_array_equal(again.dy_dargs, sol.dy_dargs)


def test_members_that_differ_in_more_than_their_floats():
    args = [(1.0, "up", 1), (2, "down", 1), (3.0, "up", 2), (4.0, "down", 3)]
    sol = bplint.solve_ensemble(
        lambda t, y, k, way, n: (1 if way == "up" else -1) * sum(k for _ in range(n)),
        (0, 1), [0], args, sensitivity="args",
    )  # fmt: skip
    assert_allclose(sol.dy_dargs[:, 0, 0], [[1, 0], [-1, 0], [2, 0], [-3, 0]])


def test_members_that_end_early():
    def empty(t, y, k):
        return y[0] - 0.25

    empty.terminal = True
    sol = bplint.solve_ensemble(lambda t, y, k: k * y * y, (0, 1), [1], [(0.5,), (2.0,), (-6.0,)],
                                events=empty, sensitivity="args", **TIGHT)  # fmt: skip
    assert_allclose(sol.dy_dargs[:, 0, 0, 0], [4, np.nan, 1 / 32])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"sensitivity": True}, "'args', 'y0', 'all' or None, not True"),
        ({"sensitivity": ["k", 1]}, "`sensitivity` must be"),
        ({"args": ("fast", True)}, "needs real numbers in `args`"),
        ({"method": "RK45"}, "RK45 cannot give sensitivities"),
        ({"method": bplint.GAU}, "GAU cannot give sensitivities"),
        ({"recurrence": lambda t, u, k: -u[k]}, "`recurrence`"),
        ({"args": (np.ones(10**5),), "t_eval": np.linspace(0, 1, 10**4)}, "limits are"),
        ({"atol": [1e-6, 1e-6]}, r"shape \(1,\)"),
    ],
)
def test_refusals(options, said):
    options = {"args": (1.0,), "sensitivity": "args"} | options
    with pytest.raises(ValueError, match=said):
        bplint.solve(lambda t, y, *_: -y, (0, 1), [1], **options)
    options["args"] = [options["args"]]
    with pytest.raises(ValueError, match=said):
        bplint.solve_ensemble(lambda t, y, *_: -y, (0, 1), [1], **options)


def test_solve_ivp_points_to_solve():
    with pytest.raises(ValueError, match=r"bplint\.solve"):
        solve_ivp(lambda t, y: -y, (0, 1), [1], bplint.BorelPadeLaplace, sensitivity="y0")


def test_members_need_as_many_parameters_each():
    with pytest.raises(ValueError, match=r"`args\[1\]` has 2"):
        bplint.solve_ensemble(lambda t, y, p: -y, (0, 1), [1], [([1.0],), ([1.0, 2.0],)],
                              sensitivity="args")  # fmt: skip


@pytest.mark.parametrize(
    "term", [lambda a, y: a * y * y if a else 0, lambda a, y: np.where(a == 0, 0, a * y * y)]
)
def test_a_term_that_is_skipped_at_zero_has_its_derivative(term):
    with pytest.warns(bplint.TracingWarning, match="one value 0.0 of parameter 1"):
        sol = bplint.solve(
            lambda t, y, k, a: term(a, y) - k * y, (0, 1), [1], args=(1.0, 0.0),
            sensitivity="args", rtol=1e-8, atol=1e-10,
        )  # fmt: skip
    np.testing.assert_allclose(sol.dy_dargs[0, -1], [-1 / np.e, 1 / np.e - np.e**-2], 1e-5)


@pytest.mark.parametrize("args", [(0, 1.0), (0, 0.0), (False, 1.0)])
def test_flags_and_bounds_leave_the_tape_in_use(args):
    def fun(t, y, flag, rate):
        return y if flag or rate < 0 else -rate * y

    sol = bplint.solve(fun, (0, 1), [1], args=args, sensitivity="args", rtol=1e-8)
    assert sol.stats.series == "traced"
    assert sol.dy_dargs[0, -1, -1] == pytest.approx(-np.exp(-args[1]), 1e-5)


@pytest.mark.parametrize("root", [np.sqrt, np.cbrt, lambda x: x**0.984])
def test_a_root_of_a_parameter_at_zero_ends_the_solve(root):
    with np.errstate(invalid="ignore"):
        sol = bplint.solve(
            lambda t, y, dose: root(dose) - y, (0, 1), [1], args=(np.float64(0),),
            sensitivity="args",
        )  # fmt: skip
    assert (sol.status, sol.t[-1]) == (-1, 0)
    assert "by parameter 0 is infinite" in sol.message
