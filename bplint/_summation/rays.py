"""The Laplace integral t ∫ P(t ξ^p) exp(-ξ) dξ, for any order p and along any ray.

Gauss-Laguerre rules fail here: ξ^p is not smooth at 0, and a ray may pass close to a pole. In
s = log ξ the integrand is analytic but for its poles, and a ray is a horizontal line. It is moved
to the middle of the strip between the poles above and below it, which leaves the integral as it
is, and cut into Gauss-Legendre panels that shrink towards each pole.
"""

import cmath
import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import NDArray
from scipy.special import gamma

from .._kernel.summation.pade import borel_approximant

Complexes = NDArray[np.complex128]

#: Γ(1 + x) overflows beyond this.
GAMMA_LIMIT = 170

_NODES, _WEIGHTS = legendre.leggauss(16)
# exp(-x) is lost to rounding from here on.
_DECAY = 40
# On a steeper ray exp(-ξ) turns thousands of times before it has decayed.
_STEEPEST = math.pi / 2 - 1e-3
# Rounding splits a multiple pole, but leaves the denominator this small, against its terms,
# between the parts.
_ROUNDING = 1e-12
# Where rounding limits the type, the next lower one misses the series by less than this.
_NEARLY = 1e-7
# Coefficients in double precision place about this many poles along a cut.
_RESOLVED = 10
# The poles that stand for the tip of a branch cut lie within this angle of it, in the Borel plane.
_TIP_ANGLE = 0.5


class Approximant:
    """The Padé approximant P to Σ u_(k+1) z^k / Γ(1 + pk), with a denominator up to `degree`."""

    def __init__(self, series: NDArray[Any], order: float, degree: int) -> None:
        k = np.arange(series.size - 1)
        # The kernel divides by k! itself.
        terms = series[1:] * (gamma(1 + k) / gamma(1 + order * k))
        top: NDArray[Any]
        bottom: NDArray[Any]
        top, bottom = borel_approximant(terms, degree, 0)
        if np.isrealobj(series):
            top, bottom = top.real, bottom.real
        top, bottom = polynomial.polytrim(top), polynomial.polytrim(bottom)
        self.series, self.borel, self.degree = series, terms / gamma(1 + k), degree
        self.order, self.top, self.bottom = order, top, bottom
        self.poles: Complexes = np.empty(0, complex)
        if bottom.size > 1 and np.isfinite(bottom).all():
            unit = abs(bottom[-1]) ** (-1 / (bottom.size - 1))
            self.poles = unit * polynomial.polyroots(bottom * unit ** k[: bottom.size]) + 0j

    def __call__(self, z: Complexes) -> Complexes:
        # Far out, powers of z would overflow where their ratio does not.
        far = abs(z) > abs(self.poles).max(initial=1)
        values, near, inverse = np.empty_like(z), z[~far], 1 / z[far]
        values[~far] = np.polyval(self.top[::-1], near) / np.polyval(self.bottom[::-1], near)
        values[far] = np.polyval(self.top, inverse) / np.polyval(self.bottom, inverse)
        values[far] *= inverse ** (self.bottom.size - self.top.size)
        return values

    def coarser(self) -> "Approximant":
        """The approximant with one degree less above and below, to judge this one by."""
        used, degree = self.top.size + self.bottom.size, self.bottom.size - 1
        if degree > 1 and degree < used - 1 < self.series.size - 1:
            # Some terms added nothing. If that is for rounding, and not because the transform is
            # rational, a lower type nearly fits too, while two terms less would change nothing.
            lower = Approximant(self.series[: used - 2], self.order, min(degree - 1, used - 4))
            defect = np.convolve(lower.bottom, self.borel)[used - 3 : used - 1]
            terms = np.convolve(abs(lower.bottom), abs(self.borel))[used - 3 : used - 1]
            if (abs(defect) <= _NEARLY * terms).all():
                return lower
        return Approximant(self.series[:-2], self.order, min(self.degree - 1, self.series.size - 4))

    def vanishes(self, z: Complexes) -> NDArray[np.bool_]:
        """Whether the denominator is zero at z, to within rounding."""
        terms = polynomial.polyval(abs(z), abs(self.bottom))
        return abs(polynomial.polyval(z, self.bottom)) <= _ROUNDING * terms

    def logarithms(self, t: complex) -> Complexes:
        """Each s = log ξ near the right half-plane at which t ξ^p is a pole, a column a pole."""
        turns = np.arange(-math.ceil(self.order / 2), math.ceil(self.order / 2) + 1)
        return (np.log(self.poles / t) + 2j * math.pi * turns[:, None]) / self.order


class RaySum:
    """The sum of a series less u_0. Given a `neighbour`, it is compared with two of fewer terms.

    That is the approximant of one term less. Where the order is too low for the series, each
    diagonal of the Padé table may settle, but on a value of its own.
    """

    def __init__(self, approximant: Approximant, neighbour: Approximant | None) -> None:
        self.approximant = approximant
        self.rivals = [approximant.coarser(), neighbour] if neighbour else []
        # Poles close in on the tip of a cut like 1/n², so each has about n times its last move
        # still to go. Once rounding has stopped them, the move from a low degree tells instead.
        poles = approximant.poles
        earlier, factor = self.rivals[0] if self.rivals else None, poles.size
        if poles.size > _RESOLVED:
            low = _RESOLVED * 2 // 3
            earlier = Approximant(approximant.series[: 2 * low + 2], approximant.order, low)
            factor = 2
        self.drifts = np.zeros(poles.size)
        if earlier is not None and earlier.poles.size:
            self.drifts = factor * abs(earlier.poles[:, None] / poles - 1).min(axis=0)

    def __call__(self, t: complex, direction: float) -> tuple[complex, float, float]:
        """The integral along `direction`, an estimate of its error, and its ambiguity.

        With poles on the ray it is the mean of the integrals on their two sides, and the
        ambiguity is its distance from either.
        """
        if t == 0:
            return 0j, 0.0, 0.0
        angles = self._rays(t, direction) if self.approximant.order else [direction]
        values, roundings = np.transpose([_along(self.approximant, t, angle) for angle in angles])
        others = [
            np.mean([_along(rival, t, angle)[0] for angle in angles]) for rival in self.rivals
        ]
        mean = values.mean()
        error = roundings.real.max() + np.max(abs(mean - others), initial=0)
        return mean, error, abs(values[0] - mean)

    def _rays(self, t: complex, direction: float) -> list[float]:
        """The best ray that no pole parts from `direction`, or one each side of the poles on it."""
        approximant = self.approximant
        angles = approximant.logarithms(t).imag
        offsets = approximant.order * (angles - direction)  # as seen in the Borel plane
        close = abs(offsets) < _TIP_ANGLE
        on_ray = close & approximant.vanishes(approximant.poles * np.exp(-1j * offsets))
        on_ray &= approximant.vanishes(approximant.poles * np.exp(-0.5j * offsets))
        on_ray |= abs(offsets) < _ROUNDING
        if on_ray.any():
            # A pole that more terms would bring to the ray belongs to a cut along it.
            on_ray |= close & (abs(offsets) < self.drifts)
        low, high = angles[on_ray].min(initial=direction), angles[on_ray].max(initial=direction)
        below = angles[angles < low].max(initial=-math.pi / 2)
        above = angles[angles > high].min(initial=math.pi / 2)
        strips = [(below, low), (high, above)] if on_ray.any() else [(below, above)]
        return [_inside(*strip) for strip in strips]


def _inside(low: float, high: float) -> float:
    """An angle well inside (low, high), and otherwise near 0, where nothing cancels."""
    margin = min((high - low) / 2, 0.4)
    return float(np.clip(np.clip(0, low + margin, high - margin), -_STEEPEST, _STEEPEST))


def _along(approximant: Approximant, t: complex, angle: float) -> tuple[complex, float]:
    """The integral along one ray, and its rounding error."""
    order = approximant.order
    if not order:
        return t * approximant(np.array([t], complex))[0], 0.0
    poles = approximant.logarithms(t).ravel() - 1j * angle
    ends = _panel_ends(poles[np.isfinite(poles)], order * approximant.top.size, angle)
    halves = np.diff(ends)[:, None] / 2
    s = (ends[:-1, None] + halves * (1 + _NODES)).ravel() + 1j * angle
    weights = (halves * _WEIGHTS).ravel() * np.exp(s - np.exp(s))
    terms = weights * approximant(np.exp(cmath.log(t) + order * s))
    return t * terms.sum(), np.abs(t) * abs(terms).sum() * 1e-15


def _panel_ends(poles: Complexes, power: float, angle: float) -> NDArray[np.float64]:
    """In log |ξ|, for poles placed relative to the ray and P growing at most like ξ^power."""
    # For a large t the integral may come from |ξ| near the poles, far below 1.
    start = max(poles.real.min(initial=0), -700) - _DECAY
    reach = (_DECAY + 3 * power) / math.cos(angle)
    # Beyond |ξ| = 8, a panel must not hold more than about one turn of exp(-ξ).
    ends = [np.arange(start, 2, 1.0), np.log(np.arange(8, reach + 8, 8))]
    for pole in poles[abs(poles.imag) < 1]:
        gap = max(abs(pole.imag), _ROUNDING)
        distances = gap * 2.0 ** np.arange(-1, -math.log2(gap))
        ends += [pole.real - distances, pole.real + distances]
    return np.unique(np.clip(np.concatenate(ends), start, ends[1][-1]))
