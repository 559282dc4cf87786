"""A search of a long table sees every entry, and records only those beside the answer."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace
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
