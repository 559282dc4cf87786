"""SciPy's tableaux of RK23, RK45 and DOP853, in one form."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray
from scipy.integrate import DOP853, RK23, RK45


class Pair(NamedTuple):
    """The end of the step is a stage too. Those after it serve only the dense output."""

    name: str
    stability: float  # the length of the negative real axis on which it is stable
    nodes: NDArray[np.float64]
    weights: NDArray[np.float64]
    errors: NDArray[np.float64]
    rough_errors: NDArray[np.float64]  # of the third-order estimate that DOP853 blends in
    powers: NDArray[np.float64]  # the weights of the stages, a row for each power from the first


@cache
def pair_of_order(order: int) -> Pair:
    if order in (3, 5):
        pair, stability = (RK23, 2.5) if order == 3 else (RK45, 3.3)
        weights = np.zeros((pair.n_stages + 1,) * 2)
        weights[:-1, : pair.A.shape[1]], weights[-1, :-1] = pair.A, pair.B
        nodes = np.append(pair.C, 1)
        return Pair(pair.__name__, stability, nodes, weights, pair.E, 0 * pair.E, pair.P.T)
    if order != 8:
        raise ValueError(f"There is no pair of order {order}.")
    weights = np.zeros((16, 16))
    weights[:12, :12], weights[12, :12], weights[13:] = DOP853.A, DOP853.B, DOP853.A_EXTRA
    change, first, last = weights[12], np.eye(16)[0], np.eye(16)[12]
    # The dense output is s (F_0 + (1 - s) (F_1 + s (F_2 + (1 - s) (F_3 + ...)))).
    powers = np.zeros((8, 16))
    factor: NDArray[np.floating] = np.ones(1)
    for k, term in enumerate([change, first - change, 2 * change - first - last, *DOP853.D]):
        factor = polynomial.polymul(factor, [1, -1] if k % 2 else [0, 1])
        powers[: k + 2] += np.outer(factor, term)
    nodes = np.concatenate([DOP853.C, [1], DOP853.C_EXTRA])
    return Pair("DOP853", 6.3, nodes, weights, DOP853.E5, DOP853.E3, powers[1:])
