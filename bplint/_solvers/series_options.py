"""Checks of the options that only the series solvers take, and the choice of their defaults."""

import math
from typing import Any

from .._arguments import denominator_degree, pade_degrees
from .._kernel.laplace import NODE_LIMIT, ORDER_LIMIT
from .._options import real_number, whole_number
from .series import Summation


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
    return Summation(order, degree, n_nodes, separate, automatic)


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
