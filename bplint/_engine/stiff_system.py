"""The right-hand side and its Jacobian as an implicit solver wants them: in real numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._kernel.tape.sparsity import colours, pattern
from .source import Source

SMALL = 60  # real components, up to which dense algebra is the faster
DENSE_LIMIT = 5000  # real components, for a dense Jacobian
ROW_LIMIT = 100  # entries in the average row of a sparse one


class StiffSystem:
    """On a tape, `rates` stays on the branch of the step's start, so it is smooth."""

    def __init__(self, source: Source, jac: Any, jac_sparsity: Any) -> None:
        stepper, y = source.stepper, source.stepper.current()
        self.program, self.step, self.dtype = source.program, stepper.step, y.dtype
        size = self.size = y.view(float).size
        self.jac, self.pattern = jac, None
        if jac is not None:
            first = self.given_jacobian(stepper.t, stepper.current().view(float))
            self.pattern = first if sparse.issparse(first) else None
        elif self.program is not None and size > SMALL:
            found = pattern(self.program.graph, min(size * size // 8, ROW_LIMIT * size, 2**30))
            if found is not None:
                self.pattern = sparse.csr_array((np.ones(len(found[0])), *found), (size, size))
                self.colours = colours(self.pattern)
                self.rows = np.repeat(np.arange(size), np.diff(self.pattern.indptr))
        elif self.program is None and jac_sparsity is not None:
            block = np.ones((size // y.size,) * 2)
            self.pattern = sparse.kron(self.checked(jac_sparsity, "jac_sparsity"), block, "csr")
        self.is_feasible = self.pattern is not None or size <= DENSE_LIMIT
        # Nanoseconds of linear algebra in a step.
        self.cost = (
            0.02 * size**3 + 20 * size**2 if self.pattern is None else 600 * self.pattern.nnz
        )

    def checked(self, matrix: Any, name: str) -> Any:
        matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        n = self.size * 8 // self.dtype.itemsize
        if matrix.shape != (n, n):
            raise ValueError(f"`{name}` must have shape ({n}, {n}), not {matrix.shape}.")
        return matrix

    def rates(self, t: float, y: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.program is None:
            return self.step.trial_call(t, y)
        return self.program.outputs(t, y)[: self.size]

    def given_jacobian(self, t: float, y: NDArray[np.float64]) -> Any:
        state = np.ascontiguousarray(y).view(self.dtype)
        matrix = self.checked(self.jac(t, state) if callable(self.jac) else self.jac, "jac")
        if self.dtype == float:
            return matrix.astype(float)
        kron = sparse.kron if sparse.issparse(matrix) else np.kron
        return kron(matrix.real, np.eye(2)) + kron(matrix.imag, np.array([[0.0, -1], [1, 0]]))

    def exact_jacobian(self, t: float, y: NDArray[np.float64]) -> Any:
        assert self.program is not None
        # A root has no derivative at zero. Newton's method can do without that entry.
        if self.pattern is None:
            matrix = self.program.derivatives(t, y, np.eye(self.size)).T
            return np.where(np.isfinite(matrix), matrix, 0)
        seeds = self.colours == np.arange(self.colours.max() + 1)[:, None]
        columns = self.pattern.indices
        entries = self.program.derivatives(t, y, seeds)[self.colours[columns], self.rows]
        entries[~np.isfinite(entries)] = 0
        return sparse.csr_matrix((entries, columns, self.pattern.indptr), self.pattern.shape)

    def is_reversed(self, t: float, y: NDArray[np.float64], time: float) -> bool:
        """Whether an odd number of modes grow by more than a factor of e within this time."""
        assert self.program is not None
        identity = np.eye(self.size)
        with np.errstate(all="ignore"):
            return np.linalg.det(identity - time * self.program.derivatives(t, y, identity)) < 0

    def options(self, accepted: Any) -> dict[str, Any]:
        """The options about the Jacobian, for a solver whose parameters are `accepted`."""
        if "jac" not in accepted:
            return {}
        takes_sparse = "jac_sparsity" in accepted
        if self.jac is None and self.program is None:
            return {"jac_sparsity": self.pattern} if takes_sparse else {}
        jacobian = self.exact_jacobian if self.jac is None else self.given_jacobian
        if self.pattern is None or takes_sparse:
            return {"jac": jacobian}
        return {"jac": lambda t, y: jacobian(t, y).toarray()}
