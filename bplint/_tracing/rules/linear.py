"""Library routines that are linear in one argument, and linear systems.

A linear map acts on each Taylor coefficient by itself. A small one is turned into its matrix,
and a large one is called back by the kernel.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._kernel.blocks import BlockKind
from ..array import wrap
from ..primitives import callback, constant, is_complex, join, lift, tape_of, traced
from ..traced import leaves, parts, plain
from .products import matmul, times_matrix

PROBED = 48  # real inputs up to which the matrix is found by one call for each
TRANSFORMED = 160  # the same for a transform along an axis, where one call finds it all


def _by_matrix(columns: Any, x: Any) -> Any:
    """Apply, along the last axis, the map that takes the unit vectors to the rows of `columns`."""
    result = times_matrix(parts(columns).T, wrap(x.tape, parts(x.nodes)))
    return result.view(complex) if np.iscomplexobj(columns) else result


def _unit_vectors(count: int, paired: bool) -> Any:
    return np.eye(2 * count).view(complex) if paired else np.eye(count)


def linear(function: Callable[[Any], Any], x: Any) -> Any:
    at_zero = np.asarray(function(np.zeros(x.shape, complex if is_complex(x) else float)))
    if parts(x.nodes).size > PROBED:
        shifted = (lambda v: function(v) - at_zero) if at_zero.any() else function
        result = callback(BlockKind.LINEAR, shifted, x, at_zero)
    else:
        units = _unit_vectors(x.size, is_complex(x))
        columns = np.array([(function(unit.reshape(x.shape)) - at_zero).ravel() for unit in units])
        result = _by_matrix(columns, x.ravel()).reshape(at_zero.shape)
    return result + at_zero if at_zero.any() else result


def in_argument(positions: tuple[int, ...], function: Any, *args: Any, **kwargs: Any) -> Any:
    """A routine that is linear in the argument at any one of these positions."""
    tape = tape_of(args, kwargs)
    varying = [i for i in positions if i < len(args) and any(x.dependence for x in leaves(args[i]))]
    name = f"{getattr(function, '__name__', 'a linear routine')} with these arguments varying"
    if not varying:
        raise tape.refuse(name)
    index = varying[0]
    before, after, kwargs = plain((args[:index], args[index + 1 :], kwargs), name)
    # The kernel owns the array that it passes, and may pass one that is not finite.
    kwargs.pop("overwrite_x", None)
    call = np.errstate(all="ignore")(function)

    def routine(x: Any) -> Any:
        if np.isfinite(x).all():
            return call(*before, x, *after, **kwargs)
        return np.nan * call(*before, np.zeros_like(x), *after, **kwargs)

    return linear(routine, lift(args[index]))


def transform(function: Callable[..., Any], x: Any, *args: Any, **kwargs: Any) -> Any:
    """A transform of each line along an axis, such as an FFT."""
    x, (args, kwargs) = lift(x), plain((args, kwargs))
    axis = kwargs.pop("axis", -1)
    if len(args) > 1 or x.shape[axis] * (1 + is_complex(x)) > TRANSFORMED:
        if axis != -1:
            kwargs["axis"] = axis
        return linear(lambda v: function(v, *args, **kwargs), x)
    columns = function(_unit_vectors(x.shape[axis], is_complex(x)), *args, **kwargs)
    return _by_matrix(columns, x.swapaxes(axis, -1)).swapaxes(axis, -1)


def solve(a: Any, b: Any, **hints: Any) -> Any:
    tape, known, b = tape_of(a, b), constant(a), lift(b)
    if hints.get("transposed") or hints.get("assume_a", "gen")[:3] not in ("gen", "pos", "sym"):
        raise tape.refuse(f"a linear solve with {hints}")
    if known is not None:
        return matmul(np.linalg.inv(known), b)
    a, b = traced(tape, a), traced(tape, b)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    if a.ndim > 2 or b.ndim > 2:
        depth = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
        a, b = (np.broadcast_to(x, depth + x.shape[-2:]) for x in (a, b))
        return np.stack([solve(*pair) for pair in zip(a, b, strict=True)])
    n, lines = b.shape
    if is_complex(a) or is_complex(b):
        embedded = np.block([[a.real, -a.imag], [a.imag, a.real]])
        x = solve(embedded, np.concatenate([b.real, b.imag]))
        return join(x[:n], x[n:])
    operands = np.concatenate([a.nodes.ravel(), b.nodes.T.ravel()])
    nodes = tape.graph.block(BlockKind.SOLVE, operands, n * lines, lines)
    return wrap(tape, nodes.reshape(lines, n).T)


def inverse(a: Any, **_: Any) -> Any:
    return solve(a, np.eye(lift(a).shape[-1]))


def determinant(a: Any, **_: Any) -> Any:
    """Bird's algorithm, which has no division and so no pivots to switch between."""
    a = lift(a)
    if a.ndim > 2:
        return np.stack([determinant(matrix) for matrix in a])
    x = a
    for _step in range(len(a) - 1):
        below = np.cumsum(np.diagonal(x)[:0:-1])[::-1]
        x = (np.triu(x, 1) - np.diag(np.append(below, 0.0))) @ a
    return x[0, 0] if len(a) % 2 else -x[0, 0]


def _each(rule: Callable[..., Any], modules: str, names: str) -> dict[str, Callable[..., Any]]:
    return {f"{module}.{name}": rule for module in modules.split() for name in names.split()}


_FIRST, _SECOND = partial(in_argument, (0,)), partial(in_argument, (1,))
_FFT = "numpy.fft scipy.fft scipy.fftpack"

# These rules get the function itself as their first argument.
WRAPPERS: dict[str, Callable[..., Any]] = {
    **_each(transform, _FFT, "fft ifft rfft irfft hfft ihfft dct idct dst idst"),
    **_each(_FIRST, _FFT, "fft2 ifft2 rfft2 irfft2 fftn ifftn rfftn irfftn dctn idctn dstn idstn"),
    **_each(_FIRST, "scipy.fftpack", "diff hilbert ihilbert tilbert itilbert shift"),
    **_each(_FIRST, "scipy.signal", "hilbert savgol_filter"),
    **_each(_FIRST, "scipy.integrate", "simpson cumulative_simpson"),
    **_each(
        _FIRST,
        "scipy.ndimage",
        """convolve correlate convolve1d correlate1d laplace sobel prewitt gaussian_filter
        gaussian_filter1d gaussian_laplace uniform_filter uniform_filter1d""",
    ),
    **_each(
        partial(in_argument, (0, 1)),
        "scipy.signal",
        "convolve correlate fftconvolve oaconvolve convolve2d correlate2d",
    ),
    **_each(_SECOND, "scipy.linalg", "lu_solve cho_solve solve_triangular solveh_banded"),
    **_each(_SECOND, "scipy.linalg", "cho_solve_banded solve_circulant solve_toeplitz"),
    "scipy.linalg.solve_banded": partial(in_argument, (2,)),
    "scipy.sparse.linalg.spsolve": _SECOND,
    **_each(_FIRST, "scipy.sparse.linalg", "SuperLU.solve"),
    **_each(_FIRST, "scipy.sparse.linalg", "LinearOperator.matvec LinearOperator.dot"),
    **_each(_FIRST, "scipy.sparse.linalg", "LinearOperator.__matmul__ LinearOperator.__mul__"),
}

FORMULAS: dict[str, Callable[..., Any]] = {
    **_each(solve, "numpy.linalg scipy.linalg", "solve"),
    **_each(inverse, "numpy.linalg scipy.linalg", "inv"),
    **_each(determinant, "numpy.linalg scipy.linalg", "det"),
}
