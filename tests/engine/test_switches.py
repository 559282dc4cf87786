"""Steps end at every branch and kink, in both directions."""

import math

import numpy as np
import pytest
from scipy.interpolate import interp1d

import bplint

TABLE = [3, 0, 7, 1, 4]
KNOTS = np.linspace(0, 10, 201)
NOISE = np.random.default_rng(0).normal(size=201)

# A rate that depends on time, the span, and its integral.
QUADRATURES = {
    "pulse of a nanosecond": (
        lambda t: 1e9 if 5 <= t < 5 + 2.0**-30 else 0,
        (0, 10),
        1e9 * 2.0**-30,
    ),
    "pulse by abs": (lambda t: np.where(abs(t - 70) < 0.01, 1.0, 0.0), (0, 100), 0.02),
    "pulse by a square": (lambda t: 1.0 * ((t - 70) ** 2 < 1e-6), (0, 100), 2e-3),
    "pulse by two heavisides": (
        lambda t: np.heaviside(t - 7, 0) - np.heaviside(t - 7.001, 0),
        (0, 50),
        1e-3,
    ),
    "narrow triangle": (lambda t: max(0, 1 - 1e3 * abs(t - 33)), (0, 100), 1e-3),
    "tips of a sine": (
        lambda t: 1.0 * (np.sin(t) > 0.9999),
        (0, 20 * np.pi),
        20 * math.acos(0.9999),
    ),
    "tip of a Gaussian": (
        lambda t: 1.0 * (np.exp(-((t - 50) ** 2)) > 0.5),
        (0, 100),
        2 * math.sqrt(math.log(2)),
    ),
    "grazing": (lambda t: 5.0 if np.sin(t) > 1 else 1.0, (0, 20), 20),
    "grazing a parabola": (lambda t: 1.0 if (t - 1) ** 2 >= 0 else 9.0, (0, 3), 3),
    "triple root": (lambda t: np.sign((t - 1) ** 3), (0, 3), 1),
    "duty cycle": (lambda t: 1 if t % 0.1 < 0.001 else 0, (0, 10), 0.1),
    "duty cycle before zero": (lambda t: 1 if t % 1 < 0.25 else 0, (-5, 5), 2.5),
    "sawtooth": (lambda t: t - np.floor(t), (0, 7.5), 3.625),
    "fmod": (lambda t: math.fmod(t, 2), (-3, 4), 1.5),
    "ceiling": (lambda t: math.ceil(t), (-1.5, 2.5), 4),
    "rounding": (lambda t: round(t), (0, 3.2), 5.1),
    "truncation": (lambda t: int(t), (-2.5, 3.5), 2.5),
    "floor division": (lambda t: (t // 0.5) % 2, (0, 5), 2.5),
    "list by int": (lambda t: TABLE[min(int(t / 0.3), 4)], (0, 1.5), 4.5),
    "list by searchsorted": (
        lambda t: TABLE[np.searchsorted([1, 2, 2.001, 4], t)],
        (0, 5),
        3 + 0.007 + 1.999 + 4,
    ),
    "dict by floor": (lambda t: {0: 2, 1: 5}.get(math.floor(t), 0), (-1, 9), 7),
    "square wave": (lambda t: np.sign(np.sin(t)), (0, 21 * np.pi), np.pi),
    "rectified sine": (lambda t: abs(np.sin(50 * t)), (0, np.pi), 2),
    "clipped sine": (lambda t: np.clip(np.sin(t), 0, 0.5), (0, 2 * np.pi), 2 - 3**0.5 + np.pi / 3),
    "least of three": (
        lambda t: np.argmin([abs(t - 1), abs(t - 2), abs(t - 5)]),
        (0, 6),
        2 + 2 * 2.5,
    ),
    "median by sort": (lambda t: np.sort([t, 1, 3 - t])[1], (0, 3), 3.25),
    "angle": (
        lambda t: np.arctan2(np.sin(t), np.cos(t)),
        (0, 7 * np.pi + 1),
        np.pi**2 / 2 + 0.5 - np.pi,
    ),
    "switch at the start": (lambda t: 1 if t > 0 else 100, (0, 2), 2),
    "switch at the end": (lambda t: 1 if t < 2 else 100, (0, 2), 2),
    "one instant": (lambda t: 1e6 if t == 1 else 1, (0, 2), 2),
    "coincident switches": (lambda t: 1.0 * (t > 1) + (2 * t >= 2) + (t * t > 1), (0, 3), 6),
    "switch in Unix time": (lambda t: 1 if t > 1.7e9 + 4 else 0, (1.7e9, 1.7e9 + 10), 6),
    "switch in attoseconds": (lambda t: 1e18 if t > 4e-18 else 0, (0, 1e-17), 6),
    "noisy table": (lambda t: np.interp(t, KNOTS, NOISE), (0, 10), np.trapezoid(NOISE, KNOTS)),
    "held table": (interp1d(KNOTS, NOISE, "previous"), (0, 10), 0.05 * NOISE[:-1].sum()),
}


@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
@pytest.mark.parametrize("sign", [1, -1], ids=["forwards", "backwards"])
@pytest.mark.parametrize("name", QUADRATURES)
def test_switch_in_time(integrate, name, sign, rtol):
    rate, span, area = QUADRATURES[name]
    sol = integrate(lambda t, y: [rate(t)], span[::sign], [0], rtol=rtol, max_steps=5000)
    assert sol.success, sol.message
    assert sol.y[0, -1] == pytest.approx(sign * area, rel=max(10 * rtol, 3e-6))


@pytest.mark.parametrize("sign", [1, -1], ids=["forwards", "backwards"])
@pytest.mark.parametrize("name", [n for n in QUADRATURES if "nanosecond" not in n])
def test_the_same_switch_in_a_state(integrate, name, sign):
    rate, span, area = QUADRATURES[name]
    start, end = span[::sign]
    # The clock may pass the end of a table by a rounding error.
    inside = (lambda x: np.clip(x, *span)) if "table" in name else lambda x: x
    sol = integrate(lambda t, y: [1, rate(inside(y[0]))], (start, end), [start, 0], max_steps=5000)
    assert sol.success, sol.message
    assert sol.y[1, -1] == pytest.approx(sign * area, rel=3e-6)


def test_a_step_ends_at_the_switch(integrate):
    sol = integrate(lambda t, y: -y if t < np.e else y, (0, 5), [1])
    assert abs(sol.t - np.e).min() <= 2 * np.spacing(np.e)
    assert sol.y[0, -1] == pytest.approx(math.exp(5 - 2 * np.e), rel=1e-8)


def test_relay_oscillator(integrate):
    period = 4 * math.sqrt(2)
    sol = integrate(lambda t, y: [y[1], -np.sign(y[0])], (0, 100 * period), [1, 0])
    np.testing.assert_allclose(sol.y[:, -1], [1, 0], atol=1e-8)


def test_start_on_a_switch_and_leave_it(integrate):
    sol = integrate(lambda t, y: [y[1], -1 if y[0] >= 0 else -3], (0, 2), [0, 0])
    np.testing.assert_allclose(sol.y[:, -1], [-6, -6], rtol=1e-9)


def test_stay_on_a_switch(integrate):
    sol = integrate(
        lambda t, y: [-y[0], -y[1], abs(y[0] - y[1]) + np.sign(y[2])], (0, 9), [1, 1, 0]
    )
    np.testing.assert_allclose(sol.y[:, -1], [math.exp(-9), math.exp(-9), 0], rtol=1e-7)


def test_state_that_stops_at_a_limit(integrate):
    sol = integrate(lambda t, y: [0 if y[0] >= 1 and np.cos(t) > 0 else 2 * np.cos(t)], (0, 3), [0])
    assert sol.y[0, -1] == pytest.approx(1 + 2 * (math.sin(3) - 1), rel=1e-8)


def test_decay_towards_a_switch_does_not_cross_it(integrate):
    sol = integrate(lambda t, y: [-y[0], 1 if y[0] > 0 else 0], (0, 60), [1, 0], atol=0)
    assert sol.y[1, -1] == pytest.approx(60)


def test_hard_contact_keeps_its_energy(integrate):
    sol = integrate(lambda t, y: [y[1], -1 - 1e6 * min(y[0], 0)], (0, 50), [1, 0])
    height, speed = sol.y
    energy = height + speed**2 / 2 + 5e5 * np.minimum(height, 0) ** 2
    assert abs(energy - 1).max() < 1e-6


def test_many_kinks_in_a_limiter(integrate):
    def burgers(t, u):
        flux = np.maximum(np.maximum(u, 0) ** 2, np.minimum(np.roll(u, -1), 0) ** 2) / 2
        return (np.roll(flux, 1) - flux) * len(u)

    u0 = 0.2 + np.sin(np.linspace(0, 2 * np.pi, 200, endpoint=False))
    sol = integrate(burgers, (0, 1), u0, rtol=1e-7, atol=1e-9, max_steps=5000)
    reference = bplint.solve(burgers, (0, 1), u0, "DOP853", rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(sol.y[:, -1], reference.y[:, -1], atol=1e-5)


def test_event_on_a_switch_is_counted_once(integrate):
    sol = integrate(
        lambda t, y: [y[1], -y[0] - 0.1 * y[1] * abs(y[1])],
        (0, 20),
        [1, 0.1],
        events=lambda t, y: y[1],
    )
    assert len(sol.t_events[0]) == 7


def test_hysteresis_kept_in_the_function(integrate):
    class Thermostat:
        heating = True

        def __call__(self, t, y):
            if y[0] > 1:
                self.heating = False
            elif y[0] < 0:
                self.heating = True
            return [1 if self.heating else -1]

    sol = integrate(Thermostat(), (0, 6.25), [0.5])
    assert sol.success, sol.message
    assert sol.y[0, -1] == pytest.approx(0.75, abs=1e-6)


def test_a_fine_staircase_is_not_climbed_stair_by_stair(integrate):
    sol = integrate(
        lambda t, y: [y[1], -np.round(y[0], 6)], (0, 10), [0, 1], rtol=1e-7, max_steps=20000
    )
    assert sol.success, sol.message
    assert sol.y[0, -1] == pytest.approx(math.sin(10), abs=1e-5)


@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
@pytest.mark.parametrize(
    "outflow", [np.sqrt, lambda y: np.sqrt(max(y, 0)), lambda y: np.sign(y) * np.sqrt(abs(y))]
)
def test_a_tank_drains_to_exactly_empty(integrate, outflow, rtol):
    def empty(t, y, k):
        return y[0]

    empty.terminal = True
    for start, k, level in np.random.default_rng(0).uniform(0.5, 5, (12, 3)):
        call = (lambda t, y, k: [-k * outflow(y[0])], (start, 40), [level])
        options = {"args": (k,), "rtol": rtol, "atol": rtol / 1e3, "max_steps": 1000}
        sol = integrate(*call, **options)
        assert sol.success, sol.message
        assert sol.y[0, -1] == pytest.approx(0, abs=rtol / 1e3)
        ended = integrate(*call, events=empty, **options).t_events[0]
        assert ended == pytest.approx([start + 2 * level**0.5 / k], abs=10 * rtol**0.5)


@pytest.mark.parametrize(("size", "power"), [(40, 1.5), (200, 2.5)])
def test_a_front_into_a_dry_porous_medium_is_not_chattering(integrate, size, power):
    x = np.linspace(0, 1, size)
    start = np.maximum(0, 1 - 25 * (x - 0.5) ** 2)

    def fun(t, u):
        return np.diff(np.abs(u) ** power, 2, prepend=0, append=0) / x[1] ** 2

    sol = integrate(fun, (0, 0.003), start, rtol=1e-3, atol=1e-6)
    assert sol.success
    assert sol.y[:, -1].sum() == pytest.approx(start.sum(), rel=1e-6)


RATES = np.linspace(1, 2, 100)
KINKED = {
    "rectified": (lambda s: np.maximum(s, 0), 1 / np.pi),
    "folded": (abs, 2 / np.pi),
    "clipped": (lambda s: np.clip(s, 0, 0.5), (2 - np.sqrt(3) + np.pi / 3) / (2 * np.pi)),
}
PULSES = {
    "triangle": lambda x: np.maximum(1 - abs(x), 0),
    "ramps": lambda x: np.maximum(x + 1, 0) - 2 * np.maximum(x, 0) + np.maximum(x - 1, 0),
    "parabola": lambda x: 0.75 * np.maximum(1 - x * x, 0),
    "box": lambda x: 0.5 * (x > -1) * (x < 1),
    "branch": lambda x: 0 if x < -1 else np.maximum(1 - abs(x), 0),
    "clipped": lambda x: np.maximum(np.minimum(np.maximum(x + 1, 0), 1) - np.maximum(x, 0), 0),
    "bell": lambda x: np.exp(-np.pi * x * x),
}


@pytest.mark.parametrize("name", KINKED)
def test_dense_switching_takes_fewer_steps_than_it_has_kinks(name):
    shape, mean = KINKED[name]
    phases = np.linspace(0, 6, 600)
    problem = lambda t, y: shape(np.sin(t + phases)), (0, 4 * np.pi), 0 * phases
    ours, theirs = (
        bplint.solve(*problem, method, rtol=1e-5, atol=1e-5, dense_output=True)
        for method in (bplint.BorelPadeLaplace, "RK45")
    )
    assert len(ours.t) < 600
    for t in 2 * np.pi, 4 * np.pi:
        assert abs(ours.sol(t) - t * mean).max() < abs(theirs.sol(t) - t * mean).max()


@pytest.mark.parametrize("span", [(0, 10), (10, 0)])
@pytest.mark.parametrize("name", PULSES)
def test_a_narrow_pulse_is_found_in_dense_switching(name, span, integrate):
    def f(t, y):
        return np.append(np.maximum(np.sin(RATES * t), 0), 1e3 * PULSES[name](1e3 * (t - 6.1)))

    sol = integrate(f, span, np.zeros(101), rtol=1e-4, atol=1e-5)
    assert abs(sol.y[-1, -1]) == pytest.approx(1, abs=0.03)


def test_a_change_of_branch_costs_one_call():
    def fun(t, y):
        return [y[1], -y[0], 1 if y[0] > 0 else 0]

    result = bplint.solve(fun, (0, 200 * np.pi), [1, 0, 0], rtol=1e-10, atol=1e-10)
    assert result.y[2, -1] == pytest.approx(100 * np.pi, rel=1e-7)
    assert result.stats.switches == 200
    assert result.nfev < 250
