"""The work of a mass matrix on what `fun` returns, for plain and for traced values.

The recording leaves objects of this package as they are, so these see the traced values themselves.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._options import check_derivative
from .rules.arrays.factorised import solved
from .rules.arrays.sparse import Operator
from .values.primitives import lift, tape_of, traced
from .values.traced import Traced, shown

ANNULLED = 1e-9  # of its terms: a product with a null vector is no larger


def _vector(result: Any, like: NDArray[Any]) -> Any:
    """What `fun` has returned, as a plain or a traced vector like the state."""
    if result is None or not isinstance(f := lift(result), Traced):
        return check_derivative(result if result is None else f, like)
    f = f + 0j if like.dtype.kind == "c" else f.real
    return np.broadcast_to(f.ravel(), like.shape)


class Combination:
    """Turns f into P f, for a constant P."""

    def __init__(self, matrix: Any, like: NDArray[Any]) -> None:
        self.matrix, self.like = matrix, like

    def __call__(self, result: Any) -> Any:
        return self.matrix @ _vector(result, self.like)


class Division:
    """Turns f into M⁻¹ f, for a constant M that is dense or sparse."""

    def __init__(self, matrix: Any, like: NDArray[Any]) -> None:
        from scipy.sparse.linalg import splu

        self.matrix, self.like = sparse.csc_array(matrix, dtype=like.dtype), like
        self.diagonal = self.matrix.diagonal()
        is_diagonal = self.matrix.nnz == np.count_nonzero(self.diagonal)
        self.solve = None if is_diagonal else splu(self.matrix).solve

    def __call__(self, result: Any) -> Any:
        f = _vector(result, self.like)
        if self.solve is None:
            return f / self.diagonal
        if isinstance(f, Traced):
            return solved(self.solve, lambda: self.matrix, f)
        return self.solve(f)


class VaryingDivision:
    """Turns M y' = f, for a varying M with constant null spaces, into R y' = g with a constant R.

    `combination` annuls all but the `rows` of M, and M annuls the columns of `null`. Those rows are
    then B R, where B is their part in the `columns`. So g is B⁻¹ f there, and P f elsewhere.
    """

    def __init__(
        self, rows: Any, columns: Any, combination: Any, null: Any, like: NDArray[Any]
    ) -> None:
        self.rows, self.columns, self.like = rows, columns, like
        self.others = np.setdiff1d(np.arange(len(like)), rows)
        self.left, self.null = combination[self.others], null
        self.order = np.argsort(np.concatenate([rows, self.others]))

    def __call__(self, t: Any, matrix: Any, result: Any) -> Any:
        f, n = _vector(result, self.like), len(self.like)
        is_sparse = isinstance(matrix, Operator) or sparse.issparse(matrix)
        matrix = lift(matrix.toarray() if is_sparse else matrix)
        matrix = np.reshape(matrix, (n, n))
        if isinstance(matrix, Traced) or isinstance(f, Traced):
            tape = tape_of(matrix, f)
            matrix, f = traced(tape, matrix), traced(tape, f)
        elif len(self.others):
            self.check(shown(t), matrix)
        if not len(self.others):
            return self.solve(matrix, f)
        if not len(self.rows):
            return f
        rates = self.solve(matrix[self.rows][:, self.columns], f[self.rows])
        return np.concatenate([rates, self.left @ f])[self.order]

    def solve(self, matrix: Any, f: Any) -> Any:
        try:
            return np.linalg.solve(matrix, f)
        except np.linalg.LinAlgError:
            return np.nan * f

    def check(self, t: float, matrix: NDArray[Any]) -> None:
        for a, b in (self.left, matrix), (matrix, self.null):
            if (abs(a @ b) > ANNULLED * (abs(a) @ abs(b))).any():
                raise ValueError(
                    f"The singular `mass_matrix` has other null spaces at t={float(t)!r} than at "
                    "the start, and they must be constant. Add v = y' to the unknowns, and solve "
                    "y' = v, 0 = M v - f."
                )
