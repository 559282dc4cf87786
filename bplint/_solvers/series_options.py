"""Checks of the options that only the series solvers take, and the choice of their defaults."""

import math
from typing import Any

from .._kernel.laplace import NODE_LIMIT, ORDER_LIMIT
from .._options import real_number, whole_number
from .series import Summation

# On smooth problems this degree gives most of what resummation gains, for a cheaper fit.
CALM_DEGREE = 4


def check_residual_tol(value: Any) -> float | None:
    if value is None:
        return None
    tolerance = real_number("residual_tol", value)
    if not 0 < tolerance < math.inf:
        raise ValueError(f"`residual_tol` must be a positive number or None, not {value!r}.")
    return tolerance


def choose_order(order: Any, digits: float) -> int:
    """About half an order for each factor of e in accuracy gives the least work.

    A higher one would also take steps of over a third of a period, between whose ends solve_ivp
    could miss two roots of an event.
    """
    if order is None:
        return min(max(round(5 + 0.55 * digits), 6), 24)
    return whole_number("order", order, 2, ORDER_LIMIT)


def choose_summation(
    order: Any, pade: Any, n_nodes: Any, denominator: Any, digits: float, y0: Any
) -> Summation:
    if not isinstance(denominator, str) or denominator not in ("shared", "per_component"):
        raise ValueError(f"`denominator` must be 'shared' or 'per_component', not {denominator!r}.")
    n_nodes = whole_number("n_nodes", n_nodes, 1, NODE_LIMIT)
    calm_degree = CALM_DEGREE if order is None and pade is None else 0
    if pade is None:
        order = choose_order(order, digits)
        degree = order // 2
    else:
        order, degree = _check_pade(pade, order)
    # A rule of n nodes integrates ξ^k exactly up to k = 2n - 1, and the sum needs k = order - 1.
    if degree and 2 * n_nodes < order:
        raise ValueError(
            f"`n_nodes`={n_nodes} is too few for order {order}: the sum keeps that order only "
            f"with at least {(order + 1) // 2} nodes."
        )
    # A shared denominator is real, but for one complex component it must be the paper's.
    separate = denominator == "per_component" or (y0.size == 1 and y0.dtype.kind == "c")
    return Summation(order, degree, n_nodes, separate, calm_degree)


def _check_pade(pade: Any, order: Any) -> tuple[int, int]:
    try:
        top, bottom = (whole_number("pade", k, 0) for k in pade)
    except (TypeError, ValueError):
        raise ValueError(
            f"`pade` must be a pair (Ka, Kb) of integers that are not negative, not {pade!r}."
        ) from None
    implied = top + bottom + 1
    if order is not None and whole_number("order", order, 2, ORDER_LIMIT) != implied:
        raise ValueError(
            f"`pade`={pade!r} does not fit `order`={order!r}: Ka + Kb must be order - 1. "
            "Either of the two is enough."
        )
    if not 2 <= implied <= ORDER_LIMIT:
        raise ValueError(
            f"`pade`={pade!r} means order {implied}, which must be from 2 to {ORDER_LIMIT}."
        )
    return implied, bottom
