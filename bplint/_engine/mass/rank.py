"""Which rows and columns of a mass matrix are independent, and how the others follow from them."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from .matrices import SMALL, Indices, entries, solver, suited

RANK = 1e-13  # once rows and columns are scaled to 1, a smaller pivot is the rounding of a zero
NEGLIGIBLE = 1e-30  # of the largest term: even in other units, too small to matter
LARGEST_BLOCK = 3000  # rows that are coupled to one another and dependent


class Rank:
    """M[rows, columns] is regular, and no larger part is. M is dense, or sparse by rows.

    `dependent` are the other rows, except for those of zeros.
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.size = matrix, matrix.shape[0]
        rows, columns = matrix.nonzero()
        # The usual matrix is diagonal, and a short solve has no time for more.
        self.is_diagonal = rows.tobytes() == columns.tobytes()
        self.rows, self.columns, self.dependent = rows, columns, rows[:0]
        if not self.is_diagonal:
            used = np.unique(rows)
            self.rows, self.columns = _independent(matrix, used, np.unique(columns))
            self.dependent = np.setdiff1d(used, self.rows, assume_unique=True)

    @property
    def is_regular(self) -> bool:
        return len(self.rows) == self.size

    @cached_property
    def combination(self) -> Any:
        """The regular P for which P M is M with zeros in the dependent rows."""
        shares = _shares(self.matrix.T, self.columns, self.rows, self.dependent)
        return _identity_less(shares.T, self.dependent, self.rows, self.size)

    @cached_property
    def free(self) -> Indices:
        """The columns that depend on the others."""
        return np.setdiff1d(np.arange(self.size), self.columns)

    @cached_property
    def coordinates(self) -> Any:
        """The regular Q for which M Q is M with zeros in the free columns."""
        shares = _shares(self.matrix, self.rows, self.columns, self.free)
        return _identity_less(shares, self.columns, self.free, self.size)


def _identity_less(part: Any, rows: Indices, columns: Indices, n: int) -> Any:
    if not sparse.issparse(part):
        result = np.eye(n, dtype=part.dtype)
        result[rows[:, None], columns] = -part
        return result
    part = part.tocoo()
    placed = sparse.csr_array((part.data, (rows[part.row], columns[part.col])), (n, n))
    return sparse.csr_array(sparse.identity(n)) - placed


def _shares(matrix: Any, rows: Indices, basis: Indices, others: Indices) -> Any:
    """X with M[:, basis] X = M[:, others]."""
    if not sparse.issparse(matrix):
        return _cleaned(matrix[rows][:, basis], matrix[rows][:, others])
    matrix = sparse.csr_array(matrix)[rows]
    square, sides = matrix[:, basis], matrix[:, others]
    found: list[Any] = [(np.empty(0), rows[:0], rows[:0])]
    if sides.nnz:
        has_side = np.diff(sides.indptr) > 0
        for block, unknowns in _blocks(square):
            if has_side[block].any():
                used = np.unique(sides[block].indices)
                x = _cleaned(suited(square[block][:, unknowns]), sides[block][:, used].toarray())
                i, j = x.nonzero()
                found.append((x[i, j], unknowns[i], used[j]))
    data, i, j = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((data, (i, j)), (len(basis), len(others)))


def _cleaned(square: Any, sides: NDArray[Any]) -> NDArray[Any]:
    """The solution, without the entries that contribute to no equation beyond its rounding."""
    x = solver(square)(sides) if sparse.issparse(square) else np.linalg.solve(square, sides)
    data, rows, columns = entries(abs(square))
    for column in x.T:
        terms = data * abs(column[columns])
        # In a chain of elements the entries fall off without end, and the far ones are dropped.
        least = np.maximum(100 * RANK * np.bincount(rows, terms), NEGLIGIBLE * terms.max(initial=0))
        column[np.bincount(columns, terms > least[rows]) == 0] = 0
    return np.asarray(x)


def _blocks(matrix: Any) -> list[tuple[Indices, Indices]]:
    """The rows and the columns of each part that is not coupled to the rest."""
    from scipy.sparse.csgraph import connected_components

    pattern = matrix != 0
    count, labels = connected_components(sparse.bmat([[None, pattern], [pattern.T, None]]))
    groups = [
        np.split(np.argsort(own, kind="stable"), np.cumsum(np.bincount(own, minlength=count))[:-1])
        for own in np.split(labels, [matrix.shape[0]])
    ]
    return list(zip(*groups, strict=True))


def _independent(matrix: Any, rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """Among these, which have no zeros throughout."""
    part = matrix[rows][:, columns]
    if not sparse.issparse(part):
        i, j = _dense_independent(part)
        return rows[i], columns[j]
    if square := _regular_square(part):
        return rows[square[0]], columns[square[1]]
    found = []
    for block, unknowns in _blocks(part):
        own = part[block][:, unknowns] if len(block) + len(unknowns) > 2 else None
        if own is not None and len(block) > SMALL and (square := _regular_square(own)):
            block, unknowns = block[square[0]], unknowns[square[1]]
        elif own is not None:
            if max(own.shape) > LARGEST_BLOCK:
                raise ValueError(
                    f"`mass_matrix` is singular in a block of {len(block)} coupled rows, and the "
                    f"limit is {LARGEST_BLOCK}. Write its algebraic equations as rows of zeros."
                )
            i, j = _dense_independent(own.toarray())
            block, unknowns = block[i], unknowns[j]
        found.append((rows[block], columns[unknowns]))
    rows, columns = (np.sort(np.concatenate(each)) for each in zip(*found, strict=True))
    return rows, columns


def _regular_square(matrix: Any) -> tuple[Indices, Indices] | None:
    """Rows and columns that show a sparse matrix to have full rank, by its largest entries."""
    rows, columns = map(np.arange, matrix.shape)
    if len(rows) < len(columns):
        columns = np.unique(abs(matrix).argmax(axis=1))
    elif len(rows) > len(columns):
        rows = np.unique(abs(matrix).argmax(axis=0))
    return (rows, columns) if _is_clearly_regular(matrix[rows][:, columns]) else None


def _is_clearly_regular(matrix: Any) -> bool:
    from scipy.sparse.linalg import splu

    if matrix.shape[0] != matrix.shape[1]:
        return False
    for _ in range(2):
        scaled = sparse.diags(1 / abs(matrix).max(axis=1).toarray().ravel()) @ matrix
        matrix = scaled.T
    try:
        pivots = splu(sparse.csc_matrix(matrix)).U.diagonal()
    except RuntimeError:
        return False
    return bool(abs(pivots).min() > RANK * max(np.sqrt(len(pivots)), 100))


def _dense_independent(matrix: NDArray[Any]) -> tuple[Indices, Indices]:
    matrix = matrix / abs(matrix).max(axis=1, keepdims=True)
    matrix = matrix / abs(matrix).max(axis=0)
    triangle, columns = linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
    columns = np.sort(columns[: np.count_nonzero(abs(triangle.diagonal()) > RANK)])
    if len(columns) == len(matrix):
        return np.arange(len(matrix)), columns
    rows = linalg.qr(matrix[:, columns].T, mode="r", pivoting=True, check_finite=False)[1]
    return np.sort(rows[: len(columns)]), columns
