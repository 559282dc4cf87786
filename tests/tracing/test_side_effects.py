"""Tracing leaves the user's objects as plain calls would, and hides no switch or dependence."""

import collections
import dataclasses
import json
import math
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, signal, special, stats
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace
from bplint._kernel.series.program import Program
from bplint._tracing.record import Approach, record
from bplint._tracing.values.tape import Untraceable


def solve(fun, end=1.0, y0=(1.0, 0.5), **options):
    options = {"rtol": 1e-10, "atol": 1e-12} | options
    result = solve_ivp(fun, (0, end), y0, method=BorelPadeLaplace, **options)
    assert result.success, result.message
    return result


def test_logs_hold_plain_numbers():
    @dataclasses.dataclass
    class Entry:
        t: float

    Pair = collections.namedtuple("Pair", "t y")
    rows, recent, columns = [0.0] * 300, collections.deque(), collections.defaultdict(list)
    entries, pairs, states, first = [], [], [], {}
    keep = states.append

    def fun(t, y):
        rows.append({"t": t, "y": [y[0], (y[1],)]})
        recent.append(y[0])
        columns["energy"].append(y @ y)
        entries.append(Entry(t))
        pairs.append(Pair(t, y[0]))
        keep(y.copy())
        first[len(first)] = t
        return -y

    solve(fun)
    json.dumps([rows, list(recent), columns, first, pairs, [vars(entry) for entry in entries]])
    assert {type(entry) for entry in entries} == {Entry}
    assert {type(state) for state in states} == {np.ndarray}


@pytest.mark.parametrize("approach", [Approach.PROXIES, Approach.THOROUGH])
def test_objects_are_not_written_to(approach):
    class Model:
        def __call__(self, t, y):
            self.last = y[0]
            self.inner.work = np.zeros(2)
            if approach == Approach.THOROUGH:
                self.buffer[:] = y
            return -y

    model = Model()
    model.inner, model.buffer = Model(), np.full(2, 7.0)
    record(model, 0.0, np.ones(2), 9, approach)
    assert vars(model).keys() == {"inner", "buffer"} and not vars(model.inner)
    assert type(model.buffer) is np.ndarray and model.buffer.tolist() == [7, 7]


def test_value_that_escapes_acts_as_a_number():
    escaped = []

    def fun(t, y):
        escaped.extend([t, y, y[0] > 0])
        return -y

    record(fun, 2.0, np.array([3.0, 4.0]), 9, Approach.AS_IT_IS)
    t, y, flag = escaped
    assert isinstance(t, float) and math.sqrt(2 * t) == 2 and int(t) == 2 and {2.0: 1}[t]
    assert t < 3 and f"{t:.1f}" == "2.0" and flag and pickle.loads(pickle.dumps(t)) == 2
    assert np.linalg.norm(y) == 5 and (1 + y * t).tolist() == [7, 9]
    y[0] = 0
    assert list(y) == [0, 4]
    assert_allclose(solve(lambda _, u: -t * u).y[0, -1], math.exp(-2))


def test_work_array_made_on_first_use():
    cache = {}

    def fun(t, y):
        out = cache.setdefault("out", np.zeros(2))
        out[:] = -y
        return out

    record(fun, 0.0, np.ones(2), 9)
    assert not cache
    assert_allclose(solve(fun).y[0, -1], math.exp(-1))
    assert type(cache["out"]) is np.ndarray


def test_threads_share_one_function():
    originals = math.cos, np.zeros

    def fun(t, y, k):
        d = np.zeros(1)
        d[0] = k * math.cos(t) * float(y[0]) if t < 1 else 0
        return d

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            ends = list(pool.map(lambda k: solve(fun, 2, [1], args=(k / 40,)).y[0, -1], range(40)))
    finally:
        sys.setswitchinterval(interval)
    assert_allclose(ends, np.exp(np.arange(40) / 40 * math.sin(1)), rtol=1e-9)
    assert originals == (math.cos, np.zeros)


def test_no_floating_point_warning_of_ours():
    table = interpolate.interp1d([0, 0.5, 0.5, 2], [0, 1, 2, 3])

    def fun(t, y):
        return [signal.sawtooth(t) + np.sinc(t) + special.xlogy(t, t), table(t) + special.j0(t)]

    with np.errstate(all="raise", under="ignore"):
        record(fun, 0.0, np.ones(2), 9)


def test_thermostat_remembers_its_side():
    class Room:
        heating = True

        def __call__(self, t, y):
            if y[0] > 1:
                self.heating = False
            elif y[0] < 0:
                self.heating = True
            return [1.0 if self.heating else -1.0]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert_allclose(solve(Room(), 4.25, [0.5]).y[0, -1], 0.75, atol=1e-6)


WINDOW = np.array([40, 40.01])
STEP = interpolate.interp1d([0, *WINDOW, 101], [0, 1, 0, 0], kind="zero")
BOX = stats.uniform(40, 0.01)
# Each is 1 in the window and 0 elsewhere, so only a switch on the tape can find it.
PULSES = [
    lambda t: float(40 <= t < 40.01),
    lambda t: np.heaviside(t - 40, 0) - np.heaviside(t - 40.01, 0),
    lambda t: (np.sign(t - 40) - math.copysign(1, t - 40.01)) / 2,
    lambda t: [0, 1, 0][np.searchsorted(WINDOW, t)],
    lambda t: np.array([0, 1, 0])[np.digitize(t, WINDOW)],
    lambda t: np.array([0, 1, 0])[np.sum(t > WINDOW)],
    lambda t: {1: 1}.get(WINDOW.searchsorted(t), 0),
    lambda t: np.count_nonzero(t > WINDOW) == 1,
    lambda t: len(WINDOW[t > WINDOW]) % 2,
    lambda t: np.argsort(np.append(WINDOW, t))[1] == 2,
    lambda t: np.argmin([abs(t - 40.005), 0.005]) == 0,
    lambda t: min([(abs(t - 40.005), 1), (0.005, 0)])[1],
    lambda t: np.isclose(t, 40.005, rtol=0, atol=0.005),
    lambda t: math.isclose(t, 40.005, abs_tol=0.005),
    lambda t: int(t / 100 + 0.6) - math.floor(t / 100 + 0.5999),
    lambda t: np.array([0.005 - abs(t - 40.005)]).clip(0).astype(bool)[0],
    lambda t: np.any((t > WINDOW[:1]) & (t < WINDOW[1:])),
    lambda t: np.angle((t - 40) * (t - 40.01) + 0j) / np.pi,
    lambda t: np.interp(t, np.repeat(WINDOW, 2), [0, 1, 1, 0]),
    lambda t: (signal.square((t - 40) * np.pi / 100, 0.01 / 200) + 1) / 2,
    lambda t: STEP(t),
    lambda t: BOX.pdf(t) / 100,
]


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("through_state", [False, True])
def test_no_switch_is_missed(pulse, through_state):
    result = solve(lambda t, y: [1, pulse(y[0] if through_state else t)], 100, [0, 0])
    assert_allclose(result.y[1, -1], 0.01, rtol=1e-6)


def test_long_arrays_take_no_python_loop():
    def lorenz_96(t, x):
        d = np.zeros(len(x))
        d[:] = (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - np.clip(x, -9, 9) + 8
        return d + np.cumsum(x)[-1] * x.max() * np.fft.irfft(np.fft.rfft(x))

    def calls(n):
        events = []
        sys.setprofile(lambda *_: events.append(None))
        try:
            record(lorenz_96, 0.0, np.sin(np.arange(n)), 9)
        finally:
            sys.setprofile(None)
        return len(events)

    assert calls(2**14) < 2 * calls(2**9)


def test_tape_past_the_limit_is_refused():
    with pytest.raises(Untraceable, match="its size"):
        record(lambda t, y: np.subtract.outer(y, y).sum(1), 0.0, np.ones(4100), 9)


def test_varying_arguments_are_inputs():
    def fun(t, y, k, shifts, fixed):
        return [k * y[0] if k > 0 else 0, math.exp(shifts[1]) * fixed]

    tape = record(fun, 0.0, np.ones(2), 9, args=(2.0, [0.0, 1.0], 3.0), varying=(0, 1))
    program = Program(tape.graph, 9, [5.0, 0.0, 2.0])
    assert program.fits(0, np.ones(2))
    assert_allclose(program.outputs(0, np.ones(2)), [5, 3 * math.exp(2)])
    assert not Program(tape.graph, 9, [-5.0, 0.0, 2.0]).fits(0, np.ones(2))
