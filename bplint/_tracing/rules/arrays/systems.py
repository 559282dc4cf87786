"""Linear systems, inverses and determinants."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._kernel.tape.blocks import BlockKind
from ...values.array import wrap
from ...values.primitives import constant, each, is_complex, join, lift, tape_of, traced
from .factorised import constant_banded, constant_spsolve, is_traced_vector
from .linear import in_argument
from .products import matmul
from .sparse import Operator

LARGEST_BANDED = 200  # rows of a varying banded matrix, which is solved as a dense one
LARGEST_DETERMINANT = 16  # rows; without pivots the work grows as n⁴, and so does the rounding
WELL_CONDITIONED = 1e3  # the normal equations square it
_EPSILON = np.finfo(float).eps


def solve(a: Any, b: Any) -> Any:
    tape, known, b = tape_of(a, b), constant(a), lift(b)
    if known is not None:
        return matmul(np.linalg.inv(known * np.float64(1)), b)
    a, b = traced(tape, a), traced(tape, b)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    if a.ndim > 2 or b.ndim > 2:
        depth = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
        a, b = (np.broadcast_to(x, depth + x.shape[-2:]) for x in (a, b))
        return np.stack([solve(*pair) for pair in zip(a, b, strict=True)])
    n, lines = b.shape
    if is_complex(a) or is_complex(b):
        embedded = np.block([[a.real, -a.imag], [a.imag, a.real]])
        x = solve(embedded, np.concatenate([b.real, b.imag]))
        return join(x[:n], x[n:])
    operands = np.concatenate([a.nodes.ravel(), b.nodes.T.ravel()])
    nodes = tape.graph.block(BlockKind.SOLVE, operands, n * lines, lines)
    return wrap(tape, nodes.reshape(lines, n).T)


def _adjoint(a: Any) -> Any:
    return np.conj(a).swapaxes(-1, -2)


def _triangle(a: Any, lower: bool, offset: int = 0) -> Any:
    return np.tril(a, -offset) if lower else np.triu(a, offset)


def _mirrored(a: Any, lower: bool, conjugate: bool = True) -> Any:
    """The symmetric or Hermitian matrix that LAPACK reads from one triangle."""
    rest = _triangle(a, lower, 1)
    return _triangle(a, lower) + (_adjoint(rest) if conjugate else rest.swapaxes(-1, -2))


def solve_as_told(
    a: Any, b: Any, lower: bool = False, *, assume_a: Any = None, transposed: bool = False, **_: Any
) -> Any:
    """scipy.linalg.solve, which takes the user's word on the matrix."""
    a, form = lift(a), (assume_a or "gen")[:3]
    if form in ("pos", "her", "sym"):
        a = _mirrored(a, lower, form != "sym")
    elif form in ("low", "upp"):
        a = _triangle(a, form == "low")
    elif form in ("dia", "tri"):
        a = _triangle(_triangle(a, True, -(form == "tri")), False, -(form == "tri"))
    elif form not in ("gen", "ban"):
        raise tape_of(a, b).refuse(f"a linear solve with assume_a={assume_a!r}")
    return solve(a.swapaxes(-1, -2) if transposed else a, b)


def inverse(a: Any, *, assume_a: Any = None, lower: bool = False) -> Any:
    return solve_as_told(a, np.eye(lift(a).shape[-1]), lower, assume_a=assume_a)


def pseudo_inverse(
    a: Any, *, rcond: Any = None, rtol: Any = None, hermitian: bool = False
) -> Any:
    """By the normal equations, so only for a matrix that is well clear of losing rank."""
    tape, a = tape_of(a), _mirrored(lift(a), True) if hermitian else lift(a)
    if np.max(rcond or rtol or 0) > WELL_CONDITIONED**-2:
        raise tape.refuse("a pseudo-inverse that may drop singular values")
    if not np.all(np.linalg.cond(a.value) < WELL_CONDITIONED):
        raise tape.refuse("the pseudo-inverse of an ill-conditioned matrix")
    rows, columns = a.shape[-2:]
    if rows == columns:
        return inverse(a)
    if rows < columns:
        return _adjoint(pseudo_inverse(_adjoint(a)))
    return solve(_adjoint(a) @ a, _adjoint(a))


def least_squares(a: Any, b: Any, rcond: Any = None) -> Any:
    known = constant(a)
    cutoff = _EPSILON * (max(np.shape(a)) if rcond is None else 0.5)
    cutoff = rcond if rcond is not None and 0 < rcond < 1 else cutoff
    if known is None and cutoff > 1 / WELL_CONDITIONED:
        raise tape_of(a).refuse(f"least squares with rcond={rcond}")
    x = pseudo_inverse(a) if known is None else np.linalg.pinv(known * np.float64(1), cutoff)
    x = x @ lift(b)
    return x, _Unknown(tape_of(a, b)), _Unknown(tape_of(a, b)), _Unknown(tape_of(a, b))


class _Unknown:
    """A by-product that most callers drop. Using it in any way ends the recording."""

    def __init__(self, tape: Any) -> None:
        self.tape = tape

    def __bool__(self) -> bool:
        raise self.tape.refuse("the residuals, rank or singular values of lstsq")

    def __eq__(self, other: object) -> bool:
        return bool(self)


def determinant(a: Any, **_: Any) -> Any:
    """Bird's algorithm, which has no division and so no pivots to switch between."""
    a = lift(a)
    if a.shape[-1] > LARGEST_DETERMINANT:
        raise tape_of(a).refuse(f"the determinant of {a.shape[-1]} rows")
    if a.ndim > 2:
        return np.stack([determinant(matrix) for matrix in a])
    x = a
    for _step in range(len(a) - 1):
        below = np.cumsum(np.diagonal(x)[:0:-1])[::-1]
        x = (np.triu(x, 1) - np.diag(np.append(below, 0.0))) @ a
    return x[0, 0] if len(a) % 2 else -x[0, 0]


def cholesky(a: Any, *, upper: bool = False) -> Any:
    rest = _mirrored(lift(a), not upper)
    factor = np.zeros_like(rest)
    for j in range(rest.shape[-1]):
        column = factor[..., j:, j] = rest[..., 0] / np.sqrt(rest[..., :1, 0].real)
        rest = rest[..., 1:, 1:] - column[..., 1:, None] * np.conj(column[..., None, 1:])
    return _adjoint(factor) if upper else factor


def cho_factor(a: Any, lower: bool = False, **_: Any) -> Any:
    return cholesky(a, upper=not lower), lower


def cho_solve(function: Any, c_and_lower: Any, b: Any, **kwargs: Any) -> Any:
    factor, lower = c_and_lower
    if constant(factor) is not None:
        return in_argument((1,), function, c_and_lower, b, **kwargs)
    factor = _triangle(factor, lower)
    left = factor if lower else _adjoint(factor)
    return solve(_adjoint(left), solve(left, b))


def solve_triangular(function: Any, a: Any, b: Any, **kwargs: Any) -> Any:
    if constant(a) is not None or kwargs.keys() - {"lower", "check_finite"}:
        return in_argument((1,), function, a, b, **kwargs)
    return solve(_triangle(lift(a), kwargs.get("lower", False)), b)


def solve_banded(function: Any, l_and_u: Any, ab: Any, b: Any, **kwargs: Any) -> Any:
    ab, above = lift(ab), l_and_u[1]
    n = ab.shape[1]
    if constant(ab) is not None and is_traced_vector(b):
        return constant_banded(function, l_and_u, ab, b)
    if constant(ab) is not None or n > LARGEST_BANDED:
        return in_argument((2,), function, l_and_u, ab, b, **kwargs)
    bands = zip(ab, range(above, above - len(ab), -1), strict=True)
    return solve(sum(np.diag(band[max(k, 0) : n + min(k, 0)], k) for band, k in bands), b)


def solve_sparse(function: Any, a: Any, b: Any) -> Any:
    if isinstance(a, Operator):
        return solve(a.toarray(), b)
    return constant_spsolve(a, b) if is_traced_vector(b) else in_argument((1,), function, a, b)


FORMULAS: dict[str, Callable[..., Any]] = {
    "numpy.linalg.solve": solve,
    "scipy.linalg.solve": solve_as_told,
    **each(inverse, "numpy.linalg scipy.linalg", "inv"),
    **each(pseudo_inverse, "numpy.linalg scipy.linalg", "pinv"),
    **each(determinant, "numpy.linalg scipy.linalg", "det"),
    "numpy.linalg.lstsq": least_squares,
    "numpy.linalg.cholesky": cholesky,
    "scipy.linalg.cholesky": lambda *args, **kwargs: cho_factor(*args, **kwargs)[0],
    "scipy.linalg.cho_factor": cho_factor,
}

WRAPPERS: dict[str, Callable[..., Any]] = {
    "scipy.linalg.cho_solve": cho_solve,
    "scipy.linalg.solve_triangular": solve_triangular,
    "scipy.sparse.linalg.spsolve": solve_sparse,
    "scipy.linalg.solve_banded": solve_banded,
}
