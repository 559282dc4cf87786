"""Accuracy, end values and pickles of the dense outputs."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.integrate import solve_ivp

from bplint import BDF4, ETDRK4, GAU, RKF45

# Each file in `pickles` holds the last two interpolants that `solve` gave, in format 1.
CASES = {
    "rkf45": (RKF45, 2, {}),
    "gau": (GAU, 2, {}),
    "bdf4": (BDF4, 2, {}),
    "etdrk4_diagonal": (ETDRK4, 2, {"linear": -1}),
    "etdrk4_dense": (ETDRK4, 2, {"linear": [[-1, 0.5], [0, -1]]}),
    "etdrk4_sparse": (ETDRK4, 101, {"linear": -0.1 * sparse.eye_array(101, k=1)}),
}
every_case = pytest.mark.parametrize("name", CASES)


def solve(name, span=(0, 0.25), rtol=1e-5):
    method, n, options = CASES[name]
    y0 = np.full(n, 1 / (1 + span[0]))
    return solve_ivp(
        lambda t, y: -y * y, span, y0, method, dense_output=True, rtol=rtol, atol=0, **options
    )


@every_case
@pytest.mark.parametrize("span", [(0, 2), (2, 0)])
def test_as_accurate_as_the_steps_and_exact_at_their_ends(name, span):
    result = solve(name, span, rtol=1e-7)
    at_steps = np.abs(result.y * (1 + result.t) - 1).max()
    t = np.linspace(*span, 101)
    assert np.abs(result.sol(t) * (1 + t) - 1).max() < at_steps + 3e-7
    for i, piece in enumerate(result.sol.interpolants):
        assert_array_equal(piece(result.t[i : i + 2]), result.y[:, i : i + 2])


@every_case
def test_shapes_and_extrapolation(name):
    result = solve(name)
    piece, n = result.sol.interpolants[-1], len(result.y)
    assert piece(0).shape == (n,)
    assert piece([]).shape == (n, 0)
    assert piece([-1e300, 1, 1e300]).shape == (n, 3)
    assert_allclose(piece(0.251), 1 / 1.251, rtol=1e-4)


@every_case
def test_pickle_round_trip(name):
    solution = solve(name).sol
    t = np.linspace(0, 0.25, 7)
    assert_array_equal(pickle.loads(pickle.dumps(solution))(t), solution(t))


@every_case
def test_format_1_still_loads(name):
    pieces = pickle.loads((Path(__file__).parent / "pickles" / f"{name}_v1.pickle").read_bytes())
    assert pieces
    for piece in pieces:
        t = np.linspace(piece.t_min, piece.t_max, 5)
        assert_allclose(piece(t) * (1 + t), 1, rtol=1e-4)


@every_case
def test_a_newer_format_is_refused(name):
    piece = solve(name).sol.interpolants[0]
    with pytest.raises(ValueError, match=r"format 2.*Upgrade"):
        piece.__setstate__(piece.__getstate__() | {"version": 2})


@pytest.mark.parametrize("method", [RKF45, GAU, BDF4, ETDRK4])
def test_a_parabola_extrapolates_far(method):
    result = solve_ivp(
        lambda t, y: [y[1], -2], (0, 1e-4), [0, 0.01], method, max_step=5e-6, dense_output=True
    )
    assert_allclose(result.sol(0.005), [2.5e-5, 0], atol=1e-7)
