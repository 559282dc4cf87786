"""Parameters by name, and ensembles over containers."""

import math
from argparse import Namespace
from collections import OrderedDict, UserDict, namedtuple
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType, SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult

import bplint

TIGHT = {"rtol": 1e-9, "atol": 1e-11}
# Of y(2), where y' = -CL / V y and y(0) = 1, by V = 4 and by CL = 2.
SLOPES = np.array([0.25, -0.5]) / np.e
Pair = namedtuple("Pair", "CL V")


@dataclass(frozen=True)
class Frozen:
    CL: float
    V: float
    label: str = "first"


@dataclass(slots=True)
class Slotted:
    CL: float
    V: float


class WithMethod(NamedTuple):
    CL: float
    V: float

    def rate(self):
        return math.exp(math.log(self.CL)) / self.V


class Model:
    V = 4.0

    def __init__(self, CL, V):
        self.CL, self.itself = CL, self

    @cached_property
    def ratio(self):
        return self.CL / self.V

    def rate(self):
        return math.exp(math.log(self.ratio))


class Bunch(dict):
    def __init__(self, **items):
        super().__init__(items)
        self.__dict__ = self


def series(**items):
    return pytest.importorskip("pandas").Series(items)


def lmfits(CL, V):
    return pytest.importorskip("lmfit").create_params(CL={"value": CL, "max": CL}, V=V)


def by_key(t, y, p):
    return -p["CL"] / p["V"] * y


def by_field(t, y, p):
    return -p.CL / p.V * y


def by_method(t, y, p):
    return -p.rate() * y


CONTAINERS = [
    (dict, by_key),
    (OrderedDict, by_key),
    (UserDict, by_key),
    (lambda **items: MappingProxyType(items), by_key),
    (OptimizeResult, by_field),
    (Bunch, by_field),
    (Pair, by_field),
    (Frozen, by_field),
    (Slotted, by_field),
    (SimpleNamespace, by_field),
    (Namespace, by_field),
    (WithMethod, by_method),
    (Model, by_method),
    (series, by_key),
    (series, by_field),
    (lmfits, by_key),
    (lmfits, lambda t, y, p: -y * p["CL"].value / p["V"]),
    (lmfits, lambda t, y, p: by_key(t, y, p.valuesdict())),
]


@pytest.mark.parametrize(("kind", "fun"), CONTAINERS)
def test_names_within_containers(kind, fun):
    p = kind(CL=2.0, V=4.0)
    sol = bplint.solve(fun, (0, 2), [1], args=(p,), sensitivity=["V", "CL"], **TIGHT)
    assert_allclose(sol.dy_dargs[0, -1], SLOPES, 1e-7)
    assert sol.dy_dy0 is None
    assert_allclose(fun(0, np.ones(1), p), -0.5)


@pytest.mark.parametrize(("kind", "fun"), CONTAINERS)
def test_names_in_a_sampled_function(kind, fun):
    def sampled(t, y, p):
        return fun(t, np.frombuffer(y.tobytes()), p)

    with pytest.warns(bplint.TracingWarning):
        sol = bplint.solve(sampled, (0, 2), [1], args=(kind(CL=2, V=4),), sensitivity=["V", "CL"])
    assert_allclose(sol.dy_dargs[0, -1], SLOPES, 1e-3)


def test_arguments_arrays_and_qualified_names():
    def fun(t, y, unused, gut, liver, *rest):
        return gut["k"] + 2 * liver["k"][0] + 3 * liver["k"][1] + 4 * rest[0] + 5 * rest[1].sum()

    args = 9.0, {"k": 1}, {"k": [1.0, 1.0]}, 1.0, np.ones(2)
    names = ["rest", "liver.k", "y0", "gut", "unused"]
    sol = bplint.solve(fun, (0, 1), [0], args=args, sensitivity=names)
    assert_allclose(sol.dy_dargs[0, -1], [4, 5, 5, 2, 3, 1, 0])
    assert_allclose(sol.dy_dy0[0, -1], [1])


def test_names_reach_switches_conditions_and_actions():
    dose = (lambda t, y, p: t - p["lag"], lambda t, y, p: y + p["dose"])
    sol = bplint.solve(lambda t, y, p: 1.0 * (t < p["stop"]) - y, (0, 2), [0], jumps=[dose],
                       args=({"dose": 3, "lag": 1.0, "stop": 0.5},),
                       sensitivity=["lag", "dose", "stop"], **TIGHT)  # fmt: skip
    assert_allclose(sol.dy_dargs[0, -1], [3 / np.e, 1 / np.e, np.exp(-1.5)], 1e-7)


@pytest.mark.parametrize(
    ("names", "said"),
    [
        (["clearance"], "names are 'y0', 'a', 'a.CL', 'a.V', 'b', 'b.V'"),
        (["label"], "no real number of that name"),
        (["V"], r"ambiguous. Write one of \['a.V', 'b.V'\]"),
        (["a", "CL"], "'a.CL' twice"),
        ("CL", "list of names"),
        ({"CL"}, "list of names"),
        ([], "list of names"),
    ],
)
def test_bad_names(names, said):
    with pytest.raises(ValueError, match=said):
        bplint.solve(lambda t, y, a, b: -y, (0, 1), [1], args=(Frozen(1, 2), {"V": 1.0}),
                     sensitivity=names)  # fmt: skip


def test_an_lmfit_constraint_is_refused():
    p = pytest.importorskip("lmfit").create_params(CL=2, V={"expr": "2 * CL"})
    with pytest.raises(ValueError, match="Compute it in `fun`"):
        bplint.solve(by_key, (0, 1), [1], args=(p,), sensitivity=["CL"])


def test_an_action_may_not_write_to_a_named_parameter():
    def action(t, y, p):
        p["CL"] = 3.0
        return y

    with pytest.raises(ValueError, match="has written"):
        bplint.solve(by_key, (0, 2), [1], args=({"CL": 2.0, "V": 4.0},), jumps=[(1, action)],
                     sensitivity=["CL"])  # fmt: skip


def test_names_in_an_ensemble():
    args = [(Frozen(2.0, 4.0),), (Frozen(4.0, 8.0),)]
    sol = bplint.solve_ensemble(by_field, (0, 2), [1], args, sensitivity=["V", "CL"], **TIGHT)
    assert_allclose(sol.dy_dargs[:, 0, 0], [SLOPES, SLOPES / 2], 1e-7)


@pytest.mark.parametrize(
    ("kind", "fun"),
    [(dict, by_key), (Frozen, by_field), (Slotted, by_field), (WithMethod, by_method)],
)
def test_an_ensemble_over_records_is_traced_once(kind, fun, monkeypatch):
    traces, record = [], bplint._engine.tapes.record
    monkeypatch.setattr("bplint._engine.tapes.record", lambda *x: traces.append(1) or record(*x))
    rates = np.linspace(1, 3, 40)
    args = [(kind(CL=rate, V=4.0),) for rate in rates.tolist()]
    sol = bplint.solve_ensemble(fun, (0, 2), [1], args, **TIGHT)
    assert_allclose(sol.y[:, 0, 0], np.exp(-rates / 2), 1e-7)
    assert len(traces) <= 2  # the check of the options makes one


@pytest.mark.parametrize("key", ["open", "rate"])
def test_each_member_keeps_its_own_latch(key):
    def fun(t, y, p):
        if 1 < y[0] < 1.5:
            p[key] = type(p[key])(0)
        return [1.0, p["rate"] * p["open"] * (t > 2)]

    starts = [[-9, 0], [0, 0], [-9, 0], [0, 0], [0.5, 0], [2, 0]]
    args = [({"open": True, "rate": 1.0 + i},) for i in range(6)]
    sol = bplint.solve_ensemble(fun, (0, 3), starts, args, **TIGHT)
    assert_allclose(sol.y[:, 1, 0], [1, 0, 3, 0, 0, 6], atol=1e-7)


def test_a_dict_may_stand_for_a_members_arguments():
    args = [{"CL": 2, "V": 4}, {"CL": 4, "V": 4}]
    sol = bplint.solve_ensemble(by_key, (0, 2), [1], args, **TIGHT)
    assert_allclose(sol.y[:, 0, 0], np.exp([-1, -2]), 1e-7)
