"""`bplint.odeint` takes and gives what SciPy's does."""

import gc
import inspect
import math
import sys
import weakref
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import ODEintWarning
from scipy.linalg import expm

import bplint
from bplint import odeint
from bplint._driver import lsoda

BANDED = np.diag([-2e5, -2.5, -2, -1]) + np.diag([1, 2, 3], 1) / 9 + np.diag([0.3, 0.1], -2)


def decay(y, t):
    return -y


def opaque(y, t, matrix):
    return matrix @ np.frombuffer(y.tobytes())


def test_the_signature_is_scipys():
    ours, theirs = (inspect.signature(f).parameters for f in (odeint, scipy.integrate.odeint))
    assert [(k, p.default) for k, p in ours.items()] == [(k, p.default) for k, p in theirs.items()]


@pytest.mark.parametrize("y0", [5, [5], (1, 2.5), np.float32([1, 2]), np.arange(6.0)[::2]])
@pytest.mark.parametrize("t", [range(3), [3, 2, 2, 0], [0, 0, 1, 1], [0.5], [1, 1], []])
def test_shapes_and_values(y0, t):
    y, times = odeint(decay, y0, t), np.array(t, float)
    assert (y.dtype, y.shape, y.flags.c_contiguous) == (float, (len(t), np.size(y0)), True)
    assert_allclose(y, np.outer(np.exp(times[:1] - times), y0), rtol=1e-7)
    assert not np.shares_memory(y, y0)


@pytest.mark.parametrize(
    "options",
    [{"rtol": 0}, {"atol": 0}, {"rtol": 1e-20}, {"rtol": [1e-9, 1e-10], "atol": [0, 1]},
     {"h0": 5}, {"hmin": 0.9}, {"mxstep": 1e4}, {"ml": 0}, {"tcrit": 1}, {"tcrit": []},
     {"ixpr": 1, "mxhnil": 2, "mxordn": 3, "mxords": 2}],
)  # fmt: skip
def test_options(options):
    y = odeint(lambda t, y, k: [-k * y[0], 1], [1, 0], [0, 2], (0.5,), tfirst=True, **options)
    assert_allclose(y[1], [1 / math.e, 2], rtol=1e-7)


@pytest.mark.parametrize(
    ("func", "y0", "t", "options"),
    [
        (decay, [[1]], [0, 1], {}),
        (decay, 1j, [0, 1], {}),
        (decay, 1, 0, {}),
        (decay, 1, [[0, 1]], {}),
        (decay, 1, [0, 2, 1], {}),
        (decay, 1, [0, np.nan], {}),
        (decay, 1, [0, 1], {"args": [1]}),
        (decay, 1, [0, 1], {"Dfun": 3}),
        (decay, 1, [0, 1], {"tcrit": [[1]]}),
        (decay, [1, 2], [0, 1], {"atol": [1, 2, 3]}),
        (None, 1, [0, 1], {}),
        (lambda y, t: 1, [1, 2], [0, 1], {}),
        (lambda y, t: None, [1, 2], [0, 1], {}),
        (lambda y, t: [y], [1, 2], [0, 1], {}),
        (lambda y, t: 1j * y, 1, [0, 1], {}),
        (lambda y, t: "fast", 1, [0, 1], {}),
        (lambda y, t: 1 / t, 1, [0, 1], {}),
    ],
)
def test_the_exceptions_are_scipys(func, y0, t, options):
    with pytest.raises(Exception) as theirs:
        scipy.integrate.odeint(func, y0, t, **options)
    with pytest.raises(theirs.type):
        odeint(func, y0, t, **options)


@pytest.mark.parametrize(
    ("y0", "options", "words"),
    [(np.nan, {}, "`y0`"), (1, {"rtol": -1}, "`rtol`"), (1, {"rtol": 0, "atol": 0}, "both zero"),
     (1, {"hmax": -1}, "`hmax`"), (1, {"mxstep": -1}, "`mxstep`")],
)  # fmt: skip
def test_illegal_input_is_a_warning(y0, options, words):
    with pytest.warns(ODEintWarning, match=words):
        y = odeint(decay, y0, [0, 0, 1], **options)
    assert_array_equal(y[:, 0], [y0, y0, np.nan])


def test_rows_after_a_failure_are_nan():
    with pytest.warns(ODEintWarning, match="blows up") as seen:
        y, info = odeint(lambda y, t: y * y, 1, [0, 0.5, 2, 3], full_output=True)
    assert_allclose(y[:, 0], [1, 2, np.nan, np.nan], rtol=1e-7)
    assert (seen[0].filename, str(seen[0].message)) == (__file__, info["message"])
    assert info["tcur"][-1] == pytest.approx(1)


def test_the_infodict():
    def kinetics(y, t):
        return -1e6 * (t > 5) * (y - np.cos(t)) - np.sin(t)

    t = np.linspace(0, 10, 5)
    with pytest.warns(ODEintWarning, match="successful"):
        _, info = odeint(kinetics, 1, t, full_output=True, printmessg=True)
    theirs = scipy.integrate.odeint(decay, 1, t, full_output=True)[1]
    assert list(info) == list(theirs)
    for key, value in theirs.items():
        assert (np.shape(info[key]), type(info[key])) == (np.shape(value), type(value))
    assert (info["tcur"] >= t[1:]).all()
    assert (info["tcur"] - info["hu"] < t[1:]).all()
    assert_array_equal(info["mused"], [1, 1, 2, 2])
    assert_array_equal(info["nje"] > 0, [0, 0, 1, 1])
    assert 5 <= info["tsw"][-1] < 7.5


@pytest.mark.parametrize("way", [1, -1])
def test_tcrit_and_hmax_end_steps(way):
    t = way * np.array([0, 1.7, 2.1, 9])
    info = odeint(lambda y, t: 1, 0, t, tcrit=way * np.array([20, 2.1, -1, 1.7]), full_output=1)[1]
    assert_array_equal(info["tcur"], t[1:])
    assert odeint(lambda y, t: 1, 0, t, hmax=0.1, full_output=1)[1]["nst"][-1] >= 90


def test_mxstep_counts_from_each_output_time():
    def spring(y, t):
        return [y[1], -y[0]]

    t = np.linspace(0, 4000, 401)
    assert_allclose(odeint(spring, [0, 1], t, mxstep=20)[:, 0], np.sin(t), atol=1e-4)
    assert_allclose(odeint(spring, [0, 1], t[::400])[-1, 0], np.sin(4000), atol=1e-4)
    with pytest.warns(ODEintWarning, match="Excess work.*`mxstep`=20"):
        assert np.isnan(odeint(spring, [0, 1], t[::400], mxstep=20)[-1]).all()
    assert odeint(lambda y, t: t % 1, 0, [0, 100], mxstep=20)[-1] == pytest.approx(50)


@pytest.mark.parametrize("by_columns", [False, True])
@pytest.mark.parametrize("band", [{}, {"ml": 2, "mu": 1}])
def test_a_sampled_function_uses_dfun(band, by_columns):
    calls = []

    def jacobian(y, t, matrix):
        calls.append(t)
        if band:
            matrix = np.array([np.pad(np.diag(matrix, k), (max(k, 0), max(-k, 0)))
                               for k in (1, 0, -1, -2)])  # fmt: skip
        return matrix.T if by_columns else matrix

    with pytest.warns(bplint.TracingWarning):
        y, info = odeint(opaque, np.ones(4), [0, 3], (BANDED,), jacobian, by_columns, True, **band)
    assert_allclose(y[1], expm(3 * BANDED).sum(1), atol=1e-7)
    assert len(calls) >= info["nje"][-1] > 0
    # Newton's method would converge with a Jacobian that is a little wrong, too.
    option = lsoda.jacobian(4, jacobian, (BANDED,), False, by_columns, *map(band.get, ("ml", "mu")))
    assert_array_equal(option["jac"](0, y[0]) @ np.eye(4), BANDED)


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
def test_a_band_without_dfun_and_a_dfun_of_the_wrong_shape():
    y = odeint(opaque, np.ones(4), [0, 3], (BANDED,), ml=2, mu=1)
    assert_allclose(y[1], expm(3 * BANDED).sum(1), atol=1e-7)
    with pytest.raises(RuntimeError, match="shape"):
        odeint(opaque, np.ones(4), [0, 3], (BANDED,), lambda y, t, a: a[1:])


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
def test_the_time_is_a_python_float_and_stays_in_the_span():
    times = []

    def lane_emden(y, t):
        times.append(t)
        try:
            return [y[1], -y[0] - 2 / t * float(y[1])]
        except ZeroDivisionError:
            return [0, -1 / 3]

    assert odeint(lane_emden, [1, 0], [0, 2])[1, 0] == pytest.approx(math.sin(2) / 2)
    assert max(times) <= 2


def test_calls_nest_and_run_on_threads():
    def outer(y, t, k):
        return -odeint(decay, k, [0, 1])[1, 0] * math.e * y

    rates = np.linspace(0.1, 3, 40)
    with ThreadPoolExecutor(4) as pool:
        ends = list(pool.map(lambda k: odeint(outer, 1, [0, 1], (k,))[1, 0], rates))
    assert_allclose(ends, np.exp(-rates), rtol=1e-6)


def test_args_may_be_a_named_tuple():
    args = namedtuple("Rates", "decay supply")(2, 0)
    y = odeint(lambda y, t, decay, supply: supply - decay * y, 1, [0, 1], args)
    assert y[-1, 0] == pytest.approx(np.exp(-2))


def test_ever_new_functions_leave_the_memory_flat():
    def calls(count):
        for k in range(count):
            space = {"np": np, "rate": 1 + k / count}
            exec(f"def f(t, y, data): return np.sin({k} * t) - rate * data * y * (t < 0.05)", space)
            f, args = space["f"], (np.ones(1),)
            odeint(f, [1], [0, 0.1], args, tfirst=True)
            bplint.solve(f, (0, 0.1), [1], args=args, sensitivity="args")
            scipy.integrate.solve_ivp(f, (0, 0.1), [1], bplint.BorelPadeLaplace, args=args)
        gc.collect()
        return sys.getallocatedblocks()

    # One object kept for each function would add 500 blocks.
    before = calls(500)
    assert calls(500) - before < 250


@pytest.mark.parametrize("face", ["odeint", "solve", "solve_ivp"])
def test_nothing_of_the_users_is_kept(face):
    class Model:
        def __call__(self, t, y, data):
            return -data * y

    model, data = Model(), np.ones(1)
    references = [weakref.ref(x) for x in (model, data, Model)]
    if face == "odeint":
        odeint(model, 1, [0, 1], (data,), tfirst=True)
    else:
        driver = bplint.solve if face == "solve" else scipy.integrate.solve_ivp
        driver(model, (0, 1), [1], bplint.BorelPadeLaplace, args=(data,))
    del model, data, Model
    gc.collect()
    assert [ref() for ref in references] == [None] * 3


@pytest.mark.parametrize(
    "layout", [np.array, np.asfortranarray, lambda a: np.repeat(a, 2, 1)[:, ::2]]
)
def test_a_matrix_that_changes_between_calls(layout):
    matrix = layout([[1.0, 0.0], [0.0, -1.0]])
    for speed in 1.0, 3.0:
        matrix[:] = [[speed, 0], [0, -4 * speed]]
        y = odeint(lambda y, t: matrix @ y[::-1], [1, 0], [0, 0.3])
        assert y[-1] == pytest.approx([np.cos(0.6 * speed), -2 * np.sin(0.6 * speed)], abs=1e-7)


def hidden(x):
    return float(np.frombuffer(np.array([x], float).tobytes())[0])


@pytest.mark.skipif(not lsoda.IS_REENTRANT, reason="This LSODA cannot be nested.")
@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
@pytest.mark.parametrize("rate", [1, 1e5])
def test_a_sampled_function_is_called_as_often_as_by_scipy(rate):
    def func(y, t):
        return [-rate * (hidden(y[0]) - math.sin(t)) + math.cos(t)]

    t = np.linspace(0, 30, 50)
    (y, ours), (_, theirs) = (
        solver(func, 0, t, full_output=True) for solver in (odeint, scipy.integrate.odeint)
    )
    assert_allclose(y[:, 0], np.sin(t), atol=1e-6)
    assert 0.8 < ours["nfe"][-1] / theirs["nfe"][-1] < 1.2


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("traced_until", [-1, 1.25])
def test_sampling_keeps_to_the_span_with_stops_and_repeated_times(way, traced_until):
    called = []

    def func(y, t):
        if way * t > traced_until:
            called.append(way * hidden(t))
            return [-hidden(y[0])]
        return -y

    t = way * np.array([0, 0, 1, 2, 2, 3, 3])
    y, info = odeint(func, 1, t, tcrit=way * np.array([0.5, 1.5, 1.75, 2]), full_output=True)
    assert_allclose(y[:, 0], np.exp(-t), rtol=1e-6)
    assert max(called) <= 3
    assert (np.diff(info["nst"]) >= 0).all()


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
def test_sampled_calls_nest_and_run_on_threads():
    def outer(y, t, k):
        return -odeint(lambda z, s: -hidden(z[0]), k, [0, 1])[1, 0] * math.e * hidden(y[0])

    rates = np.array([0.25, 0.5])
    with ThreadPoolExecutor(2) as pool:
        ends = list(pool.map(lambda k: odeint(outer, 1, [0, 1], (k,))[1, 0], rates))
    assert_allclose(ends, np.exp(-rates), rtol=1e-5)


def test_a_sampled_failure_is_explained_once():
    with pytest.warns() as seen:
        y = odeint(lambda y, t: hidden(y[0]) ** 2, 1, [0, 0.5, 2])
    assert [w.category for w in seen] == [bplint.TracingWarning, ODEintWarning]
    assert_allclose(y[:, 0], [1, 2, np.nan], rtol=1e-6)
