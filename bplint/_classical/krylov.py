"""φ-functions of a large sparse matrix, applied by shift-and-invert Arnoldi iteration.

The number of iterations hardly depends on the norm of a dissipative matrix, whereas the cost of
``expm_multiply`` is proportional to it.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from .equation import EPS, Array, Rejection
from .newton import Solve

#: The subspace is that of (I - SHIFT · hL)⁻¹.
SHIFT = 0.05
#: Dimensions at which convergence is tested.
CHECKPOINTS = (4, 6, 9, 12, 16, 21, 27, 34, 42, 52, 64)
#: Error allowed, as a fraction of the solver's tolerance.
TOLERANCE = 0.01

UNRESOLVED = "the exponential of the sparse linear part does not converge"


def project(
    solve: Solve, forcing: Sequence[Array], scale: Array, norm: float
) -> tuple[Array, Array]:
    """Return (V, B) such that Σ_k θ^k φ_k(θZ) forcing[k - 1] ≈ exp(θB)[:, 0] @ V on [0, 1].

    `solve` applies (I - SHIFT · Z)⁻¹, and `norm` bounds Z. The sum solves u' = Zu + Σ_k x_k
    forcing[k - 1] from u = 0, and the powers x_k = θ^(k-1) / (k-1)! are appended to the state,
    which makes the system homogeneous.
    """
    vectors = np.array(forcing)
    count, n = vectors.shape
    size = np.abs(vectors).max()
    if size == 0:
        return vectors[:1], np.zeros((1, 1))
    # Scaled so that the response is about as long as the appended part.
    vectors = vectors / size
    length = max(np.linalg.norm(solve(SHIFT * vector)) for vector in vectors)
    vectors, size = vectors / length, size * length
    powers = np.linalg.inv(np.eye(count) - SHIFT * np.eye(count, k=-1))

    basis = np.zeros((CHECKPOINTS[-1] + 1, n + count), dtype=vectors.dtype)
    hessenberg = np.zeros((len(basis), len(basis)), dtype=vectors.dtype)
    basis[0, n] = 1
    previous = np.zeros((1, 0))
    for m in range(1, len(basis)):
        tail = powers @ basis[m - 1, n:]
        w = np.concatenate([solve(basis[m - 1, :n] + SHIFT * tail @ vectors), tail])
        for _ in range(2):  # one pass of Gram-Schmidt does not stay orthogonal
            overlap = (basis[:m] @ w.conj()).conj()
            w -= overlap @ basis[:m]
            hessenberg[:m, m - 1] += overlap
        hessenberg[m, m - 1] = remainder = np.linalg.norm(w)
        if not np.isfinite(remainder):
            break
        invariant = remainder <= EPS * np.abs(hessenberg[:m, m - 1]).max()
        if invariant or m in CHECKPOINTS:
            try:
                generator = (np.eye(m) - np.linalg.inv(hessenberg[:m, :m])) / SHIFT
            except np.linalg.LinAlgError:
                break
            samples = _sample(generator, norm)
            change = samples.copy()
            change[:, : previous.shape[1]] -= previous
            error = np.abs(change @ basis[:m, :n]) * size / scale
            at_rounding = np.abs(change).max() <= 100 * EPS * np.abs(samples).max()
            if invariant or at_rounding or (previous.size and error.max() <= TOLERANCE):
                return size * basis[:m, :n], generator
            previous = samples
        basis[m] = w / remainder
    raise Rejection(UNRESOLVED)


def _sample(generator: Array, norm: float) -> Array:
    """Return exp(θB)[:, 0] at θ = 1, 1/4, 1/16, … down to the fastest time scale.

    Too small a subspace damps a fast oscillation, and two such would agree at θ = 1 alone.
    """
    count = max(2, math.frexp(norm)[1] // 2 + 1)
    return expm(0.25 ** np.arange(count)[:, None, None] * generator)[:, :, 0]
