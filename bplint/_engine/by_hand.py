"""The series from the user's own recurrence, as in the paper."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._options import check_derivative

Recurrence = Callable[[float, NDArray[Any]], ArrayLike]


def expand(
    recurrence: Recurrence, order: int, t: float, y: NDArray[Any], h: float
) -> NDArray[np.float64]:
    """u_k h^k as real numbers, a row each, from u_(k+1) = F_k / (k + 1)."""
    u = np.zeros((order + 1, y.size), y.dtype)
    u[0] = y
    given = u.view()
    given.flags.writeable = False
    # An overflow only means that this step has no usable series.
    with np.errstate(all="ignore"):
        for k in range(order):
            u[k + 1] = _term(recurrence(t, given[: k + 1]), y) / (k + 1)
        return u.view(float) * (h ** np.arange(order + 1.0))[:, None]


def check_first_term(
    recurrence: Recurrence, t: float, y: NDArray[Any], f: NDArray[Any], tolerance: float
) -> None:
    """F_0 is f itself. A recurrence that gets this wrong is for another equation."""
    first = _term(recurrence(t, y[None].copy()), y)
    if np.abs(first - f).max() > 1e-6 * np.abs(f).max() + tolerance * np.linalg.norm(y):
        raise ValueError(
            f"`recurrence` gives F_0 = {first!r} at the start, but `fun` gives {f!r}. "
            "Given u_0..u_k, it must return the k-th Taylor coefficient of fun(t, u(t))."
        )


def _term(value: Any, y: NDArray[Any]) -> NDArray[Any]:
    if type(value) is np.ndarray and value.shape == y.shape and value.dtype == y.dtype:
        return value
    try:
        return check_derivative(value, y)
    except (TypeError, ValueError) as error:
        raise type(error)(str(error).replace("`fun`", "`recurrence`")) from None
