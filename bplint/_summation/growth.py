"""The Gevrey order p of a series, from a fit of log |u_k| = p log k! + k log A + b log k + ...

Over a few dozen terms log k! is nearly a combination of the others, so scatter in log |u_k| does
great harm. The fit is therefore made to several smoother sequences, and the surest one is kept.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

Reals = NDArray[np.float64]

#: Three parameters are free, and the scatter needs two more points.
FEWEST = 5
# Points that a fit keeps when it drops the early or the low ones.
_ENOUGH = 9
# The usual sizes of the factors of log k, 1/k and 1/k². Scatter cannot push them far past these.
_USUAL_SIZES = np.array([2.0, 3.0, 10.0])
# Terms this far below the others, in log |u_k|, are no part of their trend.
_GULF = 10.0
# Below this scatter in log |u_k|, the coefficients do not oscillate.
_SMOOTH = 3e-3
# (d, gap): an estimate within `gap` of a multiple of 1/d is taken for it.
_FRACTIONS = ((1, 0.15), (2, 0.08), (3, 0.02), (4, 0.02))


class Fit(NamedTuple):
    uncertainty: float
    order: float
    scatter: float


def estimate(series: NDArray[Any]) -> float:
    """The order of a series with at least `FEWEST` terms after u_0 that are not zero."""
    every = np.flatnonzero(series[1:]) + 1
    k = every[min(np.searchsorted(every, every[-1] / 4), max(every.size - _ENOUGH, 0)) :]
    fits = list(_fits_from_above(k, np.log(abs(series[k]))))
    best = min(fits)
    if fits[0].scatter > _SMOOTH:
        # When the coefficients scatter, a fit gains more from the early terms than it loses by
        # their distance from the asymptotic form.
        best = paired = min(best, *_fits_from_above(every, np.log(abs(series[every]))))
        # A better estimate of the order gives smoother determinants, so the two are iterated.
        for _ in range(6):
            inner, logs = _determinants(series, k[0], paired.order)
            if inner.size < _ENOUGH:
                return best.order
            paired = _fit(inner, logs)[0]
        best = min(best, paired)
    return best.order


def for_summing(order: float) -> float:
    """The simple fraction that an estimate stands for, if any, and at least 0."""
    for denominator, gap in _FRACTIONS:
        fraction = round(order * denominator) / denominator
        if abs(order - fraction) <= gap:
            return max(fraction, 0.0)
    return max(order, 0.0)


def _fit(k: NDArray[np.intp], logs: Reals) -> tuple[Fit, Reals]:
    """A ridge regression, and how far each point lies above the plain A^k (k!)^p."""
    x = k + 1.0
    columns = np.column_stack([gammaln(x), x, np.ones_like(x), np.log(x), 1 / x, 1 / x**2])

    plain = columns[:, :3]
    heights = logs - plain @ np.linalg.lstsq(plain, logs)[0]
    # Start from the scatter about the plain fit, and lower it until the fit made with that
    # scatter is consistent with it.
    scatter = float(np.linalg.norm(heights)) / math.sqrt(k.size - 3)
    targets = np.append(logs, np.zeros(3))
    for _ in range(20):
        penalties = np.hstack([np.zeros((3, 3)), np.diag(scatter / _USUAL_SIZES)])
        matrix = np.vstack([columns, penalties])
        inverse = np.linalg.pinv(matrix)
        solution, before = inverse @ targets, scatter
        scatter = float(np.linalg.norm(matrix @ solution - targets)) / math.sqrt(k.size - 3)
        if scatter >= 0.9 * before:
            break
    return Fit(scatter * float(np.linalg.norm(inverse[0])), float(solution[0]), scatter), heights


def _fits_from_above(k: NDArray[np.intp], logs: Reals) -> Iterator[Fit]:
    """Fits to ever fewer of the largest terms: the small ones may be zeros but for rounding."""
    while True:
        fit, heights = _fit(k, logs)
        yield fit
        gulf = np.ptp(heights) > _GULF
        keep = heights > (heights.min() + gulf * heights.max()) / 2
        if keep.all() or keep.sum() < (FEWEST - 1 if gulf else _ENOUGH):
            return
        k, logs = k[keep], logs[keep]


def _determinants(series: NDArray[Any], first: int, order: float) -> tuple[NDArray[np.intp], Reals]:
    """k and log(k!^p √|v_k² - v_(k-1) v_(k+1)|), for v_k = u_k / k!^p.

    A pair of singularities gives v_k a factor cos(kθ + φ), of which this leaves only sin θ.
    """
    k = np.arange(max(first, 2), series.size - 1)
    with np.errstate(all="ignore"):
        logs = np.log(series.astype(complex))
        square = 2 * logs[k].real, 2 * logs[k].imag
        around = logs[k - 1] + logs[k + 1]
        product = around.real - order * np.log1p(1 / k), around.imag
        largest = np.maximum(square[0], product[0])
        one, other = (np.exp(size - largest + 1j * angle) for size, angle in (square, product))
        result = (largest + np.log(abs(one - other))) / 2
    return k[np.isfinite(result)], result[np.isfinite(result)]
