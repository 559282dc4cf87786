"""`solve_vjp`. Unless a test says otherwise the sweep must serve, however few the inputs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.linalg import expm, expm_frechet

import bplint
from bplint._driver.gradients import vjp

TIGHT = {"rtol": 1e-9, "atol": 1e-11}


@pytest.fixture(autouse=True)
def reasons(monkeypatch):
    """Why forward mode has served instead. A test that expects that clears the list."""
    found, instead = [], vjp._instead
    monkeypatch.setattr(vjp, "FEW_DIRECTIONS", 0)
    monkeypatch.setattr(vjp, "_instead", lambda why, *x: found.append(why) or instead(why, *x))
    yield found
    assert not found


def gradient(fun, span, y0, args, **options):
    """Of the sum of y at the end, by y0 and then by `args`."""
    sol, pullback = bplint.solve_vjp(fun, span, y0, t_eval=span[1:], args=args, **TIGHT | options)
    assert sol.success and sol.sol is None and "dy_dargs" not in sol
    return np.concatenate(pullback(np.ones_like(sol.y)))


def like_differences(fun, span, y0, args, **options):
    def total(x):
        given = {"args": x[len(y0) :].tolist(), "rtol": 1e-12, "atol": 1e-13}
        return bplint.solve(fun, span, x[: len(y0)], **options | given).y[:, -1].sum()

    x = np.array([*y0, *args], float)
    right = [(total(x + d) - total(x - d)) / 2e-5 for d in 1e-5 * np.eye(len(x))]
    assert_allclose(gradient(fun, span, y0, args, **options), right, 1e-5, 1e-6)


@pytest.mark.parametrize(("n", "fastest", "end"), [(3, 1, 2), (3, 1, -1), (8, 1e6, 2), (50, 3, 2)])
def test_linear_systems_against_the_exponential(n, fastest, end):
    r = np.random.default_rng(n)
    a = r.normal(size=(n, n)) / n - np.diag(np.geomspace(1, fastest, n))
    y0, times = r.normal(size=n), np.linspace(0, end, 4)
    _, pullback = bplint.solve_vjp(lambda t, y, a: a @ y, (0, end), y0, t_eval=times, args=(a,),
                                   **TIGHT)  # fmt: skip
    for w in r.normal(size=(2, n, 4)):
        dy0, da = pullback(w)
        pairs = [*zip(times, w.T, strict=True)]
        assert_allclose(dy0, sum(v @ expm(a * t) for t, v in pairs), 1e-6, 1e-8)
        right = sum(t * expm_frechet(a.T * t, np.outer(v, y0))[1] for t, v in pairs)
        assert_allclose(da, right.ravel(), 1e-6, 1e-8)
    assert_allclose(pullback(1j * w)[0], 1j * dy0)
    assert not np.concatenate(pullback(0 * w)).any()


def test_modes_and_sources_that_the_solution_does_not_show():
    def at_rest(t, y, push, pulse):
        return [y[1], -900 * y[0], push * np.cos(40 * t) + pulse * np.exp(-1e6 * (t - 3.3) ** 2)]

    c, s = np.cos(300), np.sin(300)
    right = [c - 30 * s, s / 30 + c, 1, np.sin(400) / 40, np.sqrt(np.pi) / 1e3]
    assert_allclose(gradient(at_rest, (0, 10), [0, 0, 0], (0.0, 0.0)), right, 1e-6)


def test_a_large_system_that_is_stiff_only_in_its_adjoint():
    k = np.geomspace(1, 1e6, 60)
    found = gradient(lambda t, y, supply: supply - k * y, (0, 1), 0 * k, (0 * k,))
    assert_allclose(found, [*np.exp(-k), *(-np.expm1(-k) / k)], 1e-6, 1e-9)


@pytest.mark.parametrize(
    "fun",
    [
        lambda t, y, a, b: np.linalg.solve([[a + 2, y[0]], [np.sin(t), b + 3]], y[::-1]),
        lambda t, y, a, b: np.linalg.solve([[2 + a, b], [b * b, 3]], [a, 1]) * y,
        lambda t, y, a, b: special.j0(a * y) + special.erf(b) + np.arctan2(y[0], a),
        lambda t, y, a, b: np.fft.irfft(np.fft.rfft(np.tile(a * y, 100)) ** 2)[:2] / 200 - b,
        lambda t, y, a, b: np.where(y > 0, y**a, np.sqrt(-y)) - b / (1 + np.exp(2000 * y)),
        lambda t, y, a, b: np.interp(a * t, [0, 0.3, 0.5, 2], [1, 3, 0, 2]) - b * y,
        lambda t, y, a, b: np.floor(3 * a * t + b) - np.maximum(y, b),
        lambda t, y, a, b: -a * y if y[0] > b / 2 else [-1 - y[1], y[0]],
    ],
)
@np.errstate(all="ignore")
def test_blocks_choices_and_switches(fun):
    like_differences(fun, (0, 1), [0.5, 0.8], (0.9, 0.7))


def test_independent_switches_at_one_instant():
    k = np.arange(1.0, 4)
    found = gradient(lambda t, y, stops: (t < stops) - k * y, (0, 2), np.zeros(3), (np.ones(3),))
    assert_allclose(found, [*np.exp(-2 * k), *np.exp(-k)], 1e-6)


@pytest.mark.parametrize("v0", [0.0, 0.25])
def test_sliding_onto_a_surface_that_moves(v0):
    def relay(t, y, a, b):
        return [y[1], 0.5 - (a + 1) * np.sign(y[1] - b * t)]

    found = gradient(relay, (0, 1), [0, v0], (1.0, 0.5))
    # It meets the line b t at v0 / (a + b + 0.5), and follows that.
    assert_allclose(found, [1, v0 / 2, -(v0**2) / 8, 1.5 - v0**2 / 8], atol=1e-7)


def test_a_start_on_a_switch_is_treated_as_in_forward_mode():
    def friction(t, y, limit):
        return [y[1], np.sin(t) - 2 * y[0] - limit * np.sign(y[1])]

    sol = bplint.solve(friction, (0, 20), [2, 0], args=(0.5,), sensitivity="all", **TIGHT)
    forward = np.hstack([sol.dy_dy0[:, -1], sol.dy_dargs[:, -1]]).sum(axis=0)
    assert_allclose(gradient(friction, (0, 20), [2, 0], (0.5,)), forward, 1e-6)


def test_a_tiny_parameter_of_a_stiff_model():
    def exchange(t, y, volume):
        flux = (3 * y[0] / (1 + y[0]) - 2 * y[1] / (0.7 + y[1])) / volume
        return [-flux, flux]

    # The equilibrium has y[1] = 3 y[0] 0.7 / (2 - y[0]), and does not depend on the volume.
    sol = bplint.solve(exchange, (0, 100), [1, 0], args=(1e-9,), sensitivity="args",
                       rtol=1e-6, atol=1e-9, max_steps=500)  # fmt: skip
    assert_allclose(sol.y[0, -1], (5.1 - np.sqrt(5.1**2 - 8)) / 2, 1e-5)
    assert_allclose(1e-9 * sol.dy_dargs[:, -1], 0, atol=1e-8)


@pytest.mark.parametrize("driver", [bplint.solve, bplint.solve_vjp])
def test_a_tiny_parameter_that_stands_for_zero(driver):
    found = driver(lambda t, y, push: [push * np.cos(30 * t)], (0, 10), [1], t_eval=[10],
                   args=(1e-12,), sensitivity="args", rtol=1e-8)  # fmt: skip
    slope = found.dy_dargs.item() if driver is bplint.solve else found[1]([[1]])[1].item()
    assert_allclose(slope, np.sin(300) / 30, atol=1e-4)


def test_many_components_do_not_loosen_the_tolerance():
    _, pullback = bplint.solve_vjp(lambda t, y: -y, (0, 1), np.ones(5000), t_eval=[1], rtol=1e-6)
    assert_allclose(pullback(np.ones((5000, 1)))[0], np.exp(-1), 1e-5)


def test_a_regular_and_a_singular_mass_matrix(reasons):
    def fun(t, y, a, b):
        return [-a * y[0], y[0] * b - y[1]]

    like_differences(fun, (0, 1), [1, 2], (0.5, 2.0), mass_matrix=[[2, 1], [0, 1]])
    like_differences(fun, (0, 1), [1, 2], (0.5, 2.0),
                     mass_matrix=lambda t, y, a, b: [[b, y[0]], [0, 1]])  # fmt: skip
    assert not reasons
    found = gradient(fun, (0, 1), [1, 2], (0.5, 2.0), mass_matrix=np.diag([1, 0]))
    assert_allclose(found, np.exp(-0.5) * np.array([3, 0, -3, 1]), atol=1e-7)
    assert reasons.pop()


def test_a_matrix_as_the_state():
    sol, pullback = bplint.solve_vjp(lambda t, y, k: -k * y, (0, 1), np.ones((2, 3)), t_eval=[1],
                                     args=(1.0,), **TIGHT)  # fmt: skip
    assert sol.y.shape == (2, 3, 1)
    assert_allclose(np.concatenate(pullback(sol.y)), np.exp(-2) * np.array([1] * 6 + [-6]), 1e-7)


def test_bounces_and_doses():
    def fall(t, y, g, e):
        return [y[1], -g]

    bounce = (lambda t, y, g, e: y[0], lambda t, y, g, e: [0, -e * y[1] + t * g / 100])
    like_differences(fall, (0, 3), [1, 0.1], (2.0, 0.8), jumps=[bounce])
    like_differences(fall, (0, 3), [1, 0], (2.0, 0.8), jumps=[([0, 1], lambda t, y, g, e: y * e)])


@pytest.mark.parametrize("t_eval", [None, [0, 0.5, 1, 2]])
def test_outputs_on_both_sides_of_a_jump(t_eval):
    sol, pullback = bplint.solve_vjp(lambda t, y, k: -y, (0, 2), [1], t_eval=t_eval, args=(3.0,),
                                     jumps=[([0, 1], lambda t, y, k: k * y)], **TIGHT)  # fmt: skip
    for unit, t, y in zip(np.eye(len(sol.t)), sol.t, sol.y[0], strict=True):
        count = round(np.log(y * np.exp(t)) / np.log(3))
        assert_allclose(np.concatenate(pullback([unit])), [y, count * y / 3], 1e-7)


def test_an_action_may_set_a_flag():
    state = {"rate": 0.0}

    def action(t, y, lag):
        state["rate"] = 3.0
        return y

    jumps = [(lambda t, y, lag: t - lag, action)]
    found = gradient(lambda t, y, lag: [state["rate"]], (0, 2), [1], (1.0,), jumps=jumps)
    assert_allclose(found, [1, -3])


@pytest.mark.parametrize("driver", [bplint.solve, bplint.solve_vjp])
@pytest.mark.parametrize("value", [lambda t, y: y[0], lambda t, y: t])
def test_an_action_may_not_store_what_has_a_derivative(driver, value):
    state = {"rate": 0.0}

    def action(t, y, lag):
        state["rate"] = value(t, y)
        return y

    with pytest.raises(ValueError, match="Keep that value in y"):
        driver(lambda t, y, lag: [state["rate"]], (0, 2), [1], args=(1.0,), sensitivity="all",
               jumps=[(lambda t, y, lag: t - lag, action)])  # fmt: skip


def test_names_counts_and_later_changes():
    scale, p = [1.0], {"count": 2, "k": np.array([1.0, 2]), "other": 5.0}
    sol, pullback = bplint.solve_vjp(
        lambda t, y, p: [-scale[0] * p["k"][i] * y[i] for i in range(p["count"])], (0, 1), [1, 1],
        t_eval=[1], args=(p,), sensitivity=["count", "k"], dense_output=True, **TIGHT,
    )  # fmt: skip
    scale[0], p["k"][:], sol.y[:], sol.t[:] = 7.0, 0, 0, 0
    dy0, dargs = pullback([[1], [1]])
    assert dy0 is None
    assert_allclose(dargs, [0, -np.exp(-1), -np.exp(-2)], 1e-7)
    assert_allclose(sol.sol(1), np.exp([-1, -2]), 1e-7)


@pytest.mark.parametrize(
    ("fun", "y0", "right"),
    [
        (lambda t, y, a: [1 + a], 1j, [1, 1]),
        (lambda t, y, a: [np.pi + np.arctan(np.tan(np.pi * (t + a)))], 0.0, [1, 0]),
    ],
)
def test_forward_mode_serves_where_the_sweep_cannot(fun, y0, right, reasons):
    assert_allclose(gradient(fun, (0, 1), [y0], (0.0,)), right, atol=1e-5)
    assert reasons.pop()


@pytest.mark.parametrize(
    "fun",
    [lambda t, y, a: a * np.frombuffer(y.tobytes()), lambda t, y, a: a * y if a else 0 * y],
)
def test_a_sampled_function_warns_once_and_is_right(fun, reasons):
    with pytest.warns(bplint.TracingWarning) as seen:
        assert_allclose(gradient(fun, (0, 1), [2], (0.0,)), [1, 2], 1e-5)
    assert len(seen) == 1 and reasons.pop()


def test_forward_mode_refuses_a_function_that_has_changed(reasons):
    doses = []

    def dose(t, y, stop):
        doses.append(t)
        return y + len(doses)

    with pytest.raises(ValueError, match="differs from the first"):
        gradient(lambda t, y, stop: [t < stop], (0, 2), [0], (1.0,), jumps=[(1, dose)])
    assert reasons.pop()


def test_the_limit_of_forward_mode_is_explained(reasons):
    with pytest.raises(ValueError, match=r"needs forward mode, because of a complex.*limits are"):
        bplint.solve_vjp(lambda t, y: -y, (0, 1), np.ones(3000, complex))
    assert reasons.pop()


def test_bad_weights_and_failed_solves():
    _, pullback = bplint.solve_vjp(lambda t, y: -y, (0, 1), [1, 2], t_eval=[1])
    with pytest.raises(ValueError, match=r"shape \(2, 1\) of `result.y`, not \(2,\)"):
        pullback([1, 1])
    with pytest.raises(ValueError, match=r"w\[1, 0\] is nan. Pass 0"):
        pullback([[1], [np.nan]])
    with pytest.raises(TypeError, match="array of numbers"):
        pullback(None)
    assert pullback([[1], [0]])[1].shape == (0,)
    sol, pullback = bplint.solve_vjp(lambda t, y: y * y, (0, 2), [1])
    with pytest.raises(RuntimeError, match="The solve failed"):
        pullback(sol.y)
    with pytest.raises(ValueError, match="RK45 cannot give"):
        bplint.solve_vjp(lambda t, y: -y, (0, 1), [1], "RK45")
