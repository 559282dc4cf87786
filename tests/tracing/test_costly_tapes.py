"""Where a node for each number would cost too much, and where that is needed all the same."""

import math
from bisect import bisect_left

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import bplint

N = 100
PHASES = np.linspace(-1, 1, N)


def pulls(y):
    """The mean is kept, and the rest decays at the rate 1."""
    gaps = y[None, :N] - y[:N, None]
    return np.arcsinh(np.sinh(gaps)).mean(1)


@pytest.mark.parametrize("driver", [solve_ivp, bplint.solve])
def test_all_pairs_stay_whole(driver):
    options = {"method": bplint.BorelPadeLaplace, "rtol": 1e-6, "atol": 1e-8, "t_eval": [0.7, 2]}
    result = driver(lambda t, y: pulls(y), (0, 2), PHASES, **options)
    assert_allclose(result.y, np.outer(PHASES, np.exp(-result.t)), atol=2e-6)
    assert result.nfev < 10


@pytest.mark.parametrize("options", [{"order": 12}, {"events": lambda t, y: y[0]}])
def test_a_chosen_order_or_an_event_keeps_the_series(options):
    result = bplint.solve(lambda t, y: pulls(y), (0, 2), PHASES, **options)
    assert result.success
    assert result.stats.steps_by_method["BorelPadeLaplace"] == result.stats.steps


@pytest.mark.parametrize("clock", [lambda t, y: t, lambda t, y: y[N]], ids=["time", "state"])
@pytest.mark.parametrize(
    "pulse",
    [
        lambda x: np.exp(-((x / 1e-3) ** 2)) / (1e-3 * math.sqrt(math.pi)),
        lambda x: 500.0 * (abs(x) < 1e-3),
    ],
    ids=["smooth", "square"],
)
def test_a_pulse_beside_all_pairs_is_found(clock, pulse):
    def fun(t, y):
        return np.append(pulls(y), [1, pulse(clock(t, y) - 3.3)])

    result = bplint.solve(fun, (0, 5), np.append(PHASES, [0, 0]), rtol=1e-5)
    assert result.y[-1, -1] == pytest.approx(1, rel=1e-3)


def test_stiff_pairs_go_over_to_the_tape():
    result = bplint.solve(lambda t, y: 1e5 * pulls(y) + 1, (0, 10), PHASES)
    assert_allclose(result.y[:, -1], 10, rtol=1e-3)
    assert result.stats.implicit_steps and result.stats.steps < 300


def test_a_blow_up_among_all_pairs_fails():
    result = bplint.solve(lambda t, y: pulls(y) + y * y, (0, 2), np.ones(N))
    assert not result.success and result.t[-1] == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize("count", [30, 200, 2000])
def test_a_bisected_list_costs_few_calls(count):
    knots = np.linspace(0, 1, count).tolist()

    def fun(t, y):
        i = min(max(bisect_left(knots, y[0]), 1), count - 1)
        return [-1 - (knots[i] + knots[i - 1]) * y[0] + knots[i] * knots[i - 1]]

    # The time to cross a piece, on which the rate is linear.
    ends = np.array(knots)
    end = (np.diff(np.log1p(ends**2)) / (ends[1:] + ends[:-1])).sum()
    result = solve_ivp(fun, (0, end), [1], bplint.BorelPadeLaplace, rtol=1e-6, atol=1e-6)
    assert abs(result.y[0, -1]) < 1e-5 and result.nfev < 80
