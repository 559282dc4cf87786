"""Method switching: to an implicit method, and back."""

import math
import pickle
import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import Radau, solve_ivp

import bplint
from bplint import BDF4, GAU, BorelPadeLaplace, StiffnessWarning, Taylor, TracingWarning
from bplint.problems import KortewegDeVries


def robertson(t, y):
    slow, medium, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [medium - slow, slow - medium - fast, fast]


def van_der_pol(t, y):
    return [y[1], 100 * (1 - y[0] ** 2) * y[1] - y[0]]


def tracking(rate):
    """Prothero and Robinson's equation, whose solution from 0 is sin t."""
    return lambda t, y: -rate * (y - np.sin(t)) + np.cos(t)


def heat(t, u):
    padded = np.pad(u, 1)
    return (padded[2:] - 2 * u + padded[:-2]) * (len(u) + 1) ** 2


def heat_mode(n, t):
    rate = 4 * (n + 1) ** 2 * math.sin(math.pi / (2 * n + 2)) ** 2
    return math.exp(-rate * t) * np.sin(np.arange(1, n + 1) * math.pi / (n + 1))


@pytest.fixture
def stiff(integrate):
    def run(*args, **options):
        with warnings.catch_warnings(record=True, action="always") as seen:
            sol = integrate(*args, **{"rtol": 1e-7, "atol": 1e-10, "max_steps": 30000} | options)
        is_chosen = options.get("stiff_method", "auto") != "auto"
        assert [w.category for w in seen if w.category is not TracingWarning] == (
            [StiffnessWarning] * is_chosen
        )
        assert sol.success, sol.message
        return sol

    return run


def test_robertson_to_its_published_end(stiff):
    sol = stiff(robertson, (0, 1e11), [1, 0, 0], atol=1e-16)
    # From the Test Set for IVP Solvers, by Mazzia and Magherini.
    published = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
    np.testing.assert_allclose(sol.y[:, -1], published, rtol=1e-5)
    assert sol.njev > 0
    assert sol.nlu > 0


def test_robertson_at_the_default_tolerances(stiff):
    sol = stiff(robertson, (0, 1e11), [1, 0, 0], rtol=1e-3, atol=1e-6)
    assert sol.y[0, -1] == pytest.approx(0.2083340149701255e-7, rel=0.05)


@pytest.mark.parametrize("method", ["auto", "BDF", "LSODA", Radau, GAU, BDF4])
def test_each_method_with_dense_output_and_events(stiff, method):
    sol = stiff(
        tracking(1e7), (0, 10), [0], stiff_method=method, dense_output=True,
        events=lambda t, y: y[0] - 0.5,
    )  # fmt: skip
    t = np.linspace(0, 10, 1001)
    assert abs(pickle.loads(pickle.dumps(sol.sol))(t)[0] - np.sin(t)).max() < 1e-5
    np.testing.assert_allclose(sol.t_events[0], np.array([1, 5, 13, 17]) * np.pi / 6, atol=1e-5)


@pytest.mark.parametrize("rtol", [1e-3, 1e-5, 1e-6])
def test_a_fast_oscillation_that_has_died_down(stiff, rtol):
    def fun(t, y):
        return [-10 * y[0] + 1e4 * y[1], -1e4 * y[0] - 10 * y[1], -0.01 * y[2]]

    sol = stiff(fun, (0, 200), [1, 1, 1], rtol=rtol, atol=rtol / 1e3)
    np.testing.assert_allclose(sol.y[:, -1], [0, 0, math.exp(-2)], atol=rtol)


def test_backwards(stiff):
    assert stiff(tracking(-1e7), (0, -5), [0]).y[0, -1] == pytest.approx(math.sin(-5))


@pytest.mark.parametrize("jac", [None, [[-1e7 + 1e6j]]])
def test_complex_state(stiff, jac):
    def fun(t, y):
        return (-1e7 + 1e6j) * (y - np.exp(1j * t)) + 1j * np.exp(1j * t)

    assert stiff(fun, (0, 5), [1 + 0j], jac=jac).y[0, -1] == pytest.approx(np.exp(5j))


def test_a_stable_step_below_the_spacing_of_times(stiff):
    sol = stiff(lambda t, y: -1e20 * (y - np.cos(t)), (1, 3), [0.0])
    assert sol.y[0, -1] == pytest.approx(math.cos(3))


def test_a_stable_step_below_min_step(stiff):
    sol = stiff(tracking(1e9), (0, 3), [0], min_step=1e-6)
    assert sol.y[0, -1] == pytest.approx(math.sin(3))


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (lambda t, y: 1.0 if 70 < t < 70.01 else 0.0, 0.01),
        (lambda t, y: 1.0 * (abs(y[2] - 70) < 0.005), 0.01),
        (lambda t, y: np.exp(-(((t - 70) / 0.01) ** 2)), 0.01 * math.sqrt(math.pi)),
        (lambda t, y: 1 if t % 10 < 0.01 else 0, 0.1),
    ],
)
def test_implicit_steps_miss_no_pulse(stiff, pulse, area):
    sol = stiff(lambda t, y: [-1e6 * (y[0] - y[1]), pulse(t, y), 1], (0, 100), [1, 0, 0])
    np.testing.assert_allclose(sol.y[:2, -1], area, rtol=1e-5)


def test_it_comes_back_when_the_stiffness_passes():
    def fun(t, y):
        return tracking(1e7 * np.exp(-t))(t, y)

    sol = bplint.solve(fun, (0, 200), [0], rtol=1e-7, atol=1e-10)
    assert 3 < sol.stats.stiff_time < 20
    assert sol.y[0, -1] == pytest.approx(math.sin(200), abs=1e-5)


def test_a_parameter_changed_during_implicit_steps():
    target = [1.0]
    solver = BorelPadeLaplace(lambda t, y: -1e7 * (y - target[0]), 0, [0], 10, max_step=0.1)
    while solver.status == "running":
        solver.step()
        target[0] = 1.0 if solver.t < 5 else 2.0
    assert solver.y[0] == pytest.approx(2, rel=1e-3)


def test_a_large_system_gets_a_sparse_jacobian(stiff):
    sol = stiff(heat, (0, 0.1), heat_mode(20000, 0), rtol=1e-5, t_eval=[0.1])
    np.testing.assert_allclose(sol.y[:, -1], heat_mode(20000, 0.1), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
@pytest.mark.parametrize("hint", [None, "jac", "jac_sparsity"])
def test_a_sampled_function(stiff, hint):
    matrix = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(80, 80)) * 81**2
    options = {hint: matrix} if hint else {}
    sol = stiff(
        lambda t, u: heat(t, np.frombuffer(u.tobytes())), (0, 1), heat_mode(80, 0), **options
    )
    np.testing.assert_allclose(sol.y[:, -1], heat_mode(80, 1), rtol=1e-3)


def test_none_only_warns(integrate):
    with pytest.warns(StiffnessWarning, match="stiff_method='auto'") as seen:
        sol = integrate(tracking(1e5), (0, 2), [0], stiff_method=None, rtol=1e-5, atol=1e-5)
    assert (len(seen), sol.njev) == (1, 0)
    assert sol.y[0, -1] == pytest.approx(math.sin(2), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "goes_implicit"), [({}, False), ({"stiff_method": "Radau"}, True)]
)
def test_the_papers_rule_switches_method_only_if_asked(options, goes_implicit):
    with pytest.warns(StiffnessWarning):
        sol = bplint.solve(tracking(1e5), (1, 3), [math.sin(1)], residual_tol=1e-3, **options)
    assert (sol.stats.stiff_time > 0) == goes_implicit


def test_moderate_stiffness_switches_method_and_none_does_not():
    assert bplint.solve(tracking(1e3), (0, 10), [0]).stats.stiff_time > 9
    assert bplint.solve(tracking(1), (0, 10), [0]).stats.stiff_time == 0


@pytest.mark.parametrize(
    ("fun", "span", "y0", "gain"),
    [
        (robertson, (0, 10), [1, 0, 0], 2),
        (van_der_pol, (0, 200), [2, 0], 2),
        (heat, (0, 0.1), heat_mode(100, 0), 3),
        (lambda t, y: [y[0] * (2 - 4 * y[1]) / 3, 2 * y[1] * (y[0] - 1)], (0, 200), [2, 1], 1),
        (
            lambda t, y: [
                10 * (y[1] - y[0]),
                y[0] * (28 - y[2]) - y[1],
                y[0] * y[1] - 8 / 3 * y[2],
            ],
            (0, 50),
            [1, 1, 1],
            1,
        ),
    ],
)
def test_what_resummation_gains_in_step(fun, span, y0, gain):
    with warnings.catch_warnings(action="ignore", category=StiffnessWarning):
        ours, plain = (
            len(solve_ivp(fun, span, y0, method, order=10, rtol=1e-6, stiff_method=None).t)
            for method in (BorelPadeLaplace, Taylor)
        )
    assert plain >= gain * ours


@pytest.mark.parametrize("width", [1e-4, 1e-6])
def test_steep_friction_lets_go(stiff, width):
    """The mass rides the belt until the spring pulls with force 1, and swings about x = 1."""
    sol = stiff(
        lambda t, y: [y[1], -y[0] - np.tanh((y[1] - 0.2) / width)], (0, 5 + np.pi), [0, 0.2],
        rtol=1e-3, atol=1e-6,
    )  # fmt: skip
    np.testing.assert_allclose(sol.y[:, -1], [1, -0.2], atol=0.03)


def test_a_layer_that_is_thinner_than_the_tolerance(stiff):
    sol = stiff(
        lambda t, y: -np.tanh((y - 0.9 * np.sin(t)) / 1e-6), (0, 30), [0], rtol=1e-3, atol=1e-6
    )
    assert sol.y[0, -1] == pytest.approx(0.9 * math.sin(30), abs=1e-3)


def test_sliding_beside_a_stiff_component(stiff):
    sol = stiff(
        lambda t, y: [-1e6 * (y[0] - y[1]), -2 * np.sign(y[1] - np.sin(t))], (0, 20), [0, 0],
        rtol=1e-3, atol=1e-6,
    )  # fmt: skip
    np.testing.assert_allclose(sol.y[:, -1], math.sin(20), atol=1e-2)


def test_regularised_friction_in_the_plane_comes_to_rest(stiff):
    sol = stiff(
        lambda t, v: -2.5 * v / (np.linalg.norm(v) + 1e-9), (0, 15), [1, 2], rtol=1e-3, atol=1e-6
    )
    np.testing.assert_allclose(sol.y[:, -1], 0, atol=1e-6)


def test_dispersion_is_not_taken_for_a_jacobian_that_no_longer_holds(stiff):
    x = np.linspace(-20, 20, 128, endpoint=False)
    d = 2j * np.pi * np.fft.rfftfreq(128, 40 / 128)

    def kdv(t, u):
        return np.fft.irfft(-(d**3) * np.fft.rfft(u) - 3 * d * np.fft.rfft(u * u))

    sol = stiff(kdv, (0, 2), 0.5 / np.cosh(x / 2) ** 2, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(sol.y[:, -1], 0.5 / np.cosh((x - 2) / 2) ** 2, atol=1e-4)
    assert sol.njev < 30


def test_fast_waves_at_the_size_of_the_tolerance_are_stepped_over():
    """Stability alone would take over 5,000 steps, and so would implicit steps that start short."""
    model = KortewegDeVries(192)
    sol = bplint.solve(model.fun, model.t_span, model.y0, rtol=1e-6, atol=1e-9, max_steps=1000)
    assert sol.success
    assert model.error(sol.t, sol.y) < 1e-4


@pytest.mark.parametrize("width", [1e-7, 1e-10])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", ["alone", "behind a faster mode", "many"])
def test_a_branch_that_turns_unstable_is_left(stiff, shape, sign, width):
    """The knee problem: y follows 1 - t down to zero, and stays there."""

    def fun(t, y):
        rates = ((1 - sign * t) * y - y * y) / width
        if shape == "behind a faster mode":
            rates[1] = 1e3 * (y[0] - y[1]) / width
        return sign * rates

    size = {"alone": 1, "many": 100}.get(shape, 2)
    sol = stiff(fun, (0, 2 * sign), np.ones(size), rtol=1e-3, atol=1e-6)
    assert sol.success
    np.testing.assert_allclose(sol.y[:, -1], 0, atol=1e-5)


@pytest.mark.parametrize("growth", [2e5, 1e6, 1e8])
def test_an_unexcited_mode_that_is_the_fastest_does_not_hide_the_stiffness(stiff, growth):
    def f(t, y):
        return [-1e5 * (y[0] - np.cos(t)) - np.sin(t), growth * y[1] * (2 + y[0])]

    sol = stiff(f, (0, 50), [1, 0], rtol=1e-6, atol=1e-9, max_steps=5000)
    assert sol.success
    assert sol.y[:, -1] == pytest.approx([np.cos(50), 0], abs=1e-5)


@pytest.mark.parametrize("rtol", [1e-9, 2e-9])
def test_a_tank_level_with_its_weir_has_no_unexcited_mode(integrate, rtol):
    def f(t, y):
        first = 0.91 * np.clip(y[0] - 1, 0, 1) ** (5 / 3)
        second = 2.2 * np.maximum(y[1] - 1, 0) ** 0.5
        third = 2.4 * math.sqrt(max(y[2] - 2, 0))
        last = 2.1 * math.sqrt(max(y[3], 0))
        return [
            (1.57 - first) / 0.52,
            (first - second) / 1.1,
            (second - third - 0.14 * y[2]) / 4.4,
            (third - last - 0.062 * y[3]) / 0.95,
        ]

    sol = integrate(f, (0, 16), [0.97, 1, 1.5, 0], rtol=rtol, atol=rtol / 1000)
    assert sol.success
    assert sol.y[1, -1] == pytest.approx(1 + (0.91 / 2.2) ** 2, rel=1e-7)


SEEDS = {
    "jump": lambda t: 1e-12 if t > 5 else 0,
    "ramp": lambda t: 1e-3 * max(t - 5, 0),
    "cubic": lambda t: 1e-6 * np.maximum(t - 5, 0) ** 3,
    # Without the subnormal numbers, which have no digits to amplify.
    "bell": lambda t: 1e-3 * np.exp(-(((t - 5) / 0.1) ** 2)) + 1e-250 - 1e-250,
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("growth", [1e3, 1e6])
@pytest.mark.parametrize("seed", SEEDS.values(), ids=SEEDS)
def test_an_unexcited_mode_grows_once_it_is_seeded(stiff, seed, growth, sign):
    def f(t, y):
        logistic = growth * (y[1] + sign * seed(t)) * (1 - sign * y[1])
        return [-1e5 * (y[0] - np.cos(t)) - np.sin(t), logistic]

    sol = stiff(f, (0, 10), [1, 0], rtol=1e-6, atol=1e-9, max_steps=5000)
    assert sol.y[:, -1] == pytest.approx([np.cos(10), sign], abs=1e-5)


def test_an_unexcited_unstable_mode_does_not_limit_the_steps(stiff):
    sol = stiff(lambda t, y: [-1e6 * (y[0] - 1), 1e3 * y[0] * y[1]], (0, 1e13), [0, 0])
    np.testing.assert_allclose(sol.y[:, -1], [1, 0], atol=1e-9)
    assert sol.t.size < 2000
