"""A `fun` that keeps something between calls: latches, feedback, logs, and writes into y."""

import collections
import io
import math
import types
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.integrate import solve_ivp

import bplint
from bplint import BorelPadeLaplace, TracingWarning

TIGHT = {"rtol": 1e-9, "atol": 1e-11}
pytestmark = pytest.mark.parametrize("driver", [solve_ivp, bplint.solve], ids=["ivp", "solve"])


def run(driver, fun, end, y0, **options):
    """The result, and the messages of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = driver(fun, (0, end), y0, method=BorelPadeLaplace, **options)
    assert result.success, result.message
    return result, [str(w.message) for w in caught if w.category is TracingWarning]


def in_dict():
    kept = {}
    return kept.__getitem__, kept.__setitem__


def in_list():
    kept = [0.0, 0.0]
    return lambda i: kept[i], lambda i, value: kept.__setitem__(i, value)


def in_array():
    kept = np.zeros(2)

    def put(i, value):
        kept[i] = value

    return lambda i: kept[i], put


def in_attributes(kept):
    return lambda i: getattr(kept, "ab"[i]), lambda i, value: setattr(kept, "ab"[i], value)


def in_cells():
    a = b = 0.0

    def put(i, value):
        nonlocal a, b
        a, b = (a, value) if i else (value, b)

    return lambda i: b if i else a, put


def in_globals():
    names = {"__name__": "plant"}
    exec(
        "def get(i):\n return b if i else a\n"
        "def put(i, value):\n global a, b\n if i: b = value\n else: a = value",
        names,
    )
    return names["get"], names["put"]


PLACES = {
    "dict": in_dict,
    "list": in_list,
    "array": in_array,
    "cells": in_cells,
    "globals": in_globals,
    "object": lambda: in_attributes(type("Plant", (), {})()),
    "slots": lambda: in_attributes(type("Plant", (), {"__slots__": ("a", "b")})()),
    "class": lambda: in_attributes(type("Plant", (), {"__module__": __name__})),
    "function": lambda: in_attributes(lambda: None),
    "namespace": lambda: in_attributes(types.SimpleNamespace()),
    "module": lambda: in_attributes(types.ModuleType("plant")),
}


@pytest.fixture(params=PLACES)
def kept(request):
    get, put = PLACES[request.param]()
    put(0, 0.0), put(1, 0.0)
    return get, put


def test_sample_and_hold(driver, kept):
    get, put = kept

    def fun(t, y):
        if t >= get(0):
            put(0, get(0) + 0.25), put(1, -2 * y[0])
        return [get(1)]

    result, warned = run(driver, fun, 1.9, [1], **TIGHT)
    assert result.y[0, -1] == pytest.approx(0.7 * 0.5**7) and not warned
    assert get(0) == 2


def test_sample_that_falls_on_the_end_of_the_span(driver):
    held = [0.0, 0.0]

    def fun(t, y):
        if t >= held[0]:
            held[:] = held[0] + 0.25, -2 * y[0]
        return [held[1]]

    result, warned = run(driver, fun, 2, [1], **TIGHT)
    assert result.y[0, -1] == pytest.approx(0.5**8) and not warned


def test_flag_that_no_branch_asks_for(driver, kept):
    get, put = kept

    def fun(t, y):
        put(0, (y[0] > 19) if get(0) else (y[0] >= 21))
        return [1 - 2 * get(0)]

    result, warned = run(driver, fun, 50.5, [20], **TIGHT)
    assert result.y[0, -1] == pytest.approx(19.5) and not warned


def test_many_flags_in_one_array(driver):
    kept, speeds = {"on": np.ones(30)}, np.linspace(1, 1.3, 30)

    def fun(t, y):
        kept["on"] = np.where(y > 21, 0, np.where(y < 19, 1, kept["on"]))
        return (2 * kept["on"] - 1) * speeds

    result, warned = run(driver, fun, 10.5, [20] * 30, **TIGHT)
    assert_allclose(result.y[:, -1], 19 + abs((10.5 * speeds + 3) % 4 - 2))
    assert not warned


def test_running_integral_is_left_to_rk45(driver, kept):
    get, put = kept

    def fun(t, y):
        put(1, get(1) + (1 - y[0]) * (t - get(0))), put(0, t)
        return [2 - 3 * y[0] + 3 * get(1)]

    result, warned = run(driver, fun, 2, [0], max_step=0.02)
    assert len(warned) == 1 and "earlier calls" in warned[0] and __file__ in warned[0]
    exact = solve_ivp(lambda t, y: [2 - 3 * y[0] + 3 * y[1], 1 - y[0]], (0, 2), [0, 0], **TIGHT)
    assert result.y[0, -1] == pytest.approx(exact.y[0, -1], abs=3e-3)


def test_counter_and_peak_change_nothing(driver, kept):
    get, put = kept

    def fun(t, y):
        put(0, get(0) + 1)
        if y[0] > get(1):
            put(1, y[0])
        return [y[1], -y[0]]

    result, warned = run(driver, fun, 10, [0, 1], **TIGHT)
    assert result.y[0, -1] == pytest.approx(math.sin(10)) and not warned
    assert get(0) == result.nfev < 200


def doses_from(kind):
    due, rate = kind([(1, 2.0), (2, 5.0), (2, 1.0), (2, -1.0), (2.001, 0.0)]), [0.0]

    def fun(t, y):
        if due and t >= due[0][0]:
            rate[0] = (due.pop(0) if kind is list else due.popleft())[1]
        return rate

    return fun


def doses_from_a_generator():
    schedule = (entry for entry in [(1, 2.0), (2, -1.0), (2.001, 0.0), (math.inf, 0.0)])
    coming, rate = next(schedule), 0.0

    def fun(t, y):
        nonlocal coming, rate
        if t >= coming[0]:
            rate, coming = coming[1], next(schedule)
        return [rate]

    return fun


def doses_noted_in_a_set():
    given, rates = set(), []

    def fun(t, y):
        for time, change in (1, 2.0), (2, -3.0), (2.001, 1.0):
            if time not in given and t >= time:
                given.add(time), rates.append(change)
        return [sum(rates)]

    return fun


@pytest.mark.parametrize(
    "make",
    [
        lambda: doses_from(list),
        lambda: doses_from(collections.deque),
        doses_from_a_generator,
        doses_noted_in_a_set,
    ],
)
def test_doses_taken_from_a_schedule(driver, make):
    result, warned = run(driver, make(), 30, [0], **TIGHT)
    assert result.y[0, -1] == pytest.approx(1.999) and not warned


def test_controller_that_is_opaque_only_when_it_samples(driver):
    def fun(t, y, state):
        if t >= state[0]:
            state[:] = state[0] + 0.25, optimize.brentq(lambda u: u + 2 * y[0], -9, 9)
        return [state[1]]

    result, warned = run(driver, fun, 1.9, [1], args=([0.0, 0.0],), **TIGHT)
    assert result.y[0, -1] == pytest.approx(0.7 * 0.5**7) and not warned


def test_latch_set_by_a_narrow_window_and_read_much_later(driver):
    class Fuse:
        def __call__(self, t, y):
            if 3 < t < 3.001 and not hasattr(self, "lit"):
                self.lit = t
            return [float(hasattr(self, "lit") and self.lit + 50 < t < self.lit + 50.01)]

    result, warned = run(driver, Fuse(), 100, [0], **TIGHT)
    assert result.y[0, -1] == pytest.approx(0.01) and not warned


def test_track_and_hold(driver):
    class Hold:
        def __call__(self, t, y):
            if t % 2 < 1:
                self.last = y[0]
            return [1, self.last]

    result, warned = run(driver, Hold(), 6, [0, 0], **TIGHT)
    assert result.y[1, -1] == pytest.approx(1.5 + 5.5 + 9.5) and not warned


def test_cache_by_time_is_no_feedback(driver):
    cache = {"t": None}

    def fun(t, y):
        if t != cache["t"]:
            cache.update(t=t, value=math.cos(t))
        return [cache["value"]]

    result, warned = run(driver, fun, 10, [0], **TIGHT)
    assert result.y[0, -1] == pytest.approx(math.sin(10)) and not warned


def history(guarded):
    times, states = [0.0], [1.0]

    def fun(t, y):
        if t > times[-1] or not guarded:
            times.append(t), states.append(y[0])
        if t < 1:
            return [-1.0]
        order = np.argsort(times)
        return [-np.interp(t - 1, np.take(times, order), np.take(states, order))]

    return fun


def last_value(opaque):
    previous = [1.0]

    def fun(t, y):
        rate, previous[0] = -previous[0], y[0]
        return [rate * (np.linalg.eigvalsh([[y[0]]])[0] if opaque else 1)]

    return fun


def call_count():
    calls = [0]

    def fun(t, y):
        calls[0] += 1
        return -y * (1 + 1e-4 * calls[0])

    return fun


def peak_that_steers():
    peak = [0.0]

    def fun(t, y):
        peak[0] = max(peak[0], y[0])
        return [-1.0 if y[0] < peak[0] - 0.1 else math.cos(t)]

    return fun


def peak_that_is_held():
    peak = [0.0]

    def fun(t, y):
        if math.sin(t) > peak[0]:
            peak[0] = math.sin(t)
        return [peak[0]]

    return fun


@pytest.mark.parametrize(
    "make",
    [
        lambda: history(True),
        lambda: history(False),
        lambda: last_value(False),
        lambda: last_value(True),
        call_count,
        peak_that_steers,
        peak_that_is_held,
    ],
)
def test_feedback_is_warned_of_and_gives_what_rk45_gives(driver, make):
    result, warned = run(driver, make(), 3, [1], max_step=0.02)
    assert len(warned) == 1 and "earlier calls" in warned[0]
    by_rk45 = solve_ivp(make(), (0, 3), [1], max_step=0.02)
    assert result.y[0, -1] == pytest.approx(by_rk45.y[0, -1], abs=0.02)


def test_event_that_compares_with_its_last_call(driver):
    last = [2.0]

    def settled(t, y):
        change, last[0] = abs(y[0] - last[0]), y[0]
        return change + 1

    _, warned = run(driver, lambda t, y: -y, 3, [1], events=settled)
    assert len(warned) == 1 and "an event" in warned[0]


def test_event_that_is_armed_on_the_way(driver):
    armed = False

    def comes_back(t, y):
        nonlocal armed
        if y[0] < -0.99:
            armed = True
        return y[0] - 0.5 if armed else -1.0

    result, warned = run(driver, lambda t, y: [y[1], -y[0]], 8, [0, 1], events=comes_back, **TIGHT)
    assert_allclose(result.t_events[0], [2 * math.pi + math.pi / 6])
    assert not warned


@pytest.mark.parametrize("is_opaque", [False, True])
def test_logs_of_every_kind_hold_the_plain_calls_alone(driver, is_opaque, capsys):
    short, long, ring = [], [0.0] * 5000, collections.deque(maxlen=10**5)
    table, seen, file = {}, set(), io.StringIO()
    counts, total = np.zeros(1, int), np.zeros(1)

    def fun(t, y):
        short.append(t), long.append(y[0]), ring.append(y.copy())
        table[len(table)] = t
        seen.add(len(seen))
        print(t), file.write(f"{t}\n")
        counts[0] += 1
        total[0] += 1
        return -y * (np.linalg.eigvalsh([[y[0]]])[0] if is_opaque else 1 if t < 0.5 else 2)

    result, warned = run(driver, fun, 1, [1])
    lines = [text.count("\n") for text in (file.getvalue(), capsys.readouterr().out)]
    lengths = {len(short), len(long) - 5000, len(ring), len(table), len(seen), *lines}
    assert lengths | {counts[0], total[0]} == {result.nfev}
    assert {type(x) for x in short + long[5000:]} == {np.float64}
    assert len(warned) == is_opaque and "earlier calls" not in str(warned)


def floored(t, y):
    y[y < 0] = 0
    return [np.cos(t) - 0.2]


def bounced(t, y):
    if y[0] < 0:
        y[1] = -0.9 * y[1]
    return [y[1], -1]


def held_at_the_boundary(t, y):
    y[0] = 1
    return [0, y[0] - y[1]]


def negated(t, y):
    y *= -1
    return y


def wiped(t, y):
    rates = -y
    y[:] = 0
    return rates


def never_clipped(t, y):
    np.clip(y, -5, 5, out=y)
    return -y


@pytest.mark.parametrize(
    ("fun", "y0"), [(floored, [0]), (bounced, [1, 0]), (held_at_the_boundary, [0, 0])]
)
def test_write_that_is_meant_to_change_the_state(driver, fun, y0):
    with pytest.warns(TracingWarning, match="`jumps`") as caught:
        driver(fun, (0, 7), y0, method=BorelPadeLaplace)
    assert len(caught) == 1


@pytest.mark.parametrize("fun", [negated, wiped, never_clipped])
def test_write_that_is_harmless(driver, fun):
    result, warned = run(driver, fun, 1, [1, 2], **TIGHT)
    assert_allclose(result.y[:, -1], np.array([1, 2]) / math.e)
    assert not warned
