"""Products of arrays: dense, sparse and by einsum."""

import math
import string
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...._kernel.tape.blocks import BlockKind
from ...values.array import Array, wrap
from ...values.primitives import constant, is_boolean, is_complex, lift, store, tape_of, traced
from ...values.traced import Traced, parts
from ..elementwise.complex import bilinear
from .reductions import total

SMALL_MATRIX = 100  # entries; beyond this BLAS beats sums of single terms
_UNITS = np.array([[1], [1j]])


def times_matrix(matrix: Any, x: Any) -> Any:
    """A constant real matrix, dense or sparse, times each vector along the last axis of x."""
    if not isinstance(x, Traced):
        return (matrix @ x.reshape(-1, x.shape[-1]).T).T.reshape(*x.shape[:-1], -1)
    (rows, columns), graph = matrix.shape, x.tape.graph
    if x.shape[-1] != columns:
        raise ValueError(f"Cannot multiply shapes {matrix.shape} and {x.shape}.")
    vectors = x.nodes.reshape(-1, columns)
    lines = len(vectors)
    if sparse.issparse(matrix):
        matrix = matrix.tocsr()
        starts, which, weights = matrix.indptr, matrix.indices, matrix.data
    elif matrix.size <= SMALL_MATRIX:
        starts = np.arange(rows * lines + 1.0) * columns
        nodes = graph.sums(starts, vectors.repeat(rows, 0), matrix[None].repeat(lines, 0) + 0.0)
        return wrap(x.tape, nodes.reshape(*x.shape[:-1], rows))
    elif np.count_nonzero(matrix) > 0.1 * matrix.size:
        nodes = graph.block(BlockKind.MATRIX, vectors, rows * lines, lines, matrix.astype(float))
        return wrap(x.tape, nodes.reshape(*x.shape[:-1], rows))
    else:
        row, which = matrix.nonzero()
        starts, weights = row.searchsorted(np.arange(rows + 1)), matrix[row, which]
    if lines != 1:
        offsets = np.arange(lines)[:, None] * len(which)
        starts = np.append(starts[:-1] + offsets, lines * len(which))
        weights = weights[None].repeat(lines, 0)
    nodes = graph.sums(starts, vectors[:, which], weights.astype(float, copy=False))
    return wrap(x.tape, nodes.reshape(*x.shape[:-1], rows))


def combine(images: NDArray[Any], x: Any) -> Any:
    """The linear map that takes each real number along the last axis to a row of `images`."""
    result = times_matrix(parts(images).T, Array(x.tape, parts(x.nodes)))
    return Array(x.tape, result.nodes.view(complex)) if images.dtype.kind == "c" else result


def _times_dense(x: Any, matrix: NDArray[Any]) -> Any:
    """x @ matrix, as one real product even if either is complex."""
    if is_complex(x):
        matrix = (matrix[:, None] * _UNITS).reshape(-1, matrix.shape[1])
    return combine(matrix, x)


def from_left(matrix: Any, x: Any) -> Any:
    if x.ndim == 1:
        return times_matrix(matrix, x)
    return times_matrix(matrix, x.swapaxes(-1, -2)).swapaxes(-1, -2)


def _real_matmul(a: Any, b: Any) -> Any:
    if a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ValueError(f"Cannot multiply shapes {a.shape} and {b.shape}.")
    if b.ndim == 1:
        return total(a * b, -1)
    if a.ndim == 1:
        return total(a[:, None] * b, -2)
    return total(a[..., None] * b[..., None, :, :], -2)


def matmul(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    left, right = constant(a), constant(b)
    if left is not None and right is not None:
        return traced(tape_of(a, b), left @ right)
    if a.dtype.kind == b.dtype.kind == "b":
        return matmul(a.astype(float), b.astype(float)) > 0
    if right is not None and right.ndim == 2:
        return _times_dense(a, right)
    if left is not None and left.ndim == 2:
        if b.ndim == 1:
            return _times_dense(b, left.T)
        return _times_dense(b.swapaxes(-1, -2), left.T).swapaxes(-1, -2)
    return bilinear(_real_matmul, a, b)


def dot(a: Any, b: Any, out: Any = None) -> Any:
    a, b = lift(a), lift(b)
    if np.ndim(a) == 0 or np.ndim(b) == 0:
        result = a * b
    else:
        result = matmul(a, b) if b.ndim <= 2 else tensordot(a, b, (-1, -2))
    return result if out is None else store(out, result)


def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = lift(a), lift(b)
    if not np.iterable(axes):
        axes = range(-axes, 0), range(axes)
    count = np.size(axes[0])
    a, b = np.moveaxis(a, axes[0], range(-count, 0)), np.moveaxis(b, axes[1], range(count))
    length = math.prod(b.shape[:count])
    product = matmul(a.reshape(-1, length), b.reshape(length, -1))
    return product.reshape(a.shape[: a.ndim - count] + b.shape[count:])


def kron(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    ndim = max(np.ndim(a), np.ndim(b))
    left, right = ((1,) * (ndim - np.ndim(x)) + np.shape(x) for x in (a, b))
    a = np.reshape(a, [size for n in left for size in (n, 1)])
    b = np.reshape(b, [size for n in right for size in (1, n)])
    return (a * b).reshape([m * n for m, n in zip(left, right, strict=True)])


def inner(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    return tensordot(a, b, (-1, -1)) if np.ndim(a) and np.ndim(b) else a * b


def cross(
    a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: Any = None
) -> Any:
    if axis is not None:
        axisa = axisb = axisc = axis
    a, b = lift(a), lift(b)
    if (axisa, axisb) != (-1, -1):
        a, b = np.moveaxis(a, axisa, -1), np.moveaxis(b, axisb, -1)
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    ahead, behind = (..., [1, 2, 0]), (..., [2, 0, 1])
    result = a[ahead] * b[behind] - a[behind] * b[ahead]
    return result if axisc == -1 else np.moveaxis(result, -1, axisc)


def _spelled_out(subscripts: str, operands: list[Any]) -> tuple[list[str], str]:
    """The indices of each operand and of the result, with letters for an ellipsis."""
    left, arrow, result = subscripts.replace(" ", "").partition("->")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    terms, widest = [], 0
    for term, x in zip(left.split(","), operands, strict=True):
        width = np.ndim(x) - len(term) + 3 if "..." in term else 0
        terms.append(term.replace("...", spare[:width][::-1]))
        widest = max(widest, width)
    if not arrow:
        result = "..." + "".join(sorted(c for c in left if c.isalpha() and left.count(c) == 1))
    return terms, result.replace("...", spare[:widest][::-1])


def einsum(
    subscripts: str, *operands: Any, optimize: Any = False, dtype: Any = None, order: Any = None
) -> Any:
    """Multiply from the left, and sum over each index as soon as nothing later has it."""
    tape = tape_of(operands)
    factors = [traced(tape, x) for x in operands]
    factors = factors if dtype is None else [x.astype(dtype) for x in factors]
    if all(map(is_boolean, factors)):
        return einsum(subscripts, *[x.astype(float) for x in factors]) > 0
    terms, wanted = _spelled_out(subscripts, factors)

    def spread(x: Any, term: str, letters: str) -> Any:
        own = "".join(c for c in letters if c in term)
        # Without a sum, einsum only transposes and takes diagonals.
        nodes: NDArray[Any] = np.asarray(np.einsum(f"{term}->{own}", x.indices))
        return wrap(tape, nodes[(..., *(slice(None) if c in term else None for c in letters))])

    result, axes = traced(tape, 1.0), ""
    for i, (x, term) in enumerate(zip(factors, terms, strict=True)):
        letters = "".join(dict.fromkeys(axes + term))
        result = spread(result, axes, letters) * spread(x, term, letters)
        axes = "".join(c for c in letters if c in wanted + "".join(terms[i + 1 :]))
        result = total(result, tuple(k for k, c in enumerate(letters) if c not in axes))
    return spread(result, axes, wanted)


def convolve(a: Any, v: Any, mode: str = "full") -> Any:
    a, v = np.atleast_1d(lift(a)), np.atleast_1d(lift(v))
    if len(v) > len(a):
        a, v = v, a
    short = len(v)
    margins = {"full": (short - 1,) * 2, "same": (short // 2, (short - 1) // 2), "valid": (0, 0)}
    padded = np.pad(a, margins[mode])
    return matmul(np.lib.stride_tricks.sliding_window_view(padded, short), v[::-1])


def correlate(a: Any, v: Any, mode: str = "valid") -> Any:
    a, v = lift(a), lift(v)
    if len(v) > len(a):
        return np.conj(correlate(v, a, mode))[::-1]
    return convolve(a, np.conj(v)[::-1], mode)


def polyval(p: Any, x: Any) -> Any:
    x = lift(x)
    result = 0 * x
    for coefficient in lift(p):
        result = result * x + coefficient
    return result


def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if n == 0:
        return lift(a)
    x = lift(a).swapaxes(axis, 0)

    def border(end: Any) -> list[Any]:
        if end is None:
            return []
        end = lift(end)
        return [end.swapaxes(axis, 0) if np.ndim(end) else end + np.zeros(x[:1].shape)]

    if prepend is not None or append is not None:
        x = np.concatenate([*border(prepend), x, *border(append)])
    for _ in range(n):
        x = x[1:] != x[:-1] if is_boolean(x) else x[1:] - x[:-1]
    return x.swapaxes(axis, 0)


def cumulative_trapezoid(
    y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    heights = lift(y).swapaxes(axis, -1)
    if x is not None:
        dx = np.diff(lift(x).swapaxes(axis if np.ndim(x) > 1 else -1, -1))
    areas = dx * (heights[..., 1:] + heights[..., :-1]) / 2
    if initial is not None:
        areas = np.concatenate([0 * areas[..., :1], areas], -1)
    return np.cumsum(areas, -1).swapaxes(axis, -1)


def _contracted(terms: Any) -> Any:
    return total(terms, -1) > 0 if terms.boolean else total(terms, -1)


UFUNCS: dict[str, Callable[..., Any]] = {
    "matmul": matmul,
    "vecdot": lambda a, b: _contracted(np.conj(a) * b if is_complex(a) else a * b),
    "matvec": lambda a, b: _contracted(a * b[..., None, :]),
}

FORMULAS: dict[str, Callable[..., Any]] = {
    "numpy.dot": dot,
    "numpy.vdot": lambda a, b: matmul(np.conj(np.ravel(lift(a))), np.ravel(lift(b))),
    "numpy.inner": inner,
    "numpy.outer": lambda a, b: np.ravel(lift(a))[:, None] * np.ravel(lift(b)),
    "numpy.cross": cross,
    "numpy.linalg.cross": cross,
    "numpy.tensordot": tensordot,
    "numpy.kron": kron,
    "numpy.einsum": einsum,
    "numpy.convolve": convolve,
    "numpy.correlate": correlate,
    "numpy.polyval": polyval,
    "numpy.diff": diff,
    "scipy.integrate.cumulative_trapezoid": cumulative_trapezoid,
}
