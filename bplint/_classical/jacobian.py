"""The Jacobian of ``fun``: given, called or differenced; dense or sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .equation import EPS, Array

#: An ndarray or a ``scipy.sparse.csc_array``.
Matrix = Any

MAX_DIFFERENCED_SIZE = 10_000


def check_matrix(name: str, value: Any, y: Array) -> Matrix:
    """Return `value` as a new square matrix that can act on the state `y`."""
    n = y.size
    try:
        matrix = value if sparse.issparse(value) else np.asarray(value)
    except ValueError as error:
        raise ValueError(f"`{name}` must be a matrix, but it is ragged: {value!r}.") from error
    if matrix.dtype.kind not in "biufc":
        raise ValueError(f"`{name}` must be a dense or sparse matrix of numbers, not {value!r}.")
    if n == 1 and matrix.shape in ((), (1,)):
        matrix = matrix.reshape(1, 1)
    if matrix.shape != (n, n):
        raise ValueError(f"`{name}` must have shape {(n, n)}, not {matrix.shape}.")
    return as_state_type(name, sparse.csc_array(matrix) if sparse.issparse(value) else matrix, y)


def as_state_type(name: str, matrix: Matrix, y: Array) -> Matrix:
    """Return a copy of `matrix` with the dtype of `y`, refusing to drop an imaginary part."""
    if matrix.dtype.kind == "c" and y.dtype.kind != "c":
        if entries(matrix).imag.any():
            raise ValueError(
                f"`{name}` is complex but the state is real. "
                "Pass a complex `y0` to integrate in the complex domain."
            )
        matrix = matrix.real
    return matrix.astype(y.dtype)


def entries(matrix: Matrix) -> Array:
    """Return a view of the stored entries."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def require_finite(name: str, matrix: Matrix) -> None:
    """Raise if `matrix` holds a NaN or an infinity."""
    values = entries(matrix)
    if not np.isfinite(values).all():
        raise ValueError(
            f"`{name}` must be finite, but it holds {values[~np.isfinite(values)][0]}."
        )


def row_sum_norm(matrix: Matrix) -> float:
    """Return the ∞-norm, a bound on the modulus of every eigenvalue."""
    return float(abs(matrix).sum(axis=1).max(initial=0))


def colour_columns(pattern: Matrix) -> Array:
    """Number the columns greedily so that no two with the same number share a row."""
    rows, starts = pattern.indices.tolist(), pattern.indptr.tolist()
    taken = [0] * pattern.shape[0]  # for each row, a bit for each colour that touches it
    colours = np.empty(pattern.shape[1], dtype=int)
    for column in range(colours.size):
        touched = rows[starts[column] : starts[column + 1]]
        busy = 0
        for row in touched:
            busy |= taken[row]
        lowest_free = ~busy & (busy + 1)
        for row in touched:
            taken[row] |= lowest_free
        colours[column] = lowest_free.bit_length() - 1
    return colours


class Jacobian:
    """The options `jac` and `jac_sparsity`, behind one call."""

    def __init__(
        self, fun: Callable[[float, Array], Array], jac: Any, sparsity: Any, y: Array
    ) -> None:
        self._fun = fun
        self._jac = jac if callable(jac) else None
        self._pattern: Matrix = None
        # The sizes that the state has had hint at those of the terms that cancel inside fun.
        self._peak = np.abs(y)
        self._colours = np.arange(y.size)
        #: The matrix, if it was given as a constant.
        self.constant: Matrix = None
        if jac is not None:
            if not callable(jac):
                self.constant = check_matrix("jac", jac, y)
                require_finite("jac", self.constant)
        elif sparsity is not None:
            self._pattern = sparse.csc_array(check_matrix("jac_sparsity", sparsity, y) != 0)
            self._colours = colour_columns(self._pattern)
            groups = self._colours.max(initial=0) + 1
            if groups * y.size > MAX_DIFFERENCED_SIZE**2:
                raise ValueError(
                    f"`jac_sparsity` needs {groups} differences of {y.size} states, and the limit "
                    f"on their product is {MAX_DIFFERENCED_SIZE**2:.0e}. Pass a sparse `jac`."
                )
        elif y.size > MAX_DIFFERENCED_SIZE:
            raise ValueError(
                f"A dense Jacobian is differenced for at most {MAX_DIFFERENCED_SIZE} states, "
                f"not {y.size}. Pass `jac_sparsity` or a sparse `jac`."
            )

    def __call__(self, t: float, y: Array, scale: Array) -> Matrix:
        """Return ∂f/∂y. `scale` is the error allowed in each component."""
        if self._jac is None:
            matrix = self._difference(t, y, scale)
        else:
            matrix = check_matrix("jac", self._jac(t, y.copy()), y)
        # The solvers need only an approximation, so the slope of √y at 0 can be left out.
        values = entries(matrix)
        values[~np.isfinite(values)] = 0
        return matrix

    def _difference(self, t: float, y: Array, scale: Array) -> Matrix:
        """Return forward differences, with wider increments where rounding drowns them."""
        f = self._fun(t, y)
        size = np.abs(y)
        self._peak = np.maximum(self._peak, size)
        largest = self._peak.max() or 1.0
        typical = np.maximum(size, np.minimum(scale, largest))
        typical[typical < 1e-300] = max(EPS * largest, 1e-300)
        widest = np.maximum(typical, EPS**0.5 * size.max())
        # Away from zero, which is where most domains end.
        increments = np.copysign(EPS**0.5 * typical, y.real)
        changes = np.zeros((self._colours.max() + 1, y.size), dtype=y.dtype)
        colours = np.arange(len(changes))
        for _ in range(3):
            for colour in colours:
                changes[colour] = self._change(t, y, f, increments, self._colours == colour)
            matrix = self._quotients(changes, (y.real + increments) - y.real)
            magnitude = abs(matrix)
            noise = (magnitude != 0).T @ (EPS * (np.abs(f) + magnitude @ self._peak))
            drowned = magnitude.sum(axis=0) * np.abs(increments) <= 1e4 * noise
            drowned &= np.abs(increments) < widest
            if not drowned.any():
                break
            wider = np.copysign(np.minimum(1e4 * np.abs(increments), widest), increments)
            increments = np.where(drowned, wider, increments)
            colours = np.unique(self._colours[drowned])
        return matrix

    def _change(self, t: float, y: Array, f: Array, increments: Array, columns: Array) -> Array:
        shift = np.where(columns, increments, 0)
        change = self._fun(t, y + shift) - f
        return change if np.isfinite(change).all() else f - self._fun(t, y - shift)

    def _quotients(self, changes: Array, increments: Array) -> Matrix:
        if self._pattern is None:
            return changes.T / increments
        rows, starts = self._pattern.indices, self._pattern.indptr
        columns = np.repeat(np.arange(increments.size), np.diff(starts))
        values = changes[self._colours[columns], rows] / increments[columns]
        return sparse.csc_array((values, rows, starts), shape=self._pattern.shape)
