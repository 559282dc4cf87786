"""Random rows of balls against exact arithmetic, and random models in another shape."""

import warnings
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_models import Dice, source_of

import bplint

END = Fraction(437, 100)  # at which no balls meet


def passed_through(x, v, width):
    """Equal balls only trade their paths. Without their widths they are points that cross."""
    paths = sorted((x[i] - i * width + END * v[i], v[i]) for i in range(len(x)))
    places = [place + k * width for k, (place, _) in enumerate(paths)]
    return np.array([places, [speed for _, speed in paths]], float)


def contacts(n, width, as_one):
    def swap(i):
        def action(t, y):
            y[1, [i, i + 1]] = y[1, [i + 1, i]]
            return y

        return action

    def swap_all(t, y):
        while (closing := (gaps(t, y) < 1e-9) & (np.diff(y[1]) < 0)).any():
            swap(closing.argmax())(t, y)
        return y

    def gaps(t, y):
        return np.diff(y[0]) - width

    each = [(lambda t, y, i=i: y[0, i + 1] - y[0, i] - width, swap(i)) for i in range(n - 1)]
    jumps = [(gaps, swap_all)] if as_one else each
    for condition, _ in jumps:
        condition.direction = -1
    return jumps


@pytest.mark.parametrize("seed", range(60))
def test_a_row_of_balls(seed):
    dice = Dice(seed)
    n, width = dice.whole(3, 7), Fraction(dice.pick([0, 1, 3, 10]), 10)
    gaps = [width + Fraction(dice.pick([0, 0, 2, 5, 10]), 10) for _ in range(n - 1)]
    x = [*accumulate(gaps, initial=dice.pick([0, -2, 100]))]
    v = [dice.whole(-2, 2) for _ in range(n)]
    sol = bplint.solve(
        lambda t, y: [y[1], 0 * y[1]], (0, float(END)), np.array([x, v], float),
        dice.pick(["BorelPadeLaplace", "BorelPadeLaplace", "Taylor", "RK45"]),
        jumps=contacts(n, float(width), dice.chance(0.4)), refine=dice.whole(1, 3),
    )  # fmt: skip
    assert sol.success, sol.message
    assert_allclose(sol.y[..., -1], passed_through(x, v, width), atol=1e-9)
    assert np.diff(sol.y[0], axis=0).min() > width - 1e-9


@pytest.mark.parametrize("seed", range(18))
def test_a_model_as_a_column_with_an_array_of_events(seed):
    model = {}
    exec(source_of(seed), model)
    f, span, y0 = model["f"], model["span"], np.array(model["y0"])
    options = {"rtol": 1e-9, "atol": 1e-12}
    with warnings.catch_warnings(action="ignore", category=bplint.TracingWarning):
        plain = bplint.solve(f, span, y0, dense_output=True, **options)
        # A level that a component barely moves about would have roots that are noise.
        levels = 0.37 * plain.y.min(axis=1) + 0.63 * plain.y.max(axis=1)
        levels += np.ptp(plain.y, axis=1) < 1e-4
        each = [lambda t, y, i=i: y[i] - levels[i] for i in range(len(y0))]
        apart = bplint.solve(f, span, y0, events=each, **options)
        sol = bplint.solve(
            lambda t, y: [[rate] for rate in f(t, y[:, 0])], span, y0[:, None], refine=3,
            events=lambda t, y: y[:, 0] - levels, **options,
        )  # fmt: skip
    assert_allclose(sol.y[:, 0], plain.sol(sol.t), atol=1e-5 * abs(plain.y).max())
    for i, times in enumerate(apart.t_events):
        assert_allclose(sol.t_events[0][sol.i_events[0] == i], times, rtol=1e-5)
