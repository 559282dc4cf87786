"""Library routines that are linear in one argument.

A linear map acts on each Taylor coefficient by itself. A small one is turned into its matrix,
and a large one is called back by the kernel.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ...._kernel.tape.blocks import BlockKind
from ...values.primitives import callback, each, is_complex, lift
from ...values.traced import leaves, parts, plain
from .products import combine

PROBED = 48  # real inputs up to which the matrix is found by one call for each
TRANSFORMED = 160  # the same for a transform along an axis, where one call finds it all


def _unit_vectors(count: int, paired: bool) -> Any:
    return np.eye(2 * count).view(complex) if paired else np.eye(count)


def linear(function: Callable[[Any], Any], x: Any) -> Any:
    """`function` is linear up to a constant term."""
    at_zero = np.asarray(function(np.zeros(x.shape, x.dtype)))
    if at_zero.dtype not in (float, complex):
        raise TypeError("A map whose results are rounded is not linear.")
    if parts(x.nodes).size > PROBED:
        result = callback(BlockKind.LINEAR, partial(_for_kernel, function, at_zero), x, at_zero)
    else:
        units = _unit_vectors(x.size, is_complex(x)).reshape(-1, *x.shape)
        images = np.array([function(unit) for unit in units]) - at_zero
        result = combine(images.reshape(len(units), -1), x.ravel()).reshape(at_zero.shape)
    return result + at_zero if at_zero.any() else result


def _for_kernel(function: Callable[[Any], Any], at_zero: Any, x: Any) -> Any:
    size = np.abs(x).max()
    if not np.isfinite(size):
        return np.full_like(at_zero, np.nan)
    with np.errstate(all="ignore"):
        if not size or not at_zero.any():
            return function(x) - at_zero
        # A small coefficient would be lost beside the constant term.
        return (function(x / size) - at_zero) * size


def in_argument(positions: tuple[int, ...], function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A routine that is linear in the argument at any one of these positions."""
    index = next(i for i in positions if any(x.dependence for x in leaves(args[i])))
    # The routine is called again later, when `fun` may have changed its other arguments.
    kwargs = {key: x for key, x in kwargs.items() if not key.startswith("overwrite")}
    before, after, kwargs = map(_kept, plain((args[:index], args[index + 1 :], kwargs)))
    return linear(lambda x: function(*before, x, *after, **kwargs), lift(args[index]))


def _kept(given: Any) -> Any:
    if type(given) in (tuple, list):
        return type(given)(map(_kept, given))
    if type(given) is dict:
        return {key: _kept(x) for key, x in given.items()}
    if issparse(given):
        return given.copy()
    return given.copy(order="K") if isinstance(given, np.ndarray) else given


def transform(function: Callable[..., Any], x: Any, *args: Any, **kwargs: Any) -> Any:
    """A transform of each line along an axis, such as an FFT."""
    x, (args, kwargs) = lift(x), plain((args, kwargs))
    axis = kwargs.get("axis", -1)
    if len(args) > 1 or x.shape[axis] * (1 + is_complex(x)) > TRANSFORMED:
        return in_argument((0,), function, x, *args, **kwargs)
    kwargs = {key: value for key, value in kwargs.items() if key != "axis"}
    columns = function(_unit_vectors(x.shape[axis], is_complex(x)), *args, **kwargs)
    return combine(columns, x.swapaxes(axis, -1)).swapaxes(axis, -1)


def periodic(function: Callable[..., Any], x: Any, *args: Any, **kwargs: Any) -> Any:
    """A map that commutes with shifts, so that its response to one pulse gives its whole matrix."""
    x = lift(x)
    if x.ndim != 1 or is_complex(x) or len(x) > TRANSFORMED:
        return in_argument((0,), function, x, *args, **kwargs)
    places = np.arange(len(x))
    response = function(1.0 * (places == 0), *plain(args), **plain(kwargs))
    return combine(response[places - places[:, None]], x)


_FIRST, _SECOND = partial(in_argument, (0,)), partial(in_argument, (1,))
_FFT = "numpy.fft scipy.fft scipy.fftpack"

WRAPPERS: dict[str, Callable[..., Any]] = {
    **each(transform, _FFT, "fft ifft rfft irfft hfft ihfft dct idct dst idst"),
    **each(_FIRST, _FFT, "fft2 ifft2 rfft2 irfft2 fftn ifftn rfftn irfftn dctn idctn dstn idstn"),
    **each(periodic, "scipy.fftpack", "diff hilbert ihilbert tilbert itilbert shift"),
    **each(_FIRST, "scipy.signal", "hilbert savgol_filter resample"),
    **each(_FIRST, "scipy.integrate", "simpson cumulative_simpson romb"),
    **each(
        _FIRST,
        "scipy.ndimage",
        """convolve correlate convolve1d correlate1d laplace sobel prewitt gaussian_filter
        gaussian_filter1d gaussian_laplace uniform_filter uniform_filter1d""",
    ),
    **each(
        partial(in_argument, (0, 1)),
        "scipy.signal",
        "convolve correlate fftconvolve oaconvolve convolve2d correlate2d",
    ),
    **each(_SECOND, "scipy.linalg", "lu_solve solveh_banded"),
    **each(_SECOND, "scipy.linalg", "cho_solve_banded solve_circulant solve_toeplitz"),
    **each(_FIRST, "scipy.sparse.linalg", "LinearOperator.matvec LinearOperator.dot"),
    **each(_FIRST, "scipy.sparse.linalg", "LinearOperator.__matmul__ LinearOperator.__mul__"),
}
