"""Interval arithmetic on the tape, against closed forms and samples of the real function."""

import math

import numpy as np
import pytest
from scipy.special import erf, erfc

from bplint._kernel.series.program import Program
from bplint._kernel.step.intervals import enclose_rates
from bplint._tracing.record import Approach, record

INF = math.inf


def program_of(fun, t, y):
    return Program(record(fun, t, np.array(y, float), 9, Approach.PROXIES).graph, 9)


def enclose(g, *sides, at=None):
    """(low, high, doubt) of g(*y), with each y[i] in sides[i]. It is traced `at` one point."""
    low, high = np.array(sides, float).T
    point = low + 0.7 * (high - low) if at is None else at
    program = program_of(lambda t, y: [g(*y)] * len(sides), 0.0, point)
    return enclose_rates(program, [0, *low], [0, *high])[0]


@pytest.mark.parametrize(
    "g",
    [
        np.exp, np.expm1, np.sinh, np.cosh, np.tanh, np.log, np.log1p, np.sin, np.cos, np.tan,
        np.arcsin, np.arccos, np.arctan, np.arcsinh, np.arctanh, np.sqrt, np.cbrt, erf, erfc,
    ],
    ids=lambda g: g.__name__,
)  # fmt: skip
def test_a_monotonic_function_has_its_bounds_at_the_ends(g):
    assert enclose(g, (0.2, 0.9))[:2] == pytest.approx(sorted([g(0.2), g(0.9)]), rel=1e-14)


RANGES = {
    "sine over a maximum": (np.sin, [(1, 3)], (math.sin(3), 1)),
    "sine over a minimum": (np.sin, [(-2, 0.5)], (-1, math.sin(0.5))),
    "sine over both": (np.sin, [(1, 5)], (-1, 1)),
    "cosine over a maximum": (np.cos, [(-7, -6)], (math.cos(7), 1)),
    "cosine over a minimum": (np.cos, [(2, 4)], (-1, math.cos(2))),
    "tangent over a pole": (np.tan, [(1, 2)], (-INF, INF)),
    "cosh over zero": (np.cosh, [(-1, 2)], (1, math.cosh(2))),
    "square over zero": (lambda x: x * x, [(-3, 2)], (0, 9)),
    "real power": (lambda x: x**-1.5, [(1, 4)], (1 / 8, 1)),
    "root beyond its domain": (np.sqrt, [(-1, 4)], (0, 2)),
    "logarithm beyond its domain": (np.log, [(-1, 4)], (-INF, math.log(4))),
    "arcsine beyond its domain": (np.arcsin, [(-2, 2)], (-math.pi / 2, math.pi / 2)),
    "reciprocal over zero": (lambda x: 1 / x, [(-1, 2)], (-INF, INF)),
    "reciprocal from zero": (lambda x: 1 / x, [(0, 2)], (0.5, INF)),
    "reciprocal up to zero": (lambda x: 1 / x, [(-2, 0)], (-INF, -0.5)),
    "difference": (lambda x, y: x - 2 * y, [(1, 2), (-1, 3)], (-5, 4)),
    "product": (lambda x, y: x * y, [(-2, 3), (-5, 4)], (-15, 12)),
    "quotient": (lambda x, y: x / y, [(-2, 3), (2, 4)], (-1, 1.5)),
    "saturating rate": (lambda x, k: x / (x + k), [(1, 99), (1, 3)], (0.25, 0.99)),
    "angle": (np.arctan2, [(1, 2), (-1, 1)], (math.pi / 4, 3 * math.pi / 4)),
    "underflow times overflow": (
        lambda x, y: np.exp(x) * np.exp(y), [(-900, -800), (0, 800)], (0, 0),
    ),
}  # fmt: skip


@pytest.mark.parametrize(("g", "sides", "expected"), RANGES.values(), ids=RANGES)
def test_a_range_in_closed_form(g, sides, expected):
    assert enclose(g, *sides)[:2] == pytest.approx(expected, rel=1e-14)


def test_a_switch_keeps_the_branch_that_was_decided():
    def ramp(x):
        return np.where(x > 0, 2 * x, -x)

    assert list(enclose(ramp, (-1, 3), at=[1])[:2]) == [-2, 6]
    assert list(enclose(ramp, (-1, 3), at=[-1])[:2]) == [-3, 1]


@pytest.mark.parametrize("seed", range(10))
def test_the_bounds_contain_every_sample(seed):
    def fun(t, y):
        a, b, c = y
        return [
            np.sin(3 * t + a) * b - c**3 / (1 + a * a),
            np.exp(-((a - t) ** 2)) + np.sqrt(1 + b * b) * np.cos(a * c),
            np.tanh(a * b - c) - np.log(2 + np.cosh(b)) * np.arctan(c - t),
        ]

    rng = np.random.default_rng(seed)
    middle, radius = rng.normal(size=4), 10 ** rng.uniform(-3, 0.5, 4)
    program = program_of(fun, middle[0], middle[1:])
    low, high, doubt = enclose_rates(program, middle - radius, middle + radius).T
    t, *y = (middle + radius * rng.uniform(-1.3, 1.3, (500, 4)).clip(-1, 1)).T
    samples = np.transpose(fun(t, y))
    assert ((low - 1e-12 <= samples) & (samples <= high + 1e-12)).all()
    assert ((doubt >= 0) & (doubt <= high - low)).all()


def test_only_a_pulse_that_samples_could_miss_is_in_doubt():
    def doubt(start, end):
        program = program_of(lambda t, y: y + 3 * np.exp(-((t - 50) ** 2)), start, [0])
        return enclose_rates(program, [start, 0], [end, 100])[0, 2]

    assert doubt(0, 100) == pytest.approx(3)
    assert doubt(0, 45) == pytest.approx(3 * math.exp(-25), rel=1e-12, abs=0)
    assert doubt(49, 51) == 0


def test_a_denominator_is_in_doubt_near_zero_but_not_across_it():
    assert enclose(lambda x: 1 / x, (1, 10))[2] == 0
    assert enclose(lambda x: 1 / x, (0.01, 10))[2] == pytest.approx(99.9)
    assert enclose(lambda x: 1 / x, (-1, 10))[2] == 0


@pytest.mark.parametrize(
    ("low", "high"), [([0], [1, 1]), ([0, 0], [1, 1, 1]), ([0, 2], [1, 1]), ([0, np.nan], [1, 1])]
)
def test_a_wrong_box_is_refused(low, high):
    with pytest.raises(ValueError, match=r"\w"):
        enclose_rates(program_of(lambda t, y: -y, 0.0, [1]), low, high)
