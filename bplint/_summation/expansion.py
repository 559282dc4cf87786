"""The Taylor series of the solution of an equation, from the tape of its right-hand side."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.tapes import Recordings, Tapes, described
from .._options import check_derivative
from .._tracing.values.tape import Untraceable

# A kink may show only in a late coefficient, so this many are compared.
_COMPARED = 9
# How far to each side the series is taken again, as a share of its time scale.
_ASIDE = 1e-10
# Coefficients agree if they differ by less than this share of their size.
_AGREEMENT = 1e-6


def expand(
    fun: Callable[..., Any], t: float, y: NDArray[Any], order: int, args: Sequence[Any]
) -> NDArray[Any]:
    """u_0 to u_order, or a ValueError that says why there are none."""
    with np.errstate(all="ignore"):
        try:
            slope = check_derivative(fun(np.float64(t), y.copy(), *args), y)
        except ZeroDivisionError as error:
            raise _no_series(t, "it divides by zero") from error
        if not np.isfinite(slope).all():
            raise _no_series(t, f"its value is {slope}")
        try:
            tapes = Tapes(Recordings(fun), max(order, _COMPARED), args)
            return _confirmed_series(tapes, t, y, slope, order)
        except Untraceable as reason:
            raise ValueError(
                f"`fun` cannot be traced because of {described(reason)}, so its series is "
                "unknown. Write that part with NumPy operations."
            ) from None


def _confirmed_series(
    tapes: Tapes, t: float, y: NDArray[Any], slope: NDArray[Any], order: int
) -> NDArray[Any]:
    series = _series(tapes, t, y)
    while (abs(series[1] - slope) > _AGREEMENT * abs(series[:2]).max()).any():
        tapes.distrust()
        series = _series(tapes, t, y)
    finite = int(np.isfinite(series).all(axis=1).cumprod().sum())
    if finite <= order:
        raise _no_series(t, f"coefficient {finite} is not finite, or overflows")
    program = tapes.at(t, y)
    # The series of y' = √y from 0 is finite, but only because it is zero. No two parts of this
    # direction are equal, so that √(y[0] - y[1]) shows too.
    direction = np.sqrt(np.arange(2.0, 2 + y.view(float).size))
    if not np.isfinite(program.derivatives(t, y.view(float), direction)).all():
        raise _no_series(t, "its Jacobian is not finite")
    if program.has_switches or program.graph.n_trace_guards:
        _require_one_branch(tapes, t, series[:finite])
    return series[: order + 1].copy()


def _series(tapes: Tapes, t: float, y: NDArray[Any]) -> NDArray[Any]:
    program = tapes.at(t, y)
    if not program.has_series:
        raise _no_series(t, "it calls a function whose derivatives bplint does not know")
    return program.series(t, y.view(float), 1.0).view(y.dtype)


def _require_one_branch(tapes: Tapes, t: float, series: NDArray[Any]) -> None:
    """Raise if the solution has another series just before or just after t."""
    sizes = abs(series).max(axis=1)
    k = np.flatnonzero(sizes)
    # The time over which the later terms overtake the first.
    scale = float(np.min((sizes[k[:1]] / sizes[k[1:]]) ** (1 / (k[1:] - k[:1])), initial=math.inf))
    scale = scale if 0 < scale < math.inf else 1.0
    powers = scale ** np.arange(min(len(series), _COMPARED + 1))[:, None]
    here = series[: len(powers)] * powers
    aside = max(_ASIDE * scale, 2 * math.ulp(t))
    # The series moves with its origin, which counts where t is too large for a small shift.
    allowed = (_AGREEMENT + 100 * aside / scale) * abs(here).max(axis=0) + 1e-13 * abs(here).max()
    for shift in -aside, aside:
        nearby = _series(tapes, t + shift, np.polynomial.polynomial.polyval(shift, series))
        if not (abs(nearby[: len(powers)] * powers - here)[:-1] <= allowed).all():
            raise _no_series(t, "it has a kink or a jump there")


def _no_series(t: float, cause: str) -> ValueError:
    return ValueError(
        f"`fun` has no Taylor series at t0={t!r} and this `y0`: {cause}. "
        "Expand about a point where it is smooth."
    )
