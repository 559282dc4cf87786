"""NaN and infinity that `fun` itself discards are followed exactly, and cost no steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bplint

NODES = 3.0 * np.arange(1, 201)
KEPT = NODES < 300


def by_mask(terms):
    terms[~np.isfinite(terms)] = 0
    return terms.sum()


DISCARDS = {
    "nansum": np.nansum,
    "nan_to_num": lambda terms: np.nan_to_num(terms).sum(),
    "where": lambda terms: np.where(np.isnan(terms), 0, terms).sum(),
    "mask": by_mask,
    "comparison": lambda terms: np.where(terms > 0, terms, 0).sum(),
    "equal to itself": lambda terms: terms[terms == terms].sum(),
    "fmax": lambda terms: np.fmax(terms, 0).sum(),
}


@pytest.mark.parametrize("discard", DISCARDS)
def test_weights_that_are_nan_cost_no_steps(discard):
    def solve(rest):
        weights = np.where(KEPT, NODES, rest)

        def fun(t, y):
            return [1, DISCARDS[discard](weights * np.exp(-NODES * y[0]))]

        return bplint.solve(fun, (0, 1), [0, 0], rtol=1e-9, atol=1e-9)

    result = solve(np.nan)
    assert_allclose(result.y[1, -1], -np.expm1(-NODES[KEPT]).sum(), rtol=1e-8)
    assert result.stats.steps <= solve(0).stats.steps + 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("discard", DISCARDS)
def test_terms_that_overflow_and_return_are_located(discard):
    """Each quotient is 1, until its parts overflow."""
    rates, limit = np.array([400.0, 500, 800]), np.log(np.finfo(float).max)

    def fun(t, y):
        large = np.exp(rates * y[0])
        return [2 - t, DISCARDS[discard](large / (large + 0))]

    result = bplint.solve(fun, (0, 4), [0, 0], rtol=1e-9, atol=1e-9)
    assert_allclose(result.y[1, -1], np.sum(4 - 2 * np.sqrt(4 - 2 * limit / rates)), rtol=1e-8)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_narrow_window_of_values_is_found():
    def fun(t, y):
        return [np.nansum(1e6 * np.sqrt(1e-6 - (t - 3.3) ** 2))]

    result = bplint.solve(fun, (0, 6), [0], rtol=1e-8, atol=1e-10)
    assert_allclose(result.y[0, -1], np.pi / 2, rtol=1e-6)
