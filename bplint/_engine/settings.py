"""The options of the series solvers: their checks, and the choice of their defaults."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.integrate
from numpy.typing import NDArray
from scipy.integrate import OdeSolver

from .._arguments import denominator_degree, pade_degrees
from .._kernel.summation.laplace import NODE_LIMIT, ORDER_LIMIT
from .._options import (
    MIN_RTOL,
    Tolerance,
    check_step_limits,
    check_tolerances,
    real_number,
    whole_number,
)
from .by_hand import Recurrence

STIFF_NAMES = ("Radau", "BDF", "LSODA")
SMALL_SIZE = 16  # components
MAX_SIZE = 2**26  # components
RESUMMATION = (None, 20, "shared")  # the defaults of `pade`, `n_nodes` and `denominator`


class Summation(NamedTuple):
    """How a step's series is summed."""

    order: int
    degree: int = 0
    n_nodes: int = 1
    separate: bool = False
    automatic: bool = False  # whether the user left the order and the degree to us
    name: str = "Taylor"


class Limits(NamedTuple):
    """The user's options that bound a step."""

    rtol: Tolerance
    atol: Tolerance
    residual_tol: float | None
    first_step: float | None
    min_step: float
    max_step: float
    max_steps: int | None


class Settings(NamedTuple):
    """All the options, checked."""

    summation: Summation
    limits: Limits
    stages: int  # of the collocation, for steps that have no series
    recurrence: Recurrence | None
    stiff_method: Any  # "auto", an OdeSolver subclass or None
    jac: Any
    jac_sparsity: Any
    mass_matrix: Any = None  # these two are checked once the start is known
    var_index: Any = None


def check_settings(
    y0: NDArray[Any],
    span: float,
    *,
    rtol: Any,
    atol: Any,
    max_step: Any = math.inf,
    first_step: Any = None,
    min_step: Any = 0.0,
    max_steps: Any = None,
    order: Any = None,
    resummation: tuple[Any, Any, Any] | None = RESUMMATION,
    recurrence: Any = None,
    residual_tol: Any = None,
    stiff_method: Any = "auto",
    jac: Any = None,
    jac_sparsity: Any = None,
    mass_matrix: Any = None,
    var_index: Any = None,
) -> Settings:
    """The options of `BorelPadeLaplace`, for an interval of length `span`.

    `resummation` is (pade, n_nodes, denominator), or None for the plain Taylor series.
    """
    if y0.size > MAX_SIZE:
        raise ValueError(f"`y0` has {y0.size} components, and the limit is {MAX_SIZE}.")
    rtol, atol = check_tolerances(rtol, atol, y0.size)
    steps = check_step_limits(first_step, min_step, max_step, max_steps, span)
    limits = Limits(rtol, atol, check_residual_tol(residual_tol), *steps)
    default = default_order(limits, y0.size, resummed=resummation is not None)
    if resummation is None:
        summation = Summation(choose_order(order, default), automatic=order is None)
    else:
        summation = choose_summation(order, *resummation, default, y0)
    if recurrence is not None and not callable(recurrence):
        raise ValueError(f"`recurrence` must be a function or None, not {recurrence!r}.")
    stiff_method = check_stiff_method(stiff_method, limits)
    if mass_matrix is None and var_index is not None:
        raise ValueError("`var_index` is for a singular `mass_matrix`, and none is given.")
    return Settings(
        summation, limits, collocation_stages(limits), recurrence, stiff_method, jac, jac_sparsity,
        mass_matrix, var_index,
    )  # fmt: skip


def usual_settings(
    y0: NDArray[Any], rtol: Any = 1e-3, atol: Any = 1e-6, max_step: Any = math.inf
) -> Settings | None:
    """Those of `BorelPadeLaplace` with no other options, or None unless these are valid floats.

    A short call cannot afford to check and choose them anew.
    """
    floats = isinstance(rtol, float) and isinstance(atol, float) and isinstance(max_step, float)
    if floats and y0.size <= MAX_SIZE:
        return _usual_settings(y0.size, y0.itemsize, rtol, atol, max_step)
    return None


@lru_cache(maxsize=64)
def _usual_settings(
    n: int, itemsize: int, rtol: float, atol: float, step: float
) -> Settings | None:
    if not (MIN_RTOL <= rtol < math.inf and atol >= 0 and step > 0):
        return None
    like_y0 = np.broadcast_to(0j if itemsize == 16 else 0.0, n)
    limits = Limits(float(rtol), float(atol), None, None, 0.0, float(step), None)
    summation = choose_summation(None, *RESUMMATION, default_order(limits, n, True), like_y0)
    return Settings(summation, limits, collocation_stages(limits), None, "auto", None, None)


def check_stiff_method(method: Any, limits: Limits) -> Any:
    if isinstance(method, str) and method == "auto":
        return None if limits.residual_tol else method
    if isinstance(method, str) and method in STIFF_NAMES:
        return getattr(scipy.integrate, method)
    if method is not None and not (isinstance(method, type) and issubclass(method, OdeSolver)):
        raise ValueError(
            f"`stiff_method` must be 'auto', one of {STIFF_NAMES}, an OdeSolver subclass or None, "
            f"not {method!r}."
        )
    return method


def digits(rtol: Tolerance, residual_tol: float | None) -> float:
    """The natural logarithm of the accuracy asked for."""
    return -math.log(residual_tol or (rtol if isinstance(rtol, float) else rtol.min(initial=1)))


def default_order(limits: Limits, n: int, resummed: bool) -> int:
    """For a large system, half an order for each factor of e in accuracy is the least work.

    For a small one, a step costs much the same at any order, so fewer steps are better.
    A resummed step has more fixed work still, which two more terms repay.
    """
    slope = 0.75 if n <= SMALL_SIZE else 0.55
    order = min(max(round(5 + slope * digits(limits.rtol, limits.residual_tol)), 6), 24)
    return order + 2 * (resummed and n <= SMALL_SIZE and not limits.residual_tol)


def collocation_stages(limits: Limits) -> int:
    return min(max(round(2.5 + 0.27 * digits(limits.rtol, limits.residual_tol)), 4), 9)


def check_residual_tol(value: Any) -> float | None:
    if value is None:
        return None
    tolerance = real_number("residual_tol", value)
    if not 0 < tolerance < math.inf:
        raise ValueError(f"`residual_tol` must be a positive number or None, not {value!r}.")
    return tolerance


def choose_order(order: Any, default: int) -> int:
    return default if order is None else whole_number("order", order, 2, ORDER_LIMIT)


def choose_summation(
    order: Any, pade: Any, n_nodes: Any, denominator: Any, default_order: int, y0: Any
) -> Summation:
    if not isinstance(denominator, str) or denominator not in ("shared", "per_component"):
        raise ValueError(f"`denominator` must be 'shared' or 'per_component', not {denominator!r}.")
    n_nodes = whole_number("n_nodes", n_nodes, 1, NODE_LIMIT)
    automatic = order is None and pade is None
    if pade is None:
        # A rule of n nodes is exact up to ξ^(2n - 1), so the sum has at most order 2n.
        order = choose_order(order, min(default_order, 2 * n_nodes))
        degree = order // 2
    else:
        order, degree = _check_pade(pade, order)
    # A shared denominator is real, but for one complex component it must be the paper's.
    separate = denominator == "per_component" or (y0.size == 1 and y0.dtype.kind == "c")
    return Summation(order, degree, n_nodes, separate, automatic, "BorelPadeLaplace")


def _check_pade(pade: Any, order: Any) -> tuple[int, int]:
    top, bottom = pade_degrees(pade)
    implied = top + bottom + 1
    if order is not None:
        denominator_degree(pade, whole_number("order", order, 2, ORDER_LIMIT))
    elif not 2 <= implied <= ORDER_LIMIT:
        raise ValueError(
            f"`pade`={pade!r} means order {implied}, which must be from 2 to {ORDER_LIMIT}."
        )
    return implied, bottom
