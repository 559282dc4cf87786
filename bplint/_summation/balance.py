"""A unit for the variable of a power series, in which its coefficients are of similar size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

STEEP = 3  # bits for each term; slower decay is left alone, as in the unit disc it hides nothing


def unit_exponent(series: NDArray[Any]) -> int:
    """The e for which to replace z by 2^e z.

    Decay is undone only if it goes on to the end. A tail that levels off is noise, which must stay
    small.
    """
    (powers,) = np.nonzero(series)
    if len(powers) < 2:
        return 0
    bits = np.log2(abs(series[powers]))
    half = (len(powers) + 1) // 2
    # The least slope of a line from the first half that passes over a term of the second.
    slopes = ((bits[half:, None] - bits[:half]) / (powers[half:, None] - powers[:half])).min(axis=1)
    if slopes.max() > 0:
        return -int(slopes.max())
    # The largest term from each on, which passes over those that are zero but for rounding.
    envelope = np.maximum.accumulate(bits[::-1])[::-1]
    (peaks,) = np.nonzero(bits == envelope)
    middle = peaks[(len(peaks) - 1) // 2]
    if len(peaks) < 3 or 2 * (powers[-1] - powers[peaks[0]]) < len(series) - 1:
        return 0
    early = (bits[peaks[0]] - bits[middle]) / (powers[middle] - powers[peaks[0]])
    late = (bits[middle] - bits[-1]) / (powers[-1] - powers[middle])
    is_steady = min(early, late) >= STEEP and late >= early / 2
    return int(-slopes.max()) if is_steady else 0


def rescaled(series: NDArray[Any], exponent: int) -> NDArray[Any]:
    """The coefficients in the variable z / 2^exponent, without rounding."""
    shifts = exponent * np.arange(len(series))
    with np.errstate(all="ignore"):
        return np.ldexp(series.real, shifts) + 1j * np.ldexp(series.imag, shifts)
