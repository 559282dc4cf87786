"""Nodes and weights of the Gauss-Laguerre rules."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import eval_laguerre

from ._kernel.summation.laplace import NODE_LIMIT, GaussLaguerre


def nodes_and_weights(n: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The roots of the Laguerre polynomial L_n, rising, and their weights.

    `scipy.special.roots_laguerre` takes longer than a short solve, and its weights are ten times
    less accurate.
    """
    # Tricomi's estimate: x = ν cos²(θ/2), where θ - sin θ is evenly spaced.
    nu = 4.0 * n + 2
    spaced = np.arange(4.0 * n - 1, 0, -4) * (np.pi / nu)
    theta = (6 * spaced) ** (1 / 3)
    for _ in range(3):
        theta -= (theta - np.sin(theta) - spaced) / (1 - np.cos(theta))
    x = nu * np.cos(theta / 2) ** 2
    # Halley's method, with the second derivative from Laguerre's equation.
    for _ in range(4):
        value = eval_laguerre(n, x)
        scaled_slope = n * (value - eval_laguerre(n - 1, x))
        ratio = value / scaled_slope
        shift = ratio / (1 - 0.5 * ratio * (x - 1 - n * x * ratio))
        x -= x * shift
    # The last shift is at rounding level. Dividing twice avoids an overflow at the far nodes.
    with np.errstate(under="ignore"):
        return x, x / scaled_slope / scaled_slope


@lru_cache(maxsize=16)
def gauss_laguerre(n_nodes: int) -> GaussLaguerre:
    """The rule with this many nodes, from 1 to `NODE_LIMIT`."""
    if not 1 <= n_nodes <= NODE_LIMIT:
        raise ValueError(f"A rule has from 1 to {NODE_LIMIT} nodes, not {n_nodes!r}.")
    return GaussLaguerre(*nodes_and_weights(n_nodes))
