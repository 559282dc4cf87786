"""Checks of the arguments that `summation`, `stability` and `problems` share."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._options import whole_number


def finite_array(name: str, value: Any) -> NDArray[Any]:
    """Return `value` as an array of finite floats, or of complex numbers if it holds any."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            # Exact coefficients: large integers, fractions, mpmath or SymPy numbers.
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except (TypeError, ValueError, OverflowError):
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise ValueError(
            f"`{name}` must be real or complex numbers within the range of a float, "
            f"not {reprlib.repr(value)}."
        )
    array = array.astype(complex if array.dtype.kind == "c" else float)
    if not np.isfinite(array).all():
        raise ValueError(f"`{name}` must be finite, but holds {array[~np.isfinite(array)][0]}.")
    return array


def denominator_degree(pade: Any, order: int) -> int:
    """Return Kb of ``pade=(Ka, Kb)``, or that of the near-diagonal type if `pade` is None."""
    if pade is None:
        return order // 2
    try:
        top, bottom = pade
    except (TypeError, ValueError):
        raise ValueError(f"`pade` must be a pair (Ka, Kb) or None, not {pade!r}.") from None
    top, bottom = whole_number("pade[0]", top, 0), whole_number("pade[1]", bottom, 0)
    if top + bottom != order - 1:
        raise ValueError(
            f"The degrees in `pade` must add up to {order - 1} for a series of order {order}, "
            f"as in {((order - 1) // 2, order // 2)}, not {pade!r}."
        )
    return bottom
