"""Where steps must end so that they pass over none of the mass of an opaque density."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = Callable[[Array], Any]

QUANTILES = np.array([0, 1e-9, 1e-6, 0.02, 0.5, 0.98, 1 - 1e-6, 1 - 1e-9, 1])
UNSEEN = 1e-5  # the mass that the samples of one interval may miss
MISSING = 2e-3  # of the whole: beyond this, the quantiles do not describe the density
MOST = 20_000  # landmarks
HALVINGS = 60  # after which an interval has no digits left
# Lobatto's rule samples the ends too, so it notices the edge of a bin anywhere in an interval.
_NODES = 0.5 + np.array([-0.5, -np.sqrt(3 / 28), 0, np.sqrt(3 / 28), 0.5]) * (1 - 1e-9)
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


def landmarks(pdf: Function, cdf: Function, quantile: Function) -> Array:
    """Sorted points, between any two of which a few samples of the density show its mass.

    Intervals between quantiles are halved until a quadrature agrees with `cdf`. The functions may
    stand for an array of distributions. Raises ValueError if the mass cannot be found.
    """
    shape = np.shape(pdf(np.zeros(())))

    def at(function: Function, x: Array) -> Array:
        """With the distributions along a last axis."""
        return np.reshape(function(x.reshape(-1, *[1] * len(shape))), (*x.shape, -1))

    marks = np.unique(at(quantile, QUANTILES))
    marks = marks[np.isfinite(marks)]
    below = at(cdf, marks)
    ends, shares = np.stack([marks[:-1], marks[1:]]), np.stack([below[:-1], below[1:]])
    found = np.zeros(below.shape[1])
    for _ in range(HALVINGS):
        widths, masses = ends[1] - ends[0], shares[1] - shares[0]
        samples = np.nan_to_num(at(pdf, ends[0] + _NODES[:, None] * widths), posinf=0)
        seen = np.tensordot(_WEIGHTS, samples, 1) * widths[:, None]
        is_rough = (abs(seen - masses) > UNSEEN).any(axis=1)
        found += seen[~is_rough].sum(axis=0)
        ends, shares = ends[:, is_rough], shares[:, is_rough]
        if not is_rough.any() or len(marks) > MOST:
            break
        middles = ends.mean(axis=0)
        marks, below = np.append(marks, middles), at(cdf, middles)
        ends = np.hstack([[ends[0], middles], [middles, ends[1]]])
        shares = np.hstack([[shares[0], below], [below, shares[1]]])
    if len(marks) > MOST or not (abs(found - 1) < MISSING).all():
        raise ValueError("The mass of this density cannot be found.")
    return np.unique(marks)
