"""The option `mass_matrix`: its checks, and the form of the equation that the engine integrates.

With a regular M that is y' = M⁻¹ f, so every method serves. With a singular one it is R y' = g,
where R is constant, and each of its rows is either zero or independent of the others.
"""

import reprlib
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._kernel.arguments import is_finite
from ..._kernel.implicit.mass import Mass, semi_explicit
from ..._tracing.mass import Combination, Division, VaryingDivision
from ..._tracing.rules.arrays.factorised import in_real_numbers
from ..jacobian_hints import JacobianHints
from ..problem import Problem
from ..settings import Settings
from ..tapes import Recordings
from .matrices import SMALL, dense
from .rank import Rank

LARGEST_VARYING = 1000  # rows of a matrix given as a function, which is solved with as a dense one


class Form:
    """Of one solve, from its start. `matrix` is R, or a constant regular M, or None."""

    def __init__(self, problem: Problem, settings: Settings, t: float, y: NDArray[Any]) -> None:
        if problem.variation is not None:
            y = problem.variation.blocks(y)[0].view(y.dtype)
        self.problem = problem
        given = self.given = settings.mass_matrix
        self.settings, self.like, self.var_index = settings, y, _check_index(settings.var_index, y)
        self.varies = is_function(given)
        self.change: Any = None
        self.mass = semi_explicit(given, len(y)) if y.itemsize == 8 else None
        if self.mass is None:
            self.analyse(t, y)
        else:
            self.matrix, self.is_singular = given.astype(float), True
        _check_options(settings, self.is_singular)

    def analyse(self, t: float, y: NDArray[Any]) -> None:
        given = self.given
        if self.varies and len(y) > LARGEST_VARYING:
            raise ValueError(
                f"A `mass_matrix` that is a function may have {LARGEST_VARYING} rows, not "
                f"{len(y)}. Pass a constant one, or add v = y' to the unknowns and solve y' = v, "
                "0 = M v - f."
            )
        first = given(np.float64(t), y.copy(), *self.problem.args) if self.varies else given
        rank = self.rank = Rank(check_matrix(first, y, self.varies))
        self.matrix, self.is_singular = rank.matrix, not rank.is_regular
        if self.varies:
            self.matrix, self.change = self.varying_form()
        elif not self.is_singular:
            self.change = Division(rank.matrix, y)
        elif len(rank.dependent):
            keep = np.ones(len(y))
            keep[rank.dependent] = 0
            is_sparse = sparse.issparse(rank.matrix)
            self.matrix = (sparse.diags(keep) if is_sparse else np.diag(keep)) @ rank.matrix
            self.change = Combination(rank.combination, y)
        elif rank.is_diagonal and ((masses := rank.matrix.diagonal()) != (masses != 0)).any():
            # The rates of the differential variables are then on the tape, as sliding needs.
            diagonal = sparse.diags_array if sparse.issparse(rank.matrix) else np.diag
            self.matrix = diagonal(1.0 * (masses != 0))
            self.change = Combination(diagonal(1 / np.where(masses == 0, 1, masses)), y)

    @cached_property
    def is_algebraic(self) -> NDArray[np.bool]:
        """For each equation in real numbers."""
        return np.diff(_by_rows(self.real_matrix())[2]) == 0

    @cached_property
    def is_explicit(self) -> NDArray[np.bool]:
        """Whether it is y_i' = f_i."""
        matrix = self.real_matrix()
        return np.asarray((np.diff(_by_rows(matrix)[2]) == 1) & (matrix.diagonal() == 1))

    def varying_form(self) -> tuple[Any, VaryingDivision]:
        rank, null = self.rank, self.rank.coordinates[:, self.rank.free]
        change = VaryingDivision(rank.rows, rank.columns, rank.combination, null, self.like)
        matrix = np.zeros_like(rank.matrix)
        matrix[rank.rows, rank.columns] = 1
        matrix[rank.rows[:, None], rank.free] = -null[rank.columns]
        return matrix if self.is_singular else None, change

    def applied(self, problem: Problem) -> Problem:
        """The problem with the right-hand side of this form."""
        change, mass, old = self.change, self.given, problem.recordings
        if change is None:
            return problem
        fun = old.fun

        def constant(t: float, y: Any, *args: Any) -> Any:
            return change(fun(t, y, *args))

        def varying(t: float, y: Any, *args: Any) -> Any:
            return change(t, mass(t, y, *args), fun(t, y, *args))

        recordings = Recordings(varying if self.varies else constant, old.events, old.varying)
        new = Problem(recordings, problem.args, problem.warn)
        new.variation = problem.variation
        return new

    def real_matrix(self) -> Any:
        if self.like.dtype.kind == "c":
            return in_real_numbers(sparse.csr_array(self.matrix))
        return self.matrix

    def hints(self) -> JacobianHints:
        """The user's Jacobian is that of f, so it is combined as the equations are."""
        jac, jac_sparsity, mass = self.settings.jac, self.settings.jac_sparsity, self.mass
        if mass is None and self.matrix is not None:
            mass = Mass(*_by_rows(self.real_matrix()), not self.is_singular)
        if self.varies:
            jac = jac_sparsity = None
        elif isinstance(self.change, Combination):
            jac = None if jac is None else partial(_combined, self.change.matrix, jac)
            if jac_sparsity is not None:
                jac_sparsity = _combined(abs(self.change.matrix), abs(_as_matrix(jac_sparsity)))
        return JacobianHints(jac, jac_sparsity, self.like.dtype, mass)


def is_function(mass_matrix: Any) -> bool:
    """A LinearOperator can be called too, but is no function of (t, y)."""
    return callable(mass_matrix) and not hasattr(mass_matrix, "shape")


def _as_matrix(given: Any) -> Any:
    return given if sparse.issparse(given) else np.atleast_2d(given)


def _combined(combination: Any, jac: Any, *point: Any) -> Any:
    """One of the wrong shape is left for the check that names it."""
    matrix = _as_matrix(jac(*point) if callable(jac) else jac)
    return sparse.csr_array(combination) @ matrix if matrix.shape == combination.shape else matrix


def _by_rows(matrix: Any) -> tuple[Any, Any, Any]:
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)
        matrix.eliminate_zeros()
        entries, columns, starts = matrix.data, matrix.indices, matrix.indptr
    else:
        rows, columns = matrix.nonzero()
        entries, starts = matrix[rows, columns], rows.searchsorted(np.arange(len(matrix) + 1))
    return entries, columns.astype(np.intc), starts.astype(np.intc)


def check_matrix(given: Any, y: NDArray[Any], as_dense: bool) -> Any:
    """A copy of the type of y: dense if it is small, or else sparse by rows."""
    n, matrix = len(y), given
    if not sparse.issparse(given):
        try:
            matrix = np.asarray(given)
        except ValueError:
            matrix = np.array(None)
        if n == matrix.size == 1:
            matrix = matrix.reshape(1, 1)
    if matrix.dtype.kind not in "biufc":
        raise ValueError(
            "`mass_matrix` must be a dense or sparse matrix of numbers, or a function of (t, y) "
            f"that returns one, not {reprlib.repr(given)}."
        )
    if matrix.shape != (n, n):
        advice = " For a diagonal, pass np.diag of it." if matrix.shape == (n,) else ""
        raise ValueError(f"`mass_matrix` must have shape ({n}, {n}), not {matrix.shape}.{advice}")
    if matrix.dtype.kind == "c" and y.dtype.kind != "c":
        if abs(matrix.imag).max():
            raise ValueError("`mass_matrix` is complex for a real state. Pass a complex `y0`.")
        matrix = matrix.real
    if n <= SMALL or as_dense:
        matrix = np.array(dense(matrix), y.dtype, order="C")
        entries = matrix.ravel()
    else:
        matrix = sparse.csr_array(matrix, dtype=y.dtype, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        entries = matrix.data
    if not is_finite(entries):
        listed = sparse.coo_array(matrix)
        k = np.argmin(np.isfinite(listed.data))
        raise ValueError(
            f"`mass_matrix` must be finite, but it has {listed.data[k]} in equation "
            f"{listed.row[k]}, for y[{listed.col[k]}]."
        )
    return matrix


def _check_options(settings: Settings, is_singular: bool) -> None:
    if settings.recurrence is not None:
        raise ValueError("A `recurrence` cannot go with a `mass_matrix`. Leave it out.")
    if is_singular and (settings.limits.residual_tol or settings.stiff_method != "auto"):
        raise ValueError(
            "A singular `mass_matrix` needs the solver's own implicit steps. Leave `stiff_method` "
            "and `residual_tol` at their defaults."
        )


def _check_index(given: Any, y: NDArray[Any]) -> NDArray[np.intc] | None:
    if given is None:
        return None
    index, n = np.asarray(given), len(y)
    if index.shape != (n,) or not np.isin(index, (0, 1, 2, 3)).all():
        raise ValueError(
            f"`var_index` must give each of the {n} variables an index from 0 to 3, not "
            f"{reprlib.repr(given)}."
        )
    return np.maximum(index, 1).astype(np.intc)
