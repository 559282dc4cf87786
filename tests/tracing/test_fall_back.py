"""What cannot be traced is solved all the same, with one warning that names the line."""

import ctypes
import ctypes.util
import datetime
import linecache
import math
import re
import statistics
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize, special
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from bplint import BorelPadeLaplace, TracingWarning

OPAQUE = {}


def opaque(operation):
    """The warning must name this operation, and the line that is marked `# here`."""

    def register(build):
        OPAQUE[build.__name__] = build, operation
        return build

    return register


def c_cosine():
    library = ctypes.util.find_library("m")
    if library is None:
        pytest.skip("no C maths library")
    cos = ctypes.CDLL(library).cos
    cos.argtypes, cos.restype = [ctypes.c_double], ctypes.c_double
    return cos


@opaque("cos")
def c_library():
    cos = c_cosine()
    return lambda t, y: [cos(y[1]), -y[0]]  # here


@opaque("scipy.optimize.brentq")
def root_of_a_closure():
    def fun(t, y):
        x = optimize.brentq(lambda x: x**3 + x - y[0], -9, 9, xtol=1e-14)  # here
        return [y[1], -x]

    return fun


@opaque("scipy.optimize.fsolve")
def root_with_args():
    def fun(t, y):
        x = optimize.fsolve(lambda x, a: x + 0.1 * np.sin(x) - a, [0, 0], (y,), xtol=1e-11)  # here
        return -x

    return fun


@opaque("scipy.integrate.quad")
def forcing_that_reads_the_state():
    def fun(t, y):
        return -y * integrate.quad(lambda s: math.exp(-s * y[0]), 0, t)[0]  # here

    return fun


@opaque("scipy.optimize.brentq")
def helper_of_time_that_reads_an_attribute():
    class Plant:
        def valve(self, t):
            return optimize.brentq(lambda x: x**3 + x - t * self.level, -9, 9, xtol=1e-14)  # here

        def __call__(self, t, y):
            self.level = y[0]
            return [-self.valve(t), y[0]]

    return Plant()


@opaque("scipy.integrate.solve_ivp")
def nested_solve():
    def fun(t, y):
        options = {"method": BorelPadeLaplace, "rtol": 1e-13, "atol": 1e-13}
        return -solve_ivp(lambda s, u: -u, (0, 0.1), y, **options).y[:, -1]  # here

    return fun


@opaque("numpy.linalg.eigvalsh")
def eigenvalues():
    return lambda t, y: -0.3 * np.linalg.eigvalsh([[y[0], 1], [1, y[1]]])  # here


@opaque("scipy.linalg.expm")
def matrix_exponential():
    return lambda t, y: linalg.expm(np.array([[0, y[0]], [-1, 0]]))[0] - y  # here


@opaque("struve")
def rare_special_function():
    return lambda t, y: -special.struve(1, y)  # here


@opaque("jv")
def varying_order():
    return lambda t, y: special.jv(y, 1.0)  # here


@opaque("Rotation.as_euler")
def rare_rotation_method():
    return lambda t, y: -Rotation.from_rotvec([*y, 0.1]).as_euler("xyz")[:2]  # here


@opaque("a key")
def cache_by_state():
    seen = {}

    def fun(t, y):
        return seen.setdefault(tuple(y), [y[1], -y[0]])  # here

    return fun


@opaque("float")
def standard_library():
    return lambda t, y: statistics.fmean(y) - 2 * y  # here


@opaque("float")
def pandas_arithmetic():
    pd = pytest.importorskip("pandas")

    return lambda t, y: (pd.Series([0.3, -0.2]) * pd.Series(y)).to_numpy(float)  # here


@opaque("bytes")
def bytes_of_the_state():
    return lambda t, y: -np.frombuffer(y.tobytes())  # here


@opaque("float")
def swallowed_refusal():
    def fun(t, y):
        try:
            return statistics.fmean(y) - 2 * y  # here
        except Exception:
            return 0 * y

    return fun


@opaque("hidden state")
def number_read_back_from_text():
    def fun(t, y):  # here
        return [y[1], -float(f"{y[0]:.17g}")]

    return fun


def solve(fun, method=BorelPadeLaplace, rtol=1e-9):
    return solve_ivp(fun, (0, 2), [1.0, 0.5], method=method, rtol=rtol, atol=rtol / 100)


@pytest.mark.parametrize("name", OPAQUE)
def test_sampled_with_one_warning(name):
    build, operation = OPAQUE[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = solve(build())
    assert result.success, result.message
    assert [warning.category for warning in caught] == [TracingWarning]
    message = str(caught[0].message)
    line = re.search(rf"{re.escape(__file__)}, line (\d+)", message)
    assert operation in message and line, message
    assert "# here" in linecache.getline(__file__, int(line[1])), message
    assert_allclose(result.y[:, -1], solve(build(), "DOP853", 1e-11).y[:, -1], 1e-7, 1e-7)


def test_c_function_of_time_costs_no_tape():
    cos = c_cosine()
    result = solve(lambda t, y: cos(t) * y)
    assert_allclose(result.y[:, -1], np.exp(np.sin(2)) * result.y[:, 0], rtol=1e-8)


def newton(a):
    x, step = a, 1.0
    while abs(step) > 1e-13:
        step = (x**3 + x - a) / (3 * x * x + 1)
        x -= step
    return x


def fixed_point(a):
    x = 0.0
    for _ in range(200):
        x, old = (a + 2 * x - x**3) / 3, x
        if np.allclose(x, old, rtol=1e-13, atol=1e-13):
            break
    return x


def bisection(a):
    low, high = -2.0, 2.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if middle**3 + middle > a else (middle, high)
    return low


def scipy_newton(a):
    return optimize.newton(lambda x: x**3 + x - a, 0.5, lambda x: 3 * x * x + 1, tol=1e-13)


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
@pytest.mark.parametrize("root", [newton, fixed_point, bisection, scipy_newton])
def test_inner_iteration(root):
    def fun(t, y):
        return [y[1], -root(y[0])]

    result = solve(fun)
    assert result.success, result.message
    assert len(result.t) < 2000
    assert_allclose(result.y[:, -1], solve(fun, "DOP853", 1e-11).y[:, -1], 1e-7, 1e-7)


@pytest.mark.parametrize("method", ["RK45", "DOP853", "LSODA", "BDF", BorelPadeLaplace])
@pytest.mark.parametrize("span", [(0, 20), (20, 0)])
def test_an_adjoint_reads_the_forward_solution_from_one_tape_for_many_steps(method, span):
    forward = solve_ivp(
        lambda t, y: [y[1], -y[0]], span, [math.sin(span[0]), math.cos(span[0])], method,
        rtol=1e-11, atol=1e-12, dense_output=True,
    )  # fmt: skip
    sol = solve_ivp(
        lambda t, y: forward.sol(t), (20, 0), [0, 0], BorelPadeLaplace, rtol=1e-9, atol=1e-10
    )
    np.testing.assert_allclose(sol.y[:, -1], [math.cos(20) - 1, -math.sin(20)], atol=1e-7)
    if method is not BorelPadeLaplace:
        assert sol.nfev - sol.t.size < 5 + forward.t.size / 20


@pytest.mark.parametrize("size", [1, 40])
def test_a_pulse_in_an_earlier_solution_is_not_passed_over(size):
    def pulse(t, y):
        return np.full(size, 1.0 if 700 < t < 700.1 else -1.0 if 700.1 <= t < 700.2 else 0.0)

    earlier = solve_ivp(pulse, (0, 1000), np.zeros(size), BorelPadeLaplace, dense_output=True)
    sol = solve_ivp(
        lambda t, y: earlier.sol(t)[:1], (0, 1000), [0], BorelPadeLaplace, rtol=1e-8, atol=1e-10
    )
    assert sol.y[0, -1] == pytest.approx(0.01, rel=1e-5)


def test_a_flat_function_of_time_without_a_rule_is_warned_of():
    def hour(t):
        return (datetime.datetime(2020, 1, 1) + datetime.timedelta(hours=t)).hour

    def fun(t, y):
        return [1.0 * (hour(t) == 3)]

    with pytest.warns(TracingWarning, match="hour, which .* stays constant") as caught:
        solve_ivp(fun, (0, 240), [0], BorelPadeLaplace)
    assert len(caught) == 1
    result = solve_ivp(fun, (0, 240), [0], BorelPadeLaplace, max_step=0.5, rtol=1e-6)
    assert result.y[0, -1] == pytest.approx(10)


@pytest.mark.parametrize("is_on", [lambda x: x > 0, lambda x: x >= 0.5, lambda x: x != 0])
def test_an_opaque_function_that_jumps_onto_a_threshold_switches_there(is_on):
    def rain(t):
        return (datetime.timedelta(days=t).days % 2) / 2

    def fun(t, y):
        return [1.0 if is_on(rain(t)) else 0.0]

    result = solve_ivp(fun, (0, 10), [0], BorelPadeLaplace, max_step=0.7)
    assert result.y[0, -1] == pytest.approx(5)


@pytest.mark.parametrize(
    "root",
    [
        lambda a: optimize.fsolve(lambda x: 2 * x - a, 1.0),
        lambda a: optimize.fsolve(lambda x, b: 2 * x - b, 1.0, args=(a,)),
        lambda a: optimize.root(lambda x: 2 * x - a, 1.0).x,
        lambda a: optimize.leastsq(lambda x: 2 * x - a, 1.0)[0],
    ],
)
def test_an_inner_solver_prints_nothing(root, capfd):
    with pytest.warns(TracingWarning, match="scipy.optimize"):
        result = solve_ivp(lambda t, y: -root(y[0]), (0, 2), [1], BorelPadeLaplace, rtol=1e-6)
    assert result.y[0, -1] == pytest.approx(np.exp(-1), rel=1e-5)
    assert capfd.readouterr() == ("", "")
