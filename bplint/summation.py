"""The solver's summation, for any power series that you already have."""

import warnings
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial, polynomial
from numpy.typing import ArrayLike, NDArray

from . import _arguments, _options, _quadrature
from ._kernel.summation import laplace as _laplace
from ._kernel.summation import pade as _pade

__all__ = ["borel_sum", "robust_pade"]

# The relative change under a second way of summing at which `borel_sum` warns.
_DOUBTFUL = 1e-2
# With fewer terms than this, leaving one out says nothing about convergence.
_ENOUGH_TERMS = 6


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
    Coefficients below `tol` times the norm count as noise. If they grow or decay quickly, scale
    the variable first so that they are of similar size.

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
    p, q = _pade.robust_approximant(series[: m + n + 1], m, n, tol)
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
) -> Any:
    r"""Sum a power series, convergent or divergent, by the Borel-Padé-Laplace method.

    The sum of :math:`u_0 + u_1 t + \dots + u_K t^K` is taken as

    .. math:: u_0 + t \int_0^\infty P(t \xi) \, e^{-\xi} \, d\xi,

    where :math:`P` is a Padé approximant to the Borel transform
    :math:`\sum_k u_{k+1} \xi^k / k!`. This suits coefficients that grow no faster than
    :math:`A^k k!`.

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
        The number of Gauss-Laguerre points, from 1 to 200. Default is 100.

    Returns
    -------
    float, complex or ndarray
        The sum, in the shape of `t`. It is real if `coefficients` and `t` are.

    Warns
    -----
    RuntimeWarning
        If the integral overflows, or changes by over 1% with another number of nodes or, given
        six coefficients or more, without the last of them. The partial sum is never checked.

    See Also
    --------
    robust_pade : The approximant alone.

    Notes
    -----
    The integral runs along the ray from 0 through `t`. Where a pole of P near that ray affects
    it, Kb is lowered and Ka raised until the ray is clear, as in the solver. If the Borel
    transform itself is singular on the ray, as for :math:`\sum_k k! \, t^k` at t > 0, the series
    has no Borel sum there, and the result is no better than a partial sum.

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
    """
    series, points = _series(coefficients), _arguments.finite_array("t", t)
    if not 2 <= series.size <= _laplace.ORDER_LIMIT + 1:
        raise ValueError(
            f"`coefficients` must hold from 2 to {_laplace.ORDER_LIMIT + 1} numbers, "
            f"not {series.size}."
        )
    degree = _arguments.denominator_degree(pade, series.size - 1)
    n_nodes = _options.whole_number("n_nodes", n_nodes, 1, _laplace.NODE_LIMIT)
    flat = points.ravel()
    with np.errstate(all="ignore"):
        integral = _integral(series, flat, degree, n_nodes)
        if degree:
            _warn_if_doubtful(integral, series, flat, degree, n_nodes)
    total = series[0] + integral
    if np.isrealobj(series) and np.isrealobj(points):
        total = total.real.copy()
    return total.reshape(points.shape)[()]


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


def _warn_if_doubtful(
    integral: NDArray[Any], series: NDArray[Any], t: NDArray[Any], degree: int, n_nodes: int
) -> None:
    change = abs(integral - _integral(series, t, degree, _other_count(n_nodes)))
    if series.size >= _ENOUGH_TERMS:
        # In a series of even or odd powers, a last term of zero carries nothing.
        shorter = series[:-1] if series[-1] else series[:-2]
        lower = min(degree, (shorter.size - 1) // 2 if 2 * degree < series.size else degree - 1)
        fewer = _integral(shorter, t, min(lower, shorter.size - 2), n_nodes)
        change = np.maximum(change, abs(integral - fewer))
    # The integral may pass through zero, so its size is also taken half way there.
    size = np.maximum(abs(integral), abs(_integral(series, t / 2, degree, n_nodes)))
    overflowed = (size == 0) & (abs(t) > 1) & series[1:].any()
    doubtful = overflowed | ~(change <= _DOUBTFUL * size)
    if doubtful.any():
        warnings.warn(
            f"The Borel sum has not converged at {doubtful.sum()} of {t.size} points, first at "
            f"t={t[np.argmax(doubtful)]:.6g}. Give more coefficients or nodes, or a smaller |t|. "
            "If that does not help, the series may have no Borel sum in the direction of t.",
            RuntimeWarning,
            stacklevel=3,
        )
