"""The array tape of a large system must equal `fun`, miss no pulse, and know when to give way."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, sparse, special
from scipy.integrate import solve_ivp

import bplint
from bplint._kernel.arrays.machine import Code, Machine

SIDE = 72
N = SIDE * SIDE
RANDOM = np.random.default_rng(0)
Y = RANDOM.uniform(0.5, 1.5, N)
X = np.linspace(0, 1, N)
RATES = 1 + X
MATRIX = RANDOM.normal(size=(SIDE, SIDE)) / SIDE
LAPLACIAN = sparse.diags([1.0, -2, 1], [-1, 0, 1], shape=(N, N), format="csr")
LINKS = sparse.random(N, N, 1e-3, "csr", random_state=1)
SHUFFLE = RANDOM.permutation(N)
WORK = np.zeros(N)
TIGHT = {"rtol": 1e-8, "atol": 1e-10}


def on_grid(g):
    return lambda t, y: g(t, y.reshape(SIDE, SIDE)).ravel()


def interior(t, u):
    change = np.zeros_like(u)
    change[1:-1, 1:-1] = u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] * u[1:-1, :-2] - 3 * u[1:-1, 1:-1]
    change[0] = math.sin(t)
    change[:, -1] += u[:, 0]
    return change


def in_work_array(t, y):
    WORK[:] = -y * y
    WORK[1:] += y[:-1]
    return WORK


def pairs(t, y):
    q = y[:120].reshape(40, 3)
    gaps = q[None] - q[:, None]
    forces = (gaps / (np.einsum("ijk,ijk->ij", gaps, gaps)[..., None] + 1) ** 1.5).sum(axis=1)
    return np.concatenate([forces.ravel(), -y[120:]])


SMOOTH = {
    "rolls": on_grid(lambda t, u: np.roll(u, 1, 0) * np.roll(u, -1, 1) - u * u / (1 + u.T)),
    "slices": on_grid(interior),
    "padding": lambda t, y: np.diff(np.pad(y**2, 1, constant_values=t), 2) / RATES,
    "work array": in_work_array,
    "functions": lambda t, y: np.tanh(y) - np.log(y) * np.sin(y) + special.expit(y) - y**RATES,
    "mean field": lambda t, y: np.sin(y.mean() - y) + y[0] * y[::-1] / (y @ y),
    "gather": lambda t, y: y[SHUFFLE] * y - np.bincount(SHUFFLE // 2, y, N),
    "sparse": lambda t, y: LAPLACIAN @ y**2 + LINKS @ y,
    "products": on_grid(lambda t, u: MATRIX @ u - u @ u.T / SIDE + u.dot(MATRIX.T)),
    "driven matrix": on_grid(lambda t, u: (MATRIX + np.cos(3 * t) * MATRIX.T) @ u),
    "transforms": on_grid(
        lambda t, u: np.fft.irfft2(1j * np.arange(SIDE // 2 + 1) / SIDE * np.fft.rfft2(u * u))
    ),
    "filter": on_grid(lambda t, u: ndimage.laplace(u, mode="wrap") * u / 8),
    "profile": lambda t, y: np.exp(-t) * X - (2 + np.sin(t) * X) * y * y,
    "travelling source": lambda t, y: np.sin(5 * X * t - t) - y * y * y,
    "running sum": lambda t, y: np.cumsum(y) / N - y * y,
    "pairs": pairs,
}


def minmod(t, y):
    left, right = y - np.roll(y, 1), np.roll(y, -1) - y
    slope = np.where(left * right > 0, np.where(abs(left) < abs(right), left, right), 0)
    return np.diff(y + slope / 2, prepend=1)


KINKED = {
    "rectifier": lambda t, y: np.maximum(np.roll(y, 1) - 1, 0) - np.clip(y, 0.8, 1.2),
    "upwind": lambda t, y: np.where(y > 1, (y - 1) * np.roll(y, 1), (y - 1) * np.roll(y, -1)),
    "minmod": minmod,
}


def started(fun, y0=Y, **options):
    return bplint.BorelPadeLaplace(fun, 0.0, y0, 0.3, **options)


def reference(fun, y0, times, rtol=1e-11):
    def copied(t, y):
        return np.array(fun(t, y))

    return solve_ivp(copied, (0, times[-1]), y0, "DOP853", times, rtol=rtol, atol=rtol).y


@pytest.mark.parametrize("name", SMOOTH)
def test_both_methods_and_their_dense_output_agree_with_scipy(name):
    times = [0.07, 0.2]
    right = reference(SMOOTH[name], Y, times)
    assert started(SMOOTH[name])._engine.arrays is not None
    for options in ({}, {"order": 12}):
        result = bplint.solve(SMOOTH[name], (0, 0.2), Y, t_eval=times, **options, **TIGHT)
        assert_allclose(result.y, right, rtol=1e-6, atol=1e-7)
    assert result.stats.steps_by_method == {"BorelPadeLaplace": result.stats.steps}


@pytest.mark.parametrize("name", KINKED)
def test_kinks_everywhere_are_passed_over(name):
    result = bplint.solve(KINKED[name], (0, 0.3), Y, t_eval=[0.3], rtol=1e-6, atol=1e-6)
    assert_allclose(result.y, reference(KINKED[name], Y, [0.3], 1e-7), atol=5e-4)
    assert result.stats.switches == 0 and result.stats.steps_by_method["RK45"]


@pytest.mark.parametrize(
    "fun",
    [
        lambda t, y: np.sign(1 - y) * RATES,
        lambda t, y: np.where(y > 1e7, 1.0, 0.0) - y * RATES,
        lambda t, y: (abs(y - 2) < 1e-3) * RATES + y,
        lambda t, y: y * RATES * y if y[0] > 0 else y,
    ],
)
def test_a_jump_in_the_state_needs_the_scalar_tape(fun):
    assert started(fun)._engine.arrays is None


@pytest.mark.parametrize("options", [{}, {"stiff_method": None}])
def test_a_complex_state(options):
    def fun(t, y):
        return 1j * (abs(y) ** 2 + RATES * np.cos(t)) * y

    def smooth(t, y):
        return 1j * ((y * y.conj()).real + RATES * np.cos(t)) * y

    for f in (fun, smooth):
        result = bplint.solve(f, (0, -1), Y * (0.6 + 0.8j), dense_output=True, **options, **TIGHT)
        phase = -0.4 * Y**2 + RATES * math.sin(-0.4)
        assert_allclose(result.sol(-0.4), Y * (0.6 + 0.8j) * np.exp(1j * phase), rtol=1e-6)


def branch(t):
    return 500.0 if 3.299 < t <= 3.301 else 0.0


PULSES = {
    "gaussian": lambda t: np.exp(-(((t - 3.3) / 1e-3) ** 2)) / (1e-3 * math.sqrt(math.pi)),
    "mask": lambda t: 500.0 * (abs(t - 3.3) < 1e-3),
    "branch": branch,
    "table": lambda t: np.interp(t, [3.299, 3.3, 3.301], [0, 1000, 0]),
}


@pytest.mark.parametrize("options", [{}, {"stiff_method": None}])
@pytest.mark.parametrize("name", PULSES)
def test_a_narrow_pulse_in_time_is_found(name, options):
    def fun(t, y):
        return PULSES[name](t) * RATES * y + 1e-9 * y * y

    solver = bplint.BorelPadeLaplace(fun, 0, Y, 10, rtol=1e-6, atol=1e-9, **options)
    while solver.status == "running":
        solver.step()
    assert solver._engine.arrays is not None
    assert_allclose(solver.y, Y * np.exp(RATES), rtol=1e-4)


@pytest.mark.parametrize(
    "bump",
    [
        lambda x: np.exp(-(x**2)) / math.sqrt(math.pi),
        lambda x: (np.tanh(x + 1) - np.tanh(x - 1)) / 4,
        lambda x: 2 / math.pi / (1 + x * x) ** 2,
    ],
    ids=["gaussian", "sigmoids", "rational"],
)
def test_a_narrow_bump_in_the_state_is_found(bump):
    def fun(t, y):
        return np.concatenate([np.ones(N), 1e3 * bump(1e3 * (y[:N] - 3.3))])

    result = bplint.solve(fun, (0, 10), np.zeros(2 * N), rtol=1e-5, atol=1e-5)
    assert_allclose(result.y[N:, -1], 1, rtol=1e-2)


def test_a_parameter_may_change_between_steps():
    rate = [1.0]
    solver = bplint.BorelPadeLaplace(lambda t, y: -rate[0] * RATES * y * y, 0, Y, 1, **TIGHT)
    solver.max_step, exposure = 0.1, 0.0
    for count in range(8):
        rate[0] = 1.0 + (count > 5)
        solver.step()
        exposure += rate[0] * solver.step_size
    assert_allclose(solver.y, 1 / (1 / Y + RATES * exposure), rtol=1e-6)


def test_a_function_that_remembers_is_not_taken_for_one_that_does_not():
    last = [Y]

    def fun(t, y):
        before, last[0] = last[0], y
        return -y * before * RATES

    with pytest.warns(bplint.TracingWarning, match="earlier calls"):
        bplint.solve(fun, (0, 0.1), Y)


def test_a_small_state_with_a_long_sum():
    points = np.append(np.linspace(0, 1, 9999), np.nan)

    def fun(y, t):
        return [-np.nansum(y[0] * np.sqrt(y[0] ** 2 * points**2)) / 9999]

    assert bplint.odeint(fun, [1], [0, 2])[1, 0] == pytest.approx(0.5, rel=1e-6)


def test_a_stiff_line_goes_over_to_radau():
    mode = np.sin(np.pi * np.arange(1, N + 1) / (N + 1))
    rate = 4 * (N * math.sin(np.pi / (2 * N + 2))) ** 2
    result = bplint.solve(lambda t, y: N * N * (LAPLACIAN @ y), (0, 0.1), mode, rtol=1e-6)
    assert_allclose(result.y[:, -1], mode * math.exp(-0.1 * rate), atol=1e-5)
    assert result.stats.steps < 1000


def test_a_jump_at_a_given_time():
    jumps = [(0.5, lambda t, y: 2 * y)]
    result = bplint.solve(lambda t, y: -RATES * y * y, (0, 1), Y, jumps=jumps, **TIGHT)
    assert_allclose(result.y[:, -1], 1 / ((1 / Y + RATES / 2) / 2 + RATES / 2), rtol=1e-6)


@pytest.mark.parametrize(
    "line",
    [
        (Code.LOAD, (), 0, -1, 0, (1, 0, 0), [[8, 100, 1]]),
        (Code.LOAD, (), 0, -1, 0, (1, 0, 0), [[7, 0, 1]]),
        (Code.LOAD, (), 1, -1, 0, (1, 0, 0), [[8, 0, 1]]),
        (Code.SCALE, (0,), 0, -1, 0, (1, 0, 0), None),
    ],
)
def test_the_machine_checks_its_instructions(line):
    with pytest.raises(ValueError, match="table"):
        Machine(8, 8, 8, 0, 1).add_loop(8, [line])
