"""Guards against 0/0 end no step, and what only looks like one keeps its switches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import spence

import bplint

STARTS = -np.linspace(0.25, 1.5, 16)
TIGHT = {"rtol": 1e-9, "atol": 1e-11}


def quotient(x):
    return x / (np.exp(x) - 1)


def by_mask(x):
    result, far = np.ones_like(x), abs(x) > 1e-6
    result[far] = quotient(x[far])
    return result


def if_any(x):
    near = abs(x) < 1e-6
    return np.where(near, 1, quotient(x)) if near.any() else quotient(x)


GUARDS = {
    "band": lambda x: np.where(abs(x / 10) < 1e-7, 1 - x / 2, quotient(x)),
    "equal": lambda x: np.where(x == 0, 1, quotient(x)),
    "isclose": lambda x: np.where(np.isclose(x, 0), 1, quotient(x)),
    "nudge": lambda x: quotient(np.where(abs(x) < 1e-6, 1e-6, x)),
    "denominator": lambda x: np.where(abs(np.exp(x) - 1) < 1e-7, 1, quotient(x)),
    "if": lambda x: np.array([1.0 if abs(u) < 1e-6 else quotient(u) for u in x]),
    "mask": by_mask,
    "any": if_any,
}


def integrals(rate, starts=STARTS, **options):
    """Each x moves on by 2, and the rate is integrated along it."""
    n = len(starts)

    def fun(t, y):
        return np.concatenate([np.ones(n), rate(y[:n])])

    result = bplint.solve(fun, (0, 2), np.r_[starts, np.zeros(n)], **TIGHT, **options)
    assert result.success
    return result.y[n:, -1], result


def exact(starts=STARTS):
    return spence(np.exp(-starts - 2)) - spence(np.exp(-starts))


@pytest.mark.parametrize("guard", GUARDS)
def test_a_guard_ends_no_step(guard):
    found, result = integrals(GUARDS[guard])
    assert_allclose(found, exact(), rtol=1e-8)
    assert result.stats.switches == 0


@pytest.mark.parametrize("guard", GUARDS)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_start_within_a_band_leaves_it(guard):
    starts = np.r_[0, 1e-8, STARTS]
    assert_allclose(integrals(GUARDS[guard], starts)[0], exact(starts), rtol=1e-7)


def test_derivatives_pass_through_a_guard():
    _, result = integrals(GUARDS["band"], sensitivity="y0")
    slopes = np.diag(result.dy_dy0[len(STARTS) :, -1])
    assert_allclose(slopes, quotient(STARTS + 2) - quotient(STARTS), rtol=1e-6)


def test_a_pulse_in_the_band_is_found():
    found, _ = integrals(lambda x: np.where(abs(x) < 1e-6, 1 + 1e5, quotient(x)))
    assert_allclose(found, exact() + 0.2, rtol=1e-7)


def test_a_quotient_that_jumps_keeps_its_switches():
    found, result = integrals(lambda x: np.where(abs(x) < 1e-6, 0, x / abs(x)))
    assert_allclose(found, 2 + 2 * STARTS, atol=1e-8)
    assert result.stats.switches >= len(STARTS)
