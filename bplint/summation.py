"""Borel summation of any power series, and the series of the solution of an equation."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.polynomial import Polynomial, polynomial
from numpy.typing import ArrayLike, NDArray

from . import _arguments, _options, _quadrature
from ._kernel.summation import laplace as _laplace
from ._kernel.summation import pade as _pade
from ._summation import balance as _balance
from ._summation import expansion as _expansion
from ._summation import growth as _growth
from ._summation import rays as _rays

__all__ = ["borel_sum", "gevrey_order", "robust_pade", "taylor_coefficients"]

# The relative change under a second way of summing at which `borel_sum` warns.
_DOUBTFUL = 1e-2
# With fewer terms than this, leaving one out says nothing about convergence.
_ENOUGH_TERMS = 6


def taylor_coefficients(
    fun: Callable[..., Any], t0: float, y0: ArrayLike, order: int, args: Sequence[Any] = ()
) -> NDArray[Any]:
    """Expand the solution of ``y' = fun(t, y, *args)`` in powers of ``t - t0``.

    `fun` is traced as in the solver, so the coefficients are exact but for rounding.

    Parameters
    ----------
    fun : callable
        The right-hand side, as for `scipy.integrate.solve_ivp`.
    t0 : float
        The time to expand about.
    y0 : array_like, shape (n,)
        The real or complex state at `t0`.
    order : int
        The last power, from 0 to 60.
    args : tuple, optional
        Further arguments of `fun`.

    Returns
    -------
    ndarray, shape (order + 1, n)
        Row k is u_k, the k-th derivative of the solution over k!. It is complex if `y0` is.

    Raises
    ------
    ValueError
        If `fun` cannot be traced, if it is singular or has a kink or a jump at the start, or if a
        coefficient overflows.

    See Also
    --------
    borel_sum : Sums a column of the result.

    Examples
    --------
    The solution of y' = 1 + y² through the origin is the tangent.

    >>> from bplint.summation import taylor_coefficients
    >>> taylor_coefficients(lambda t, y: 1 + y**2, 0, [0], 5)[:, 0].round(4)
    array([0.    , 1.    , 0.    , 0.3333, 0.    , 0.1333])
    """
    if not callable(fun):
        raise TypeError(f"`fun` must be a function of t and y, not {fun!r}.")
    start = _options.check_span(t0, math.inf)[0]
    state = np.atleast_1d(_arguments.finite_array("y0", y0))
    if state.ndim != 1 or not state.size:
        raise ValueError(f"`y0` must have shape (n,) with n at least 1, not {state.shape}.")
    order = _options.whole_number("order", order, 0, _laplace.ORDER_LIMIT)
    try:
        args = () if args is None else tuple(args)
    except TypeError:
        raise TypeError(f"`args` must be a tuple, such as ({args!r},), not {args!r}.") from None
    return _expansion.expand(fun, start, state, order, args)


def gevrey_order(coefficients: ArrayLike) -> float:
    """Estimate the order p at which the coefficients of a series grow, as ``A**k * k!**p``.

    Parameters
    ----------
    coefficients : array_like, shape (K + 1,) or (K + 1, n)
        The real or complex coefficients u_0 to u_K. At least five after u_0 must not be zero.
        Of a vector, the largest component counts.

    Returns
    -------
    float
        Positive for a divergent series, near 0 for a finite radius of convergence, and negative
        for an entire function: -1 for the exponential.

    See Also
    --------
    borel_sum : Takes the order as `gevrey`.

    Notes
    -----
    The logarithms of the later coefficients are fitted, with allowance for a power of k. Zeros are
    passed over, and so are the dips of coefficients that oscillate. Twenty regular terms give p to
    about 0.01. Ten terms, erratic ones, or under two periods of a slow wave give a rough value.

    Examples
    --------
    >>> from math import factorial
    >>> from bplint.summation import gevrey_order
    >>> round(gevrey_order([(-1) ** k * factorial(2 * k) for k in range(20)]), 2)
    2.0
    """
    series = _arguments.finite_array("coefficients", coefficients)
    if series.ndim == 2 and series.shape[1]:
        series = series[:, 0] if series.shape[1] == 1 else abs(series).max(axis=1)
    count = np.count_nonzero(_series(series)[1:])
    if count < _growth.FEWEST:
        raise ValueError(
            f"The Gevrey order needs at least {_growth.FEWEST} `coefficients` after the first that "
            f"are not zero, not {count}. Give more terms."
        )
    return _growth.estimate(series)


def robust_pade(
    coefficients: ArrayLike, m: int, n: int, tol: float = 1e-14
) -> tuple[Polynomial, Polynomial]:
    """Compute a Padé approximant that is free of spurious poles.

    The degrees are lowered until the approximant is well determined by the coefficients [1]_.
    This removes the pole-zero pairs that rounding or noise would add, and it handles the
    degenerate series on which `scipy.interpolate.pade` raises.

    Parameters
    ----------
    coefficients : array_like, shape (K + 1,)
        The real or complex coefficients of the series, lowest power first. The first
        ``m + n + 1`` are used.
    m, n : int
        The highest degrees of the numerator and of the denominator, each from 0 to 500.
    tol : float, optional
        The noise in the coefficients relative to their norm, at least 0 and below 1.
        Default is 1e-14.

    Returns
    -------
    p, q : numpy.polynomial.Polynomial
        The approximant is ``p(z) / q(z)``, with ``q(0) == 1``. The degrees may be lower than
        `m` and `n`.

    See Also
    --------
    borel_sum : Sums a divergent series through the approximant to its Borel transform.

    Notes
    -----
    Coefficients below `tol` times the norm count as noise. If they grow, or decay steadily by a
    factor of 8 or more, the variable is first scaled so that they are of similar size.

    References
    ----------
    .. [1] P. Gonnet, S. Güttel and L. N. Trefethen, "Robust Padé approximation via SVD",
           SIAM Review 55 (2013), 101-117.

    Examples
    --------
    The geometric series is a rational function of type [0/1], whatever type is asked for.

    >>> from bplint.summation import robust_pade
    >>> p, q = robust_pade([1] * 11, 5, 5)
    >>> p.coef.round(12), q.coef.round(12)
    (array([1.]), array([ 1., -1.]))
    """
    series = _series(coefficients)
    m = _options.whole_number("m", m, 0, _pade.MAX_DEGREE)
    n = _options.whole_number("n", n, 0, _pade.MAX_DEGREE)
    tol = _options.real_number("tol", tol)
    if not 0 <= tol < 1:
        raise ValueError(f"`tol` must be at least 0 and below 1, not {tol!r}.")
    if series.size <= m + n:
        raise ValueError(
            f"Type [{m}/{n}] needs {m + n + 1} coefficients, not {series.size}. "
            "Lower the degrees, or append zeros if the series ends there."
        )
    exponent = _balance.unit_exponent(series[: m + n + 1])
    p, q = _pade.robust_approximant(_balance.rescaled(series[: m + n + 1], exponent), m, n, tol)
    p, q = _balance.rescaled(p, -exponent), _balance.rescaled(q, -exponent)
    if not (np.isfinite(p).all() and np.isfinite(q).all()):
        raise ValueError(
            f"The [{m}/{n}] approximant is not finite with `tol`={tol!r}. "
            "Raise `tol`, or scale the variable so that the coefficients are of similar size."
        )
    if np.isrealobj(series):
        return Polynomial(p.real), Polynomial(q.real)
    return Polynomial(p), Polynomial(q)


def borel_sum(
    coefficients: ArrayLike,
    t: ArrayLike,
    pade: tuple[int, int] | None = None,
    n_nodes: int = 100,
    *,
    gevrey: float | Literal["auto"] = 1,
    direction: float | Literal["auto"] = 0,
) -> Any:
    r"""Sum a power series, convergent or divergent, by the Borel-Padé-Laplace method.

    The sum of :math:`u_0 + u_1 t + \dots + u_K t^K` is taken as

    .. math:: u_0 + t \int_0^\infty P(t \xi^p) \, e^{-\xi} \, d\xi,

    where :math:`P` is a Padé approximant to the Borel transform
    :math:`\sum_k u_{k+1} z^k / \Gamma(1 + pk)`. This suits coefficients that grow no faster than
    :math:`A^k (k!)^p`.

    Parameters
    ----------
    coefficients : array_like, shape (K + 1,)
        The real or complex coefficients u_0 to u_K, with K from 1 to 60.
    t : array_like
        The real or complex points at which to sum, in any shape.
    pade : (int, int), optional
        The degrees (Ka, Kb) of the numerator and denominator of P, with Ka + Kb = K - 1.
        Default is Kb = K // 2. ``(K - 1, 0)`` gives the partial sum.
    n_nodes : int, optional
        The number of Gauss-Laguerre points, from 1 to 200. Default is 100. With another `gevrey`
        or `direction` than the default it has no effect: the integral is taken to rounding.
    gevrey : float or "auto", optional
        The order p, at least 0 and with p (K - 1) at most 170. Default is 1; 0 gives a plain Padé
        approximant. "auto" takes `gevrey_order`, rounded to a simple fraction if one is near.
    direction : float or "auto", optional
        The angle of the ray of ξ, strictly between -π/2 and π/2. Default is 0. "auto" keeps away
        from the poles of P without crossing one. If some lie on the real path, it gives the mean
        of the sums above and below them.

    Returns
    -------
    float, complex or ndarray
        The sum, in the shape of `t`. It is real if `coefficients` and `t` are, and `direction` is
        0 or "auto".

    Warns
    -----
    RuntimeWarning
        If the integral overflows, or is in doubt by over 1%: from its quadrature, from a pole on
        a given ray or, with six coefficients or more, from leaving out the last one or two. The
        partial sum is never checked.

    See Also
    --------
    gevrey_order : Estimates p.
    robust_pade : The approximant alone.

    Notes
    -----
    With the default `gevrey` and `direction` this is the solver's sum: where a pole of P near the
    ray from 0 through `t` affects the integral, Kb is lowered and Ka raised until the ray is clear.
    If the Borel transform itself is singular on the ray, as for :math:`\sum_k k! \, t^k` at t > 0,
    that is no better than a partial sum. Give a `direction` then.

    P stands for a branch cut by a row of poles. A ray through such a row gives a poor sum, so to
    pass a cut, choose a `direction` well clear of it.

    No error bound comes with the result. To estimate the error, sum again with fewer terms.
    Beyond about 40 terms, the rounding of the coefficients undoes what more of them add.

    Examples
    --------
    Euler's series 1 - 1 + 2 - 6 + 24 - ... diverges. Its Borel sum is 0.596347362...

    >>> from math import factorial
    >>> from bplint.summation import borel_sum
    >>> euler = [(-1) ** k * factorial(k) for k in range(21)]
    >>> print(f"{borel_sum(euler, 1.0):.9f}")
    0.596347362

    Without the signs, a pole lies on the path. The sums on its two sides are conjugate.

    >>> factorials = [factorial(k) for k in range(21)]
    >>> print(f"{borel_sum(factorials, 0.2, direction=0.5):.6f}")
    1.353831+0.105839j
    >>> print(f"{borel_sum(factorials, 0.2, direction='auto'):.6f}")
    1.353831
    """
    series, points = _series(coefficients), _arguments.finite_array("t", t)
    if not 2 <= series.size <= _laplace.ORDER_LIMIT + 1:
        raise ValueError(
            f"`coefficients` must hold from 2 to {_laplace.ORDER_LIMIT + 1} numbers, "
            f"not {series.size}."
        )
    degree = _arguments.denominator_degree(pade, series.size - 1)
    n_nodes = _options.whole_number("n_nodes", n_nodes, 1, _laplace.NODE_LIMIT)
    order, angle = _order(gevrey, series), _angle(direction)
    flat = points.ravel()
    with np.errstate(all="ignore"):
        if not degree:
            integral = _integral(series, flat, 0, n_nodes)
        elif order == 1 and angle == 0:
            integral = _integral(series, flat, degree, n_nodes)
            _warn_of(_doubtful(integral, series, flat, degree, n_nodes), flat)
        else:
            integral, doubtful = _along_rays(series, flat, degree, order, angle)
            _warn_of(doubtful, flat)
    total = series[0] + integral
    if np.isrealobj(series) and np.isrealobj(points) and not angle:
        total = total.real.copy()
    return total.reshape(points.shape)[()]


def _order(gevrey: Any, series: NDArray[Any]) -> float:
    if not isinstance(gevrey, str):
        order = _options.real_number("gevrey", gevrey)
    elif gevrey != "auto":
        order = math.nan
    elif series.size >= _ENOUGH_TERMS and not series[series.size // 2 :].any():
        order = 1  # a polynomial is its own sum at any order
    else:
        order = _growth.for_summing(gevrey_order(series))
    if not 0 <= order < math.inf:
        raise ValueError(f'`gevrey` must be "auto" or a number of at least 0, not {gevrey!r}.')
    if order * (series.size - 2) > _rays.GAMMA_LIMIT:
        raise ValueError(
            f"With `gevrey`={order:g}, Γ(1 + pk) overflows for {series.size} coefficients. "
            f"Give at most {int(_rays.GAMMA_LIMIT / order) + 2}."
        )
    return order


def _angle(direction: Any) -> float | None:
    """The direction of the ray, or None for "auto"."""
    if isinstance(direction, str) and direction == "auto":
        return None
    angle = math.nan if isinstance(direction, str) else _options.real_number("direction", direction)
    if not abs(angle) < math.pi / 2:
        raise ValueError(
            '`direction` must be "auto" or an angle in radians strictly between -π/2 and π/2, '
            f"not {direction!r}."
        )
    return angle


def _series(coefficients: ArrayLike) -> NDArray[Any]:
    series = _arguments.finite_array("coefficients", coefficients)
    if series.ndim != 1:
        raise ValueError(
            f"`coefficients` must be one series, of shape (K + 1,), not of shape {series.shape}."
        )
    return series


def _other_count(n_nodes: int) -> int:
    """The size of a second rule, against which the first is checked."""
    return 199 if n_nodes < 170 else 141


def _integral(series: NDArray[Any], t: NDArray[Any], degree: int, n_nodes: int) -> NDArray[Any]:
    """The sum less u_0 at each t, with the highest degree whose poles do not disturb it."""
    rule = _quadrature.gauss_laguerre(n_nodes)
    other_rule = _quadrature.gauss_laguerre(_other_count(n_nodes))
    integral = np.empty(t.size, complex)
    left = np.arange(t.size)
    for lowered in range(degree, 0, -1):
        p, q = _pade.borel_approximant(series[1:], lowered, 0)
        integral[left] = _pade.laplace_transform(p, q, rule, t[left])
        # No node of an n-point rule lies beyond 4n.
        left = left[~_pade.clear_paths(q, 4 * n_nodes * t[left])]
        # A pole so far out that two rules agree has no weight in the integral.
        change = _pade.laplace_transform(p, q, other_rule, t[left]) - integral[left]
        left = left[~(abs(change) <= 1e-13 * abs(integral[left]))]
        if not left.size:
            break
    integral[left] = t[left] * polynomial.polyval(t[left], series[1:])
    return integral


def _doubtful(
    integral: NDArray[Any], series: NDArray[Any], t: NDArray[Any], degree: int, n_nodes: int
) -> NDArray[np.bool_]:
    change = abs(integral - _integral(series, t, degree, _other_count(n_nodes)))
    if series.size >= _ENOUGH_TERMS:
        shorter, lower = _shortened(series, degree)
        change = np.maximum(change, abs(integral - _integral(shorter, t, lower, n_nodes)))
    # The integral may pass through zero, so its size is also taken half way there.
    size = np.maximum(abs(integral), abs(_integral(series, t / 2, degree, n_nodes)))
    overflowed = (size == 0) & (abs(t) > 1) & series[1:].any()
    return overflowed | ~(change <= _DOUBTFUL * size)


def _shortened(series: NDArray[Any], degree: int) -> tuple[NDArray[Any], int]:
    """The series without its last term, and the degree of a denominator to suit."""
    # In a series of even or odd powers, a last term of zero carries nothing.
    shorter = series[:-1] if series[-1] else series[:-2]
    lower = min(degree, (shorter.size - 1) // 2 if 2 * degree < series.size else degree - 1)
    return shorter, min(lower, shorter.size - 2)


def _along_rays(
    series: NDArray[Any], t: NDArray[Any], degree: int, order: float, angle: float | None
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The sum less u_0 at each t, and whether it is in doubt."""
    neighbour = None
    if series.size >= _ENOUGH_TERMS:
        shorter, lower = _shortened(series, degree)
        neighbour = _rays.Approximant(shorter, order, lower)
    summed = _rays.RaySum(_rays.Approximant(series, order, degree), neighbour)
    integral, doubtful = np.empty(t.size, complex), np.empty(t.size, bool)
    for i, point in enumerate(t.tolist()):
        integral[i], error, ambiguity = summed(point, angle or 0)
        error += 0 if angle is None else ambiguity
        size = abs(integral[i])
        if not error <= _DOUBTFUL * size:
            size = abs(summed(point / 2, angle or 0)[0])
        doubtful[i] = not error <= _DOUBTFUL * size < math.inf
    return integral, doubtful


def _warn_of(doubtful: NDArray[np.bool_], t: NDArray[Any]) -> None:
    if doubtful.any():
        warnings.warn(
            f"The Borel sum has not converged at {doubtful.sum()} of {t.size} points, first at "
            f"t={t[np.argmax(doubtful)]:.6g}. Give more coefficients or nodes, or a smaller |t|. "
            "If that does not help, the series may need a higher `gevrey`, or another `direction` "
            "to pass a singularity on the path.",
            RuntimeWarning,
            stacklevel=3,
        )
