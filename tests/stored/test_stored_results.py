"""Pickles that commit 353bfed wrote, in format 1. They hold y = (sin t, cos t) on [0, 1]."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import bplint

STORED = pickle.loads(Path(__file__).with_name("every_solver_v1.pickle").read_bytes())
TIMES = np.linspace(0, 1, 7)
EXACT = np.array([np.sin(TIMES), np.cos(TIMES)])


@pytest.mark.parametrize("name", STORED["results"])
def test_a_result_gives_what_it_gave(name):
    result, values = STORED["results"][name]
    assert result.success
    np.testing.assert_allclose(result.sol(TIMES), values, rtol=0, atol=1e-14)
    np.testing.assert_allclose(result.sol(TIMES), EXACT, atol=1e-3)
    np.testing.assert_allclose(result.sol(result.t), result.y, rtol=0, atol=1e-14)
    again = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(again.sol(TIMES), result.sol(TIMES))


def test_an_ensemble():
    np.testing.assert_allclose(STORED["ensemble"].y, [EXACT, 2 * EXACT], atol=1e-5)


def test_the_public_classes_and_functions():
    for name, stored in STORED["classes"].items():
        assert stored is getattr(bplint, name)
