"""The options `jac` and `jac_sparsity`, which serve where there is no tape, in real numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._kernel.implicit.mass import Mass


class JacobianHints:
    """Called by the kernel for the pattern by rows, and for a function that gives its entries."""

    def __init__(
        self, jac: Any, jac_sparsity: Any, dtype: np.dtype[Any], mass: Mass | None = None
    ) -> None:
        self.jac, self.jac_sparsity, self.dtype, self.mass = jac, jac_sparsity, dtype, mass
        self.size = 0
        self.places: tuple[NDArray[np.intp], NDArray[np.intp]] | None = None

    def __call__(self, t: float, y: NDArray[np.float64]) -> tuple[Any, Any]:
        pattern, self.size = None, len(y)
        if self.jac is not None:
            first = self.matrix(t, y)
            if sparse.issparse(first):
                # An entry that is zero at this point may not be stored, so look nearby too.
                near = y * (1 + 1e-6) + 1e-9
                pattern = abs(first) + abs(self.matrix(t, near)) + sparse.identity(len(near))
        elif self.jac_sparsity is not None:
            parts = self.dtype.itemsize // 8
            given = sparse.csr_matrix(self.checked(self.jac_sparsity, "jac_sparsity"))
            pattern = sparse.kron(given != 0, np.ones((parts, parts)))
        if pattern is None:
            return None, None if self.jac is None else self.entries
        pattern = sparse.csr_matrix(pattern)
        pattern.sum_duplicates()
        self.places = np.repeat(np.arange(self.size), np.diff(pattern.indptr)), pattern.indices
        rows = pattern.indptr.astype(np.intc), pattern.indices.astype(np.intc)
        return rows, None if self.jac is None else self.entries

    def checked(self, matrix: Any, name: str) -> Any:
        n = self.size * 8 // self.dtype.itemsize
        matrix = matrix if sparse.issparse(matrix) else np.atleast_2d(matrix)
        if matrix.shape != (n, n):
            raise ValueError(f"`{name}` must have shape ({n}, {n}), not {matrix.shape}.")
        return matrix

    def matrix(self, t: float, y: NDArray[np.float64]) -> Any:
        state = np.array(y).view(self.dtype)
        matrix = self.checked(self.jac(t, state) if callable(self.jac) else self.jac, "jac")
        if self.dtype == float:
            return matrix.real.astype(float)
        kron = sparse.kron if sparse.issparse(matrix) else np.kron
        return kron(matrix.real, np.eye(2)) + kron(matrix.imag, np.array([[0.0, -1], [1, 0]]))

    def entries(self, t: float, y: NDArray[np.float64]) -> NDArray[np.float64]:
        matrix = self.matrix(t, y)
        if self.places is not None:
            return np.asarray(sparse.csr_matrix(matrix)[self.places]).ravel()
        return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix).ravel()
