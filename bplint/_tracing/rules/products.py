"""Products of arrays: dense, sparse and by einsum."""

import string
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._kernel.blocks import BlockKind
from ..array import wrap
from ..primitives import constant, lift, tape_of, traced
from ..traced import Traced
from .complex import bilinear
from .reductions import total

SMALL_MATRIX = 100  # entries; beyond this BLAS beats sums of single terms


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
    elif matrix.size > SMALL_MATRIX and np.count_nonzero(matrix) > 0.1 * matrix.size:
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


def _from_left(matrix: Any, x: Any) -> Any:
    if x.ndim == 1:
        return times_matrix(matrix, x)
    return times_matrix(matrix, x.swapaxes(-1, -2)).swapaxes(-1, -2)


def _real_matmul(a: Any, b: Any) -> Any:
    if not isinstance(a, Traced) and a.ndim == 2:
        return _from_left(a, b)
    if not isinstance(b, Traced) and b.ndim == 2:
        return times_matrix(b.T, a)
    if a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ValueError(f"Cannot multiply shapes {a.shape} and {b.shape}.")
    if b.ndim == 1:
        return total(a * b, -1)
    if a.ndim == 1:
        return total(a[:, None] * b, -2)
    return total(a[..., None] * b[..., None, :, :], -2)


def matmul(a: Any, b: Any) -> Any:
    tape, left, right = tape_of(a, b), constant(a), constant(b)
    if left is not None and right is not None:
        return traced(tape, left @ right)
    return bilinear(
        _real_matmul, lift(a) if left is None else left, lift(b) if right is None else right
    )


def dot(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    if np.ndim(a) == 0 or np.ndim(b) == 0:
        return a * b
    return matmul(a, b) if b.ndim <= 2 else np.tensordot(a, b, (-1, -2))


def inner(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    return np.tensordot(a, b, (-1, -1)) if np.ndim(a) and np.ndim(b) else a * b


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


def einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    """Multiply from the left, and sum over each index as soon as nothing later has it."""
    tape = tape_of(operands)
    factors = [traced(tape, x) for x in operands]
    terms, wanted = _spelled_out(subscripts, factors)

    def spread(x: Any, term: str, letters: str) -> Any:
        own = "".join(c for c in letters if c in term)
        # Without a sum, einsum only transposes and takes diagonals.
        nodes: NDArray[Any] = np.asarray(np.einsum(f"{term}->{own}", x.indices))
        return wrap(tape, nodes[(..., *(slice(None) if c in term else None for c in letters))])

    result, held = traced(tape, 1.0), ""
    for i, (x, term) in enumerate(zip(factors, terms, strict=True)):
        letters = "".join(dict.fromkeys(held + term))
        result = spread(result, held, letters) * spread(x, term, letters)
        held = "".join(c for c in letters if c in wanted + "".join(terms[i + 1 :]))
        result = total(result, tuple(k for k, c in enumerate(letters) if c not in held))
    return spread(result, held, wanted)


def convolve(a: Any, v: Any, mode: str = "full") -> Any:
    a, v = np.atleast_1d(lift(a)), np.atleast_1d(lift(v))
    if len(v) > len(a):
        a, v = v, a
    short = len(v)
    margins = {"full": short - 1, "same": (short // 2, (short - 1) // 2), "valid": 0}[mode]
    padded = np.pad(a, margins)
    return matmul(np.lib.stride_tricks.sliding_window_view(padded, short), v[::-1])


def polyval(p: Any, x: Any) -> Any:
    x = lift(x)
    result = 0 * x
    for coefficient in p:
        result = result * x + coefficient
    return result


def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    x = lift(a).swapaxes(axis, 0)
    if prepend is not None or append is not None:
        before, after = (
            []
            if end is None
            else [np.swapaxes(end, axis, 0) if np.ndim(end) else end + np.zeros(x[:1].shape)]
            for end in (prepend if prepend is None else lift(prepend),
                        append if append is None else lift(append))
        )  # fmt: skip
        x = np.concatenate([*before, x, *after])
    for _ in range(n):
        x = x[1:] - x[:-1]
    return x.swapaxes(axis, 0)


class Operator:
    """A sparse matrix with traced entries, known only by its product with an array."""

    __array_ufunc__ = None

    def __init__(self, product: Callable[[Any], Any], star_is_product: bool) -> None:
        self.product, self.star_is_product = product, star_is_product

    def _like(self, product: Callable[[Any], Any]) -> "Operator":
        return Operator(product, self.star_is_product)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator) or sparse.issparse(other):
            return self._like(lambda x: self.product(other @ x))
        return self.product(lift(other))

    def __rmatmul__(self, other: Any) -> Any:
        if not sparse.issparse(other):
            return NotImplemented
        return self._like(lambda x: other @ self.product(x))

    def __add__(self, other: Any) -> Any:
        return self._like(lambda x: self.product(x) + other @ x)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __neg__(self) -> Any:
        return self * -1

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Operator) or sparse.issparse(other) or np.ndim(other):
            return self @ other if self.star_is_product else NotImplemented
        return self._like(lambda x: other * self.product(x))

    def __rmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return self.__rmatmul__(other) if self.star_is_product else NotImplemented
        return NotImplemented if np.ndim(other) else self * other

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def tocsr(self) -> "Operator":
        return self

    __radd__, dot, tocsc = __add__, __matmul__, tocsr


def with_sparse(ufunc: np.ufunc, x: Any, matrix: Any, matrix_first: bool) -> Any:
    """An operator between a traced value and a scipy.sparse matrix or array."""
    star_is_product = isinstance(matrix, sparse.spmatrix)
    if x.ndim == 0 and (ufunc is np.multiply or (ufunc is np.divide and matrix_first)):
        factor = x if ufunc is np.multiply else 1 / x
        return Operator(lambda v: factor * (matrix @ v), star_is_product)
    if ufunc is np.matmul or (ufunc is np.multiply and star_is_product):
        if matrix_first:
            return bilinear(_from_left, matrix, x)
        return bilinear(times_matrix, matrix.T, x)
    return ufunc(matrix.toarray(), x) if matrix_first else ufunc(x, matrix.toarray())


def diags(
    star_is_product: bool, diagonals: Any, offsets: Any = 0, shape: Any = None, **_: Any
) -> Any:
    bands = (
        [(diagonals, offsets)] if np.ndim(offsets) == 0 else zip(diagonals, offsets, strict=True)
    )
    bands = [(np.ravel(lift(entries)), int(offset)) for entries, offset in bands]

    def product(x: Any) -> Any:
        n, result = len(x), 0 * x
        if shape is not None and tuple(shape) != (n, n):
            raise tape_of(diagonals).refuse("scipy.sparse.diags of a shape that is not square")
        for entries, offset in bands:
            length = n - abs(offset)
            band = entries[:length].reshape((-1,) + (1,) * (x.ndim - 1))
            margins = [(max(-offset, 0), max(offset, 0))] + [(0, 0)] * (x.ndim - 1)
            result = result + np.pad(band * x[max(offset, 0) :][:length], margins)
        return result

    return Operator(product, star_is_product)


UFUNCS: dict[str, Callable[..., Any]] = {
    "matmul": matmul,
    "vecdot": lambda a, b: total(np.conj(a) * b, -1),
    "matvec": lambda a, b: total(a * b[..., None, :], -1),
}

FORMULAS: dict[str, Callable[..., Any]] = {
    "numpy.dot": dot,
    "numpy.vdot": lambda a, b: matmul(np.conj(np.ravel(lift(a))), np.ravel(lift(b))),
    "numpy.inner": inner,
    "numpy.outer": lambda a, b: np.ravel(lift(a))[:, None] * np.ravel(lift(b)),
    "numpy.cross": cross,
    "numpy.linalg.cross": cross,
    "numpy.einsum": einsum,
    "numpy.convolve": convolve,
    "numpy.correlate": lambda a, v, mode="valid": convolve(a, np.conj(lift(v))[::-1], mode),
    "numpy.polyval": polyval,
    "numpy.diff": diff,
    "scipy.sparse.diags": partial(diags, True),
    "scipy.sparse.diags_array": partial(diags, False),
}
