"""Exact solutions of u' = Lu + polynomial over one step, for diagonal, dense and sparse L.

A *forcing* (v_1, v_2, v_3) stands for u(θ) = Σ_k θ^k φ_k(θhL) v_k, the solution from u = 0 of
du/dθ = hLu + v_1 + θ v_2 + θ² v_3 / 2.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from . import krylov
from .equation import Array
from .interpolant import StepInterpolant
from .jacobian import (
    Matrix,
    as_state_type,
    check_matrix,
    require_finite,
    row_sum_norm,
)
from .newton import factorise
from .phi import phi_elementwise, phi_matrices

#: The fractions of a step at which a flow is evaluated, and their indices.
FRACTIONS = np.array([0.25, 0.5, 1.0])
QUARTER, HALF, WHOLE = range(3)
POWERS = FRACTIONS ** np.arange(1, 4)[:, None]

MAX_DENSE_SIZE = 2000
#: Up to this size, a sparse matrix is faster as a dense one.
SMALL_SPARSE_SIZE = 100


def check_linear(linear: Any, y: Array) -> Matrix:
    """Return the option `linear` as a 1-D diagonal, or as a dense or sparse matrix."""
    if callable(linear):
        raise ValueError(
            f"`linear` must be a number, a diagonal or a matrix, not {linear!r}. "
            "Pass a function of (t, y) as `jac`."
        )
    try:
        is_matrix = sparse.issparse(linear) or np.ndim(linear) > 1
    except ValueError:  # ragged, which check_matrix reports
        is_matrix = True
    if is_matrix:
        operator = check_matrix("linear", linear, y)
    else:
        diagonal = np.asarray(linear)
        if diagonal.dtype.kind not in "biufc" or diagonal.shape not in ((), y.shape):
            raise ValueError(
                f"`linear` must be a number, a diagonal of shape {y.shape} or a square matrix, "
                f"not {linear!r}."
            )
        operator = as_state_type("linear", np.broadcast_to(diagonal, y.shape), y)
    require_finite("linear", operator)
    return operator


def check_dense_size(n: int) -> None:
    """Refuse a dense linear part whose exponential would take too long."""
    if n > MAX_DENSE_SIZE:
        raise ValueError(
            f"ETDRK4 takes a dense linear part for at most {MAX_DENSE_SIZE} states, not {n}. "
            "Pass a diagonal or sparse `linear`, a sparse `jac`, or `jac_sparsity`."
        )


def make_flow(operator: Matrix) -> "Flow":
    """Return the cheapest flow that represents `operator`."""
    if operator.ndim == 1:
        return DiagonalFlow(operator)
    diagonal = operator.diagonal()
    if (operator != 0).sum() == np.count_nonzero(diagonal):
        return DiagonalFlow(diagonal.copy())
    if not sparse.issparse(operator):
        check_dense_size(len(operator))
        return DenseFlow(operator)
    if diagonal.size <= SMALL_SPARSE_SIZE:
        return DenseFlow(operator.toarray())
    return SparseFlow(operator)


class Flow:
    """A linear part L, with what has been computed from it for the step `h`."""

    def __init__(self, operator: Matrix) -> None:
        self.operator = operator
        #: A bound on the eigenvalues of L.
        self.radius = row_sum_norm(operator.reshape(operator.shape[0], -1))
        self.h = 0.0

    def times(self, v: Array) -> Array:
        """Return Lv."""
        return self.operator @ v

    def prepare(self, h: float) -> int:
        """Get ready for steps of `h`. Return the number of LU factorisations made."""
        raise NotImplementedError

    def term(self, k: int, part: int, v: Array, scale: Array) -> Array:
        """Return θ^k φ_k(θhL) v for θ = FRACTIONS[part], with an error well within `scale`."""
        raise NotImplementedError

    def path(self, forcing: Sequence[Array], scale: Array) -> tuple[Array, Any]:
        """Return u at each of FRACTIONS, and the data for `interpolant`."""
        raise NotImplementedError

    def interpolant(self, t_old: float, t: float, y_old: Array, y: Array, data: Any) -> Any:
        """Return y_old + u as a dense output."""
        raise NotImplementedError


class DiagonalFlow(Flow):
    def times(self, v: Array) -> Array:
        return self.operator * v

    def prepare(self, h: float) -> int:
        self._phi = POWERS[..., None] * phi_elementwise(np.outer(h * FRACTIONS, self.operator))
        self.h = h
        return 0

    def term(self, k: int, part: int, v: Array, scale: Array) -> Array:
        return self._phi[k - 1, part] * v

    def path(self, forcing: Sequence[Array], scale: Array) -> tuple[Array, Any]:
        phi = self._phi
        return phi[0] * forcing[0] + phi[1] * forcing[1] + phi[2] * forcing[2], forcing

    def interpolant(self, t_old: float, t: float, y_old: Array, y: Array, data: Any) -> Any:
        return DiagonalInterpolant(t_old, t, y_old, y, self.operator, np.array(data))


class DenseFlow(Flow):
    def prepare(self, h: float) -> int:
        self._phi = POWERS[..., None, None] * phi_matrices(h * self.operator)
        self.h = h
        return 0

    def term(self, k: int, part: int, v: Array, scale: Array) -> Array:
        return self._phi[k - 1, part].dot(v)

    def path(self, forcing: Sequence[Array], scale: Array) -> tuple[Array, Any]:
        phi = self._phi
        return phi[0] @ forcing[0] + phi[1] @ forcing[1] + phi[2] @ forcing[2], forcing

    def interpolant(self, t_old: float, t: float, y_old: Array, y: Array, data: Any) -> Any:
        return MatrixInterpolant(t_old, t, y_old, y, self.operator, np.array(data))


class SparseFlow(Flow):
    def prepare(self, h: float) -> int:
        self._solve = factorise(self.operator, krylov.SHIFT * h)
        self.h = h
        return 1

    def term(self, k: int, part: int, v: Array, scale: Array) -> Array:
        return self.path([np.zeros_like(v)] * (k - 1) + [v], scale)[0][part]

    def path(self, forcing: Sequence[Array], scale: Array) -> tuple[Array, Any]:
        basis, generator = krylov.project(self._solve, forcing, scale, abs(self.h) * self.radius)
        return first_columns(generator, FRACTIONS) @ basis, (basis, generator)

    def interpolant(self, t_old: float, t: float, y_old: Array, y: Array, data: Any) -> Any:
        return KrylovInterpolant(t_old, t, y_old, y, *data)


def first_columns(generator: Array, theta: Array) -> Array:
    """Return exp(θ · generator)[:, 0], a row for each θ."""
    columns = np.empty((theta.size, len(generator)), dtype=generator.dtype)
    for column, fraction in zip(columns, theta, strict=True):
        column[:] = expm(fraction * generator)[:, 0]
    return columns


class DiagonalInterpolant(StepInterpolant):
    """y_old + u(θ) for a diagonal L."""

    def __init__(
        self, t_old: float, t: float, y_old: Array, y: Array, diagonal: Array, forcing: Array
    ) -> None:
        super().__init__(t_old, t, y_old, y)
        self._diagonal, self._forcing = diagonal, forcing

    def _states(self, theta: Array) -> Array:
        phi = phi_elementwise(np.outer(theta * (self.t - self.t_old), self._diagonal))
        powers = theta ** np.arange(1, 4)[:, None]
        return self._ends[0] + np.einsum("km,kmn,kn->mn", powers, phi, self._forcing)


class MatrixInterpolant(StepInterpolant):
    """y_old + u(θ) for a dense L, by the exponential of L bordered with the forcing."""

    def __init__(
        self, t_old: float, t: float, y_old: Array, y: Array, matrix: Array, forcing: Array
    ) -> None:
        super().__init__(t_old, t, y_old, y)
        self._matrix, self._forcing = matrix, forcing

    def _states(self, theta: Array) -> Array:
        size = np.abs(self._forcing).max() or 1.0
        generator = np.zeros((len(self._matrix) + 3,) * 2, dtype=self._matrix.dtype)
        generator[:3, :3] = np.eye(3, k=-1)
        generator[3:, :3] = self._forcing.T / size
        generator[3:, 3:] = (self.t - self.t_old) * self._matrix
        return self._ends[0] + size * first_columns(generator, theta)[:, 3:]


class KrylovInterpolant(StepInterpolant):
    """y_old + u(θ) for a sparse L, in the subspace that the step built."""

    def __init__(
        self, t_old: float, t: float, y_old: Array, y: Array, basis: Array, generator: Array
    ) -> None:
        super().__init__(t_old, t, y_old, y)
        self._basis, self._generator = basis, generator

    def _states(self, theta: Array) -> Array:
        return self._ends[0] + first_columns(self._generator, theta) @ self._basis
