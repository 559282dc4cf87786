"""Solves with a constant sparse matrix, which stays known to the implicit steps.

The Jacobian of A⁻¹ b(y) is dense, but with A at hand they factorise A - h b' instead.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...._kernel.tape.blocks import BlockKind
from ...values.array import wrap
from ...values.primitives import constant, is_complex, lift
from ...values.traced import Traced, parts, plain
from .linear import PROBED, in_argument, linear

ROUNDING = 1e-14  # of the terms of an entry of L U: below that, it is a zero that was filled in


def in_real_numbers(matrix: Any) -> Any:
    """The sparse matrix that does the same to the parts of complex numbers, side by side."""
    real = sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, [[0, -1], [1, 0]])
    real = sparse.csr_array(real)
    real.eliminate_zeros()
    return real


class Solver:
    """The payload of a block: `solve(b)` on real numbers. `find_matrix()` gives A."""

    def __init__(
        self, solve: Callable[[Any], Any], find_matrix: Callable[[], Any], paired: bool
    ) -> None:
        self.solve, self.find_matrix, self.paired = solve, cache(find_matrix), paired

    def __call__(self, b: NDArray[np.float64]) -> NDArray[np.float64]:
        if not np.isfinite(b).all():
            return np.full_like(b, np.nan)
        return parts(self.solve(b.view(complex))) if self.paired else self.solve(b)

    def matrix(self) -> Any:
        return in_real_numbers(self.find_matrix()) if self.paired else self.find_matrix()


def solved(solve: Callable[[Any], Any], find_matrix: Callable[[], Any], b: Any) -> Any:
    """`solve(b)` for a traced vector."""
    if b.ndim != 1 or parts(b.nodes).size <= PROBED or solve(b.value).dtype != b.dtype:
        return linear(solve, b)
    inputs, payload = parts(b.nodes), Solver(solve, find_matrix, is_complex(b))
    nodes = b.tape.graph.block(BlockKind.LINEAR, inputs, inputs.size, 1, payload)
    return wrap(b.tape, nodes.view(b.dtype))


def _product(factors: Any) -> Any:
    """The matrix that SuperLU has factorised."""
    lower, upper = sparse.csr_array(factors.L), sparse.csr_array(factors.U)
    product = lower @ upper
    product = product.multiply(abs(product) > ROUNDING * (abs(lower) @ abs(upper)))
    return sparse.csr_array(product)[factors.perm_r][:, factors.perm_c]


def superlu_solve(function: Any, b: Any, *args: Any, **kwargs: Any) -> Any:
    if args or kwargs or not is_traced_vector(b):
        return in_argument((0,), function, b, *args, **kwargs)
    return solved(function, partial(_product, function.__self__), lift(b))


def constant_spsolve(a: Any, b: Any) -> Any:
    from scipy.sparse.linalg import splu

    a, b = plain(a), lift(b)
    matrix = sparse.csc_array(a, dtype=np.result_type(a.dtype, b.dtype), copy=True)
    return solved(splu(matrix).solve, lambda: matrix, b)


def constant_banded(function: Any, l_and_u: Any, ab: Any, b: Any) -> Any:
    bands, (below, above) = np.array(constant(ab)), plain(l_and_u)
    offsets, n = range(above, -below - 1, -1), bands.shape[1]
    solve = partial(function, (below, above), bands)
    return solved(solve, lambda: sparse.dia_array((bands, offsets), (n, n)), lift(b))


def is_traced_vector(b: Any) -> bool:
    b = lift(b)
    return isinstance(b, Traced) and b.ndim == 1 and bool(b.dependence)


WRAPPERS: dict[str, Callable[..., Any]] = {"scipy.sparse.linalg.SuperLU.solve": superlu_solve}
