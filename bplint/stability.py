"""Linear stability of the Borel-Padé-Laplace step, as in section 3 of the paper."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike, NDArray

from . import _arguments, _options, _quadrature
from ._kernel.summation import laplace as _laplace
from ._kernel.summation import pade as _pade

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_stability_region", "real_stability_limit", "stability_function"]

_Increment = Callable[[NDArray[Any]], NDArray[Any]]

# The real axis is scanned from 2^-6 to 2^20, with this many points to each doubling.
_OCTAVES = range(-6, 20)
_SCAN_POINTS = 2048
# Rounding in the series moves R by 1e-5 at this order, and by 1e-2 at order 40.
_MAX_RESUMMED_ORDER = 30


def stability_function(
    z: ArrayLike, order: int, pade: tuple[int, int] | None = None, n_nodes: int = 100
) -> Any:
    r"""Evaluate the factor R(z) by which one step multiplies the solution of y' = λy.

    With :math:`z = \lambda h` for a step of length :math:`h`,

    .. math:: R(z) = 1 + z \sum_i w_i \, Q(z \xi_i),

    where :math:`Q` is the Padé approximant to :math:`\sum_k z^k / (k! \, (k+1)!)`, and
    :math:`\xi_i, w_i` are the Gauss-Laguerre nodes and weights. The step is stable where
    :math:`|R(z)| \le 1`.

    Parameters
    ----------
    z : array_like
        Real or complex values of λh, in any shape.
    order : int
        K, the last coefficient of the series, from 2 to 30, or to 60 for Taylor.
    pade : (int, int), optional
        The degrees (Ka, Kb) of Q, with Ka + Kb = K - 1. Default is Kb = K // 2.
        ``(K - 1, 0)`` is the plain Taylor method.
    n_nodes : int, optional
        The number of Gauss-Laguerre points, from 1 to 200. Default is 100, as in the paper's
        figures; the solver's default is 20.

    Returns
    -------
    float, complex or ndarray
        R(z), in the shape of `z`. It is real if `z` is.

    Raises
    ------
    ValueError
        If double precision does not determine Q. That happens only from order 14 on, for a Kb
        much larger than Ka.

    Notes
    -----
    This is the step of ``denominator="per_component"``. The default, ``"shared"``, takes the same
    step for a single equation. In a system its one denominator serves all components, so its
    factor depends on their mix.

    R keeps the type that is asked for, where the solver would lower Kb for a pole of Q near the
    ray from 0 through z. The default type has none near the negative real axis.

    Examples
    --------
    At z = -10, the sum of order 10 damps the solution and the Taylor polynomial does not.

    >>> from bplint.stability import stability_function
    >>> print(abs(stability_function(-10, 10)) < 1)
    True
    >>> print(f"{stability_function(-10, 10, pade=(9, 0)):.1f}")
    1342.6
    """
    points = _arguments.finite_array("z", z)
    factor = 1 + _increment(order, pade, n_nodes)(points.ravel())
    if np.isrealobj(points):
        factor = factor.real.copy()
    return factor.reshape(points.shape)[()]


def real_stability_limit(
    order: int, pade: tuple[int, int] | None = None, n_nodes: int = 100
) -> float:
    """Find the largest d such that the step is stable for all z in [-d, 0].

    A decay rate λ keeps the step below about ``d / abs(λ)``.

    Parameters
    ----------
    order, pade, n_nodes
        As for `stability_function`.

    Returns
    -------
    float
        The limit d, or infinity if the step is stable up to d = 1e6.

    Notes
    -----
    The axis is scanned in steps of 0.03% and the first crossing is refined by bisection, so an
    unstable gap narrower than that can be missed.

    Examples
    --------
    >>> from bplint.stability import real_stability_limit
    >>> round(real_stability_limit(10), 2), round(real_stability_limit(10, pade=(9, 0)), 2)
    (14.08, 5.07)
    """
    return _real_limit(_increment(order, pade, n_nodes))


def plot_stability_region(
    order: int,
    pade: tuple[int, int] | None = None,
    n_nodes: int = 100,
    *,
    ax: "Axes | None" = None,
    extent: tuple[float, float, float, float] | None = None,
    resolution: int = 300,
    color: Any = None,
    label: str | None = None,
) -> "Axes":
    """Shade the region of the complex plane where the step is stable. Needs matplotlib.

    Parameters
    ----------
    order, pade, n_nodes
        As for `stability_function`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default is the current axes. Several regions can share one.
    extent : (left, right, bottom, top), optional
        The part of the plane to show. By default it follows the real stability limit.
    resolution : int, optional
        The number of samples along each axis, from 10 to 2000. Default is 300.
    color : color, optional
        Default is the next color of the axes.
    label : str, optional
        The entry for ``ax.legend()``. Default is the order and the Padé type.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> from bplint.stability import plot_stability_region
    >>> ax = plot_stability_region(10)
    >>> ax = plot_stability_region(10, pade=(9, 0), ax=ax)
    >>> [text.get_text() for text in ax.legend().get_texts()]
    ['K = 10, Padé [4/5]', 'K = 10, Taylor']
    """
    increment = _increment(order, pade, n_nodes)
    resolution = _options.whole_number("resolution", resolution, 10, 2000)
    left, right, bottom, top = _window(increment) if extent is None else _checked(extent)
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                "`plot_stability_region` needs matplotlib: run `pip install matplotlib`."
            ) from error
        ax = pyplot.gca()

    x, y = np.linspace(left, right, resolution), np.linspace(bottom, top, resolution)
    grid = x + 1j * y[:, None]
    # Clipped, so that a pole or an overflow next to the boundary does not drag the contour.
    size = np.fmin(abs(1 + increment(grid.ravel())), 10).reshape(grid.shape)
    if label is None:
        degree = _arguments.denominator_degree(pade, order)
        kind = f"Padé [{order - 1 - degree}/{degree}]" if degree else "Taylor"
        label = f"K = {order}, {kind}"
    # Contours have no legend entry and take no color from the cycle; an empty line does both.
    (key,) = ax.plot([], [], color=color, label=label)
    ax.contourf(x, y, size, levels=[-1, 1], colors=[key.get_color()], alpha=0.3)
    if size.min() < 1 < size.max():
        ax.contour(x, y, size, levels=[1], colors=[key.get_color()], linewidths=1)
    ax.set(xlabel="Re λh", ylabel="Im λh", aspect="equal")
    return ax


def _increment(order: int, pade: tuple[int, int] | None, n_nodes: int) -> _Increment:
    """The function R - 1, whose sign survives where R itself rounds to 1."""
    order = _options.whole_number("order", order, 2, _laplace.ORDER_LIMIT)
    degree = _arguments.denominator_degree(pade, order)
    n_nodes = _options.whole_number("n_nodes", n_nodes, 1, _laplace.NODE_LIMIT)
    terms = [1 / math.factorial(k) for k in range(1, order + 1)]
    if degree == 0:
        return lambda z: z * polynomial.polyval(z, terms)
    p, q = _pade.borel_approximant(terms, degree, 0)
    if order > _MAX_RESUMMED_ORDER or q[degree] == 0 or p[order - 1 - degree] == 0:
        raise ValueError(
            f"Double precision does not determine the [{order - 1 - degree}/{degree}] "
            f"approximant of order {order}. Keep `order` at most {_MAX_RESUMMED_ORDER}, and "
            "the degrees in `pade` closer to each other."
        )
    rule = _quadrature.gauss_laguerre(n_nodes)
    return lambda z: _pade.laplace_transform(p.real, q.real, rule, z)


def _real_limit(increment: _Increment) -> float:
    def unstable(d: NDArray[Any]) -> NDArray[np.bool_]:
        change = increment(-d).real
        return ~((change >= -2) & (change <= 0))

    low = 0.0
    for octave in _OCTAVES:
        scan = np.geomspace(2.0**octave, 2.0 ** (octave + 1), _SCAN_POINTS)
        found = np.flatnonzero(unstable(scan))
        if found.size:
            low, high = scan[found[0] - 1] if found[0] else low, scan[found[0]]
            while low < (middle := (low + high) / 2) < high:
                low, high = (low, middle) if unstable(np.array([middle]))[0] else (middle, high)
            return float(low)
        low = scan[-1]
    return math.inf


def _window(increment: _Increment) -> tuple[float, float, float, float]:
    size = min(_real_limit(increment), 300) + 1
    return -1.2 * size, 0.6 * size, -1.1 * size, 1.1 * size


def _checked(extent: Any) -> tuple[float, float, float, float]:
    edges = _arguments.finite_array("extent", extent)
    if edges.shape != (4,) or np.iscomplexobj(edges) or not (edges[::2] < edges[1::2]).all():
        raise ValueError(
            "`extent` must be (left, right, bottom, top) with left < right and bottom < top, "
            f"not {extent!r}."
        )
    return edges[0], edges[1], edges[2], edges[3]
