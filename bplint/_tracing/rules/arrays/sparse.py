"""scipy.sparse matrices, with traced values as their operands or their entries."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...values.primitives import each, lift, tape_of, traced
from ...values.traced import plain
from ..elementwise.complex import bilinear
from .products import from_left, times_matrix
from .reductions import bincount

WIDEST_DENSE = 300  # columns of a matrix with traced entries that is transposed or solved with


class Operator:
    """A sparse matrix with traced entries, known only by its product with an array."""

    __array_ufunc__ = None

    def __init__(self, product: Callable[[Any], Any], width: int, star_is_product: bool) -> None:
        self.product, self.width, self.star_is_product = product, width, star_is_product

    def _like(self, product: Callable[[Any], Any]) -> "Operator":
        return Operator(product, self.width, self.star_is_product)

    def toarray(self) -> Any:
        if self.width > WIDEST_DENSE:
            raise ValueError(f"A traced sparse matrix of {self.width} columns is too wide.")
        return self.product(np.eye(self.width))

    @property
    def T(self) -> "Operator":
        return from_entries(self.star_is_product, self.toarray().T)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator) or sparse.issparse(other):
            width = other.width if isinstance(other, Operator) else other.shape[1]
            return Operator(lambda x: self.product(other @ x), width, self.star_is_product)
        return self.product(lift(other))

    def __rmatmul__(self, other: Any) -> Any:
        if not sparse.issparse(other):
            return NotImplemented
        return self._like(lambda x: other @ self.product(x))

    def __add__(self, other: Any) -> Any:
        if not (isinstance(other, Operator) or sparse.issparse(other)):
            return NotImplemented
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

    __radd__, dot, tocsc, tocoo = __add__, __matmul__, tocsr, tocsr


def with_sparse(ufunc: np.ufunc, x: Any, matrix: Any, matrix_first: bool) -> Any:
    """An operator between a traced value and a scipy.sparse matrix or array."""
    star_is_product = not isinstance(matrix, sparse.sparray)
    if x.ndim == 0 and (ufunc is np.multiply or (ufunc is np.divide and matrix_first)):
        factor = x if ufunc is np.multiply else 1 / x
        return Operator(lambda v: factor * (matrix @ v), matrix.shape[1], star_is_product)
    if ufunc is np.matmul or (ufunc is np.multiply and star_is_product):
        if matrix_first:
            return bilinear(from_left, matrix, x)
        return bilinear(times_matrix, matrix.T, x)
    return ufunc(matrix.toarray(), x) if matrix_first else ufunc(x, matrix.toarray())


def diags(
    star_is_product: bool, diagonals: Any, offsets: Any = 0, shape: Any = None, **_: Any
) -> Any:
    if np.ndim(offsets) == 0:
        diagonals, offsets = [diagonals], [offsets]
    pairs = zip(diagonals, offsets, strict=True)
    bands = [(np.ravel(lift(entries)).copy(), int(offset)) for entries, offset in pairs]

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

    longest = max(len(entries) + abs(offset) for entries, offset in bands)
    return Operator(product, shape[1] if shape else longest, star_is_product)


def spdiags(data: Any, offsets: Any, m: int, n: int, format: Any = None) -> Any:
    """Its diagonals are aligned by column, so those above the main one start late."""
    rows, offsets = np.atleast_2d(lift(data)), np.atleast_1d(offsets)
    bands = [row[max(k, 0) :] for row, k in zip(rows, offsets, strict=True)]
    return diags(True, bands, offsets, (m, n))


def from_entries(
    star_is_product: bool, arg1: Any, shape: Any = None, dtype: Any = None, copy: bool = False
) -> Any:
    """A matrix given as (data, (rows, columns)), or as a dense one."""
    if type(arg1) is not tuple:
        dense = lift(arg1).copy()
        return Operator(lambda x: dense @ x, dense.shape[1], star_is_product)
    entries, (rows, columns) = traced(tape_of(arg1), arg1[0]).copy(), np.array(plain(arg1[1]))

    def product(x: Any) -> Any:
        if x.ndim > 1:
            return np.stack([product(column) for column in x.T], 1)
        return bincount(rows, entries * x[columns], shape[0] if shape else 0)

    return Operator(product, shape[1] if shape else columns.max() + 1, star_is_product)


FORMULAS: dict[str, Callable[..., Any]] = {
    "scipy.sparse.diags": partial(diags, True),
    "scipy.sparse.spdiags": spdiags,
    "scipy.sparse.diags_array": partial(diags, False),
    **each(partial(from_entries, True), "scipy.sparse", "coo_matrix csr_matrix csc_matrix"),
    **each(partial(from_entries, False), "scipy.sparse", "coo_array csr_array csc_array"),
}
