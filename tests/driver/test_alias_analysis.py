"""`fun` is traced again after a jump if the action has changed what it reads, and only then."""

import dataclasses
import functools
import math
import os
import types
import weakref
from collections import deque

import numpy as np
import pytest

import bplint
from bplint._driver.aliases import AliasAnalysis

START = -1.0


@dataclasses.dataclass
class Pump:
    start: float = -1.0

    def __call__(self):
        return self.start

    def move(self, t):
        self.start = t


@dataclasses.dataclass(slots=True)
class Slotted:
    start: float = -1.0


def a_global():
    def write(t):
        global START
        START = t

    write(-1.0)
    return lambda: START, write


def a_closure():
    start = -1.0

    def write(t):
        nonlocal start
        start = t

    return lambda: start, write


def a_nested_dict():
    plan = {"pumps": [{"start": -1.0}]}
    return lambda: plan["pumps"][0]["start"], lambda t: plan["pumps"][0].update(start=t)


def a_view():
    base = np.full(4, -1.0)
    left, right = base[:3], base[2:]
    return lambda: left[2], right.fill


def a_method():
    pump = Pump()
    return pump, pump.move


def a_class():
    class Settings:
        start = -1.0

    settings = Settings()
    return lambda: settings.start, functools.partial(setattr, Settings, "start")


def a_slot():
    pump = Slotted()
    return lambda: pump.start, lambda t: setattr(pump, "start", t)


def a_module():
    module = types.ModuleType("plant")
    module.start = -1.0
    return lambda: module.start, lambda t: vars(module).update(start=t)


def a_queue():
    queue = deque([-1.0], maxlen=1)
    return lambda: queue[0], queue.append


def a_function_attribute():
    def read():
        return read.start

    def write(t):
        read.start = t

    write(-1.0)
    return read, write


def a_buffer():
    memory = bytearray(1)
    return lambda: memory[0] - 1.0, lambda t: memory.__setitem__(0, int(t) + 1)


def a_weak_reference():
    pump = Pump()
    link = weakref.ref(pump)

    def write(t):
        link().start = t

    return lambda: pump.start, write


def the_dict_of_an_object():
    pump = Pump()
    fields = vars(pump)
    return lambda: pump.start, lambda t: fields.update(start=t)


def a_default_argument():
    def read(start=-1.0):
        return start

    def write(t):
        read.__defaults__ = (t,)

    return read, write


@pytest.mark.parametrize(
    "make",
    [a_global, a_closure, a_nested_dict, a_view, a_method, a_class, a_slot, a_module, a_queue,
     a_function_attribute, a_buffer, a_weak_reference, the_dict_of_an_object, a_default_argument],
)  # fmt: skip
def test_a_pulse_too_narrow_for_any_check_is_moved(make):
    read, write = make()

    def action(t, y):
        write(t + 3)
        return y

    sol = bplint.solve(
        lambda t, y: [1e3 * (read() < t < read() + 1e-3)], (0, 250), [0],
        jumps=[(range(10, 250, 10), action)],
    )  # fmt: skip
    assert sol.y[0, -1] == pytest.approx(24)


@pytest.mark.parametrize("place", ["math", "numpy", "os", "environment", "file", "NumPy file"])
def test_a_pulse_is_moved_through_a_library(place, monkeypatch, tmp_path):
    path = str(tmp_path / "start.txt")

    def to_file(t):
        with open(path, "w") as file:
            file.write(str(t))

    def from_file():
        with open(path) as file:
            return float(file.read())

    for module in math, np, os:
        monkeypatch.setattr(module, "pulse_start", -1.0, raising=False)
    monkeypatch.setenv("PULSE_START", "-1")
    to_file(-1.0)
    read, write = {
        "math": (lambda: math.pulse_start, lambda t: vars(math).update(pulse_start=t)),
        "numpy": (lambda: np.pulse_start, lambda t: setattr(np, "pulse_start", t)),
        "os": (lambda: os.pulse_start, lambda t: setattr(os, "pulse_start", t)),
        "environment": (
            lambda: float(os.getenv("PULSE_START")),
            lambda t: os.environ.update(PULSE_START=str(t)),
        ),
        "file": (from_file, to_file),
        "NumPy file": (from_file, lambda t: np.savetxt(path, [t])),
    }[place]
    test_a_pulse_too_narrow_for_any_check_is_moved(lambda: (read, write))


def test_members_do_not_inherit_a_stale_tape():
    pump = Pump()

    def action(t, y, dose, plan):
        pump.start, plan[0] = t + 3, plan[0] + dose
        return y

    sol = bplint.solve_ensemble(
        lambda t, y, dose, plan: [1e3 * plan[0] * (pump.start < t < pump.start + 1e-3)],
        (0, 30), [0], [(d, np.array([d])) for d in (1.0, 2.0)], jumps=[([15, 20], action)],
    )  # fmt: skip
    assert sol.y.ravel() == pytest.approx([2 + 3, 4 + 6])


def test_other_writes_cost_no_trace():
    pump, refills, rates = Pump(), [], {"out": 0.5}

    def fun(t, y, rates):
        return pump.start * rates["out"] * y

    def action(t, y, rates):
        refills.append(t)
        y[0] += np.exp(rates["out"])
        return y

    aliases = AliasAnalysis([action], [fun], (rates,))
    aliases.before()
    action(1.0, np.ones(1), rates)
    assert not aliases.changed()
    rates["out"] = 0.25
    assert aliases.changed()
