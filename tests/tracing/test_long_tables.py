"""Every entry of a long table counts, but few cost a recording, and only some a step."""

import bisect
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline, interp1d
from scipy.special import lambertw

from bplint import BorelPadeLaplace, TracingWarning, solve, solve_ensemble
from bplint._tracing.record import record

TIMES = np.arange(400) / 4
# Mostly zeros, so that a step over an entry goes unnoticed by the residual.
VALUES = np.zeros(400)
VALUES[[7, 150, 151, 333]] = 1, -2, 5, 3
AREA = VALUES.sum() / 4

SEARCHES = {
    "mask": lambda t: VALUES[t >= TIMES][-1],
    "where": lambda t: VALUES[np.where(t >= TIMES)[0].max()],
    "count": lambda t: VALUES[np.sum(t > TIMES) - 1],
    "first": lambda t: VALUES[(t < TIMES).argmax()],
    "not": lambda t: VALUES[~(t >= TIMES)][0],
    "offset": lambda t: VALUES[t - TIMES >= 0.3].take(-1) if t > 0.3 else 0,
    "between": lambda t: VALUES[:-1][(t >= TIMES[:-1]) & (t < TIMES[1:])].sum(),
    "nearest": lambda t: VALUES[np.argmin(np.abs(TIMES - t))],
    "nearest by squares": lambda t: VALUES[((t - TIMES) ** 2).argmin()],
    "narrow windows": lambda t: 125 * VALUES[abs(TIMES - t) < 1e-3].sum(),
    "equal to a count": lambda t: VALUES[np.arange(400) == np.floor(4 * t)].sum(),
}


@pytest.mark.parametrize("span", [(0, 99), (99, 0)])
@pytest.mark.parametrize("name", SEARCHES)
def test_every_entry_counts(name, span):
    sol = solve_ivp(lambda t, y: [SEARCHES[name](t)], span, [0], BorelPadeLaplace)
    assert sol.y[0, -1] == pytest.approx(AREA * np.sign(span[1] - span[0]), rel=1e-8)


@pytest.mark.parametrize("name", SEARCHES)
def test_the_tape_does_not_grow_with_the_table(name):
    assert record(lambda t, y: y * SEARCHES[name](t), 37.6, np.ones(1), 10).graph.size < 100


def test_a_kept_tape_does_not_fit_between_other_entries():
    def fun(t, y):
        return [np.any(abs(TIMES - (17 * np.floor(t) + t % 1)) < 1e-3) * 1.0]

    sol = solve_ivp(fun, (0, 5), [0], BorelPadeLaplace)
    assert sol.y[0, -1] == pytest.approx(20 * 2e-3, rel=1e-8)


def test_a_mask_used_as_numbers_stays_on_one_tape():
    sol = solve_ivp(lambda t, y: [VALUES @ (t > TIMES)], (0, 99), [0], BorelPadeLaplace)
    assert sol.y[0, -1] == pytest.approx(VALUES @ (99 - TIMES), rel=1e-12)
    assert sol.nfev < sol.t.size + 10


def test_writes_to_the_table_and_to_the_result_keep_their_order():
    log = []

    def fun(t, y):
        table = TIMES.copy()
        ahead, logged = table - t, table < t
        table[:] = 0
        is_past = ahead < 0
        ahead[:] = 1
        log.append((t, logged))
        return [is_past[3] * ahead[5]]

    sol = solve_ivp(fun, (0, 2), [0], BorelPadeLaplace)
    assert sol.y[0, -1] == pytest.approx(1.25, rel=1e-12)
    assert all(logged.sum() == np.ceil(4 * t) and len(logged) == 400 for t, logged in log)


GRID, LEVELS = TIMES.tolist(), VALUES.tolist()
ROWS = list(zip(GRID, LEVELS, strict=True))
FROZEN, WHOLE, BOTH = tuple(LEVELS), VALUES.astype(int), np.array(ROWS)

INDEXED = {
    **{name: SEARCHES[name] for name in ["mask", "where", "count", "first", "nearest"]},
    "int": lambda t: VALUES[int(t / 0.25)],
    "quotient": lambda t: LEVELS[min(int(t // 0.25), len(LEVELS) - 1)],
    "floor": lambda t: FROZEN[math.floor(4 * t) % 400],
    "round": lambda t: WHOLE[round(4 * t)],
    "astype": lambda t: BOTH[np.floor(4 * t).astype(int), 1],
    "row": lambda t: BOTH[int(4 * t)][1],
    "column": lambda t: BOTH[:, 1][int(4 * t)],
    "last axis": lambda t: BOTH.T[..., int(4 * t)][1],
    "from the end": lambda t: VALUES[int(4 * t) - 400],
    "rows": lambda t: ROWS[bisect.bisect(GRID, t) - 1][1],
    "bisect": lambda t: LEVELS[max(bisect.bisect_left(GRID, t) - 1, 0)],
    "searchsorted": lambda t: VALUES[np.clip(TIMES.searchsorted(t) - 1, 0, 399)],
    "digitize": lambda t: VALUES[np.digitize(t, TIMES) - 1],
}


@pytest.mark.parametrize("span", [(0, 99), (99, 0)])
@pytest.mark.parametrize("name", INDEXED)
def test_one_tape_serves_a_table_that_is_read_by_index(name, span, integrate):
    read = INDEXED[name]
    sol = integrate(lambda t, y: [read(t)], span, [0])
    assert sol.y[0, -1] == pytest.approx(AREA * np.sign(span[1] - span[0]), rel=1e-8)
    assert sol.t.size < 40


@pytest.mark.parametrize(
    "read",
    [
        lambda t: LEVELS[int(f"{int(4 * t):d}")],
        lambda t: LEVELS[int(4 * t) & 1023],
        lambda t: dict(enumerate(LEVELS))[int(4 * t)],
        lambda t: sum(LEVELS[int(4 * t) : int(4 * t) + 1]),
        lambda t: LEVELS[int(4 * t)] if int(4 * t).bit_length() < 20 else 0,
    ],
)
def test_an_index_that_must_be_an_int_is_one(read, integrate):
    assert integrate(lambda t, y: [read(t)], (0, 99), [0]).y[0, -1] == pytest.approx(AREA)


def test_an_index_past_the_end_raises_as_in_a_plain_call(integrate):
    with pytest.raises(IndexError):
        integrate(lambda t, y: [VALUES[int(4 * t)]], (0, 101), [0])


KNOTS = np.linspace(0, 120, 12001)
UNEVEN = KNOTS + 0.004 * np.sin(77.0 * np.arange(12001)) * (KNOTS % 120 > 0)


def by_hand(knots, values):
    def read(t):
        i = np.clip(np.searchsorted(knots, t), 1, len(knots) - 1)
        share = (t - knots[i - 1]) / (knots[i] - knots[i - 1])
        return values[i - 1] * (1 - share) + values[i] * share

    return read


READERS = [lambda knots, values: lambda t: np.interp(t, knots, values), interp1d, by_hand]


@pytest.mark.parametrize("knots", [KNOTS, UNEVEN])
@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("background", [lambda t: 0 * t + 0.7, lambda t: 0.3 * t - 11])
def test_knots_that_change_nothing_cost_no_step(background, reader, knots, integrate):
    values = background(knots)
    values[7001] += 1e-3
    read = reader(knots, values)
    sol = integrate(lambda t, y: [read(t)], (0, 120), [0], rtol=1e-10)
    assert sol.y[0, -1] == pytest.approx(np.trapezoid(values, knots), abs=1e-9)
    assert sol.t.size < 50


@pytest.mark.parametrize("knots", [KNOTS, UNEVEN])
@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
def test_a_pulse_on_a_smooth_table_is_found(rtol, reader, knots, integrate):
    values = np.sin(knots / 5)
    values[7001] += 300
    read = reader(knots, values)
    sol = integrate(lambda t, y: [read(t)], (0, 120), [0], rtol=rtol, atol=rtol)
    assert sol.y[0, -1] == pytest.approx(np.trapezoid(values, knots), rel=3 * rtol)
    assert sol.t.size < 200 or rtol < 1e-3


def test_a_ripple_that_the_model_magnifies_is_under_error_control(integrate):
    knots = KNOTS[:2001]
    values = np.sin(knots / 5)

    def fun(t, y):
        return [1e6 * (np.interp(t, knots, values) - np.sin(t / 5))]

    ends = [integrate(fun, (0, 20), [0], rtol=rtol).y[0, -1] for rtol in (8e-4, 9e-4, 1e-3)]
    area = np.trapezoid(values, knots) - 5 * (1 - np.cos(4))
    # The error of each of some thousand steps is within rtol, as with any method that passes over
    # knots. Their sum is as good as random, so a few runs are averaged.
    assert np.mean(ends) == pytest.approx(1e6 * area, rel=0.1)


def test_a_spline_through_a_cubic_is_one_stretch(integrate):
    spline = CubicSpline(KNOTS[::20], (KNOTS[::20] / 60 - 1) ** 3 + 1)
    sol = integrate(lambda t, y: [spline(t)], (0, 120), [0], rtol=1e-6)
    assert sol.y[0, -1] == pytest.approx(120, rel=1e-6)
    assert sol.t.size < 50


def test_a_table_of_the_state_in_an_ensemble_and_with_sensitivities():
    knots = np.linspace(-3, 3, 3001)
    rates = np.array([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5])

    def fun(t, y, k):
        return [-k * np.interp(y[0], knots, 2 * knots)]

    ends = solve_ensemble(fun, (0, 1), [2.0], [(k,) for k in rates], rtol=1e-8).y[:, 0, -1]
    assert_allclose(ends, 2 * np.exp(-2 * rates), atol=1e-5)
    sol = solve(fun, (0, 1), [2.0], args=(0.5,), sensitivity="args", rtol=1e-8)
    assert sol.dy_dargs[0, -1, 0] == pytest.approx(-4 / math.e, rel=1e-5)


SAMPLES = np.linspace(0, 10, 300)


def by_loop(values):
    def read(t):
        i = 1
        while i < len(SAMPLES) - 1 and SAMPLES[i] < t:
            i += 1
        share = (t - SAMPLES[i - 1]) / (SAMPLES[i] - SAMPLES[i - 1])
        return values[i - 1] + share * (values[i] - values[i - 1])

    return read


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_samples_of_smooth_inputs_cost_few_calls(rows, integrate):
    inputs = np.tile(np.sin(SAMPLES), (rows, 1))

    def fun(t, y):
        k = np.clip(np.searchsorted(SAMPLES, t), 1, len(SAMPLES) - 1)
        share = (t - SAMPLES[k - 1]) / (SAMPLES[k] - SAMPLES[k - 1])
        return (inputs[:, k - 1] + share * (inputs[:, k] - inputs[:, k - 1])).sum() - y

    result = integrate(fun, (0, 10), [-rows / 2], rtol=1e-3, atol=1e-6)
    assert result.y[0, -1] == pytest.approx(rows * (np.sin(10) - np.cos(10)) / 2, abs=1e-3)
    assert result.nfev < 30


def test_a_smooth_table_that_a_loop_searches_is_sampled(integrate):
    read = by_loop(np.sin(SAMPLES))
    with pytest.warns(TracingWarning, match="a loop searches"):
        result = integrate(lambda t, y: read(t) - y, (0, 10), [-0.5], rtol=1e-3, atol=1e-6)
    assert result.y[0, -1] == pytest.approx((np.sin(10) - np.cos(10)) / 2, abs=2e-3)
    assert result.nfev < 200


def test_a_schedule_that_a_loop_searches_keeps_its_tapes(integrate):
    def fun(t, y):
        for start in range(70):
            if t < start + 1:
                return [100 * (t < start + 0.01)]
        return [0]

    assert integrate(fun, (0, 70), [0]).y[0, -1] == pytest.approx(70)


def test_the_stages_of_a_delay_equation_do_not_inherit_their_steps():
    """y' = -y(t - 1) / 4 has the solution exp(rate t)."""
    rate = lambertw(-0.25).real
    y, past = [1], lambda t: np.exp(rate * t)
    for start in range(20):

        def fun(t, y, past=past):
            return -past(t - 1) / 4

        result = solve(fun, (start, start + 1), y, dense_output=True, rtol=1e-9, atol=1e-14)
        y, past = result.y[:, -1], result.sol
    assert y[0] == pytest.approx(np.exp(20 * rate), rel=1e-8)
    assert result.stats.steps <= 4
