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
