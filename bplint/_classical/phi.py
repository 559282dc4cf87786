"""The functions φ_k(z) = Σ_j z^j / (j + k)! for k = 1, 2, 3, of numbers and of matrices."""

import math

import numpy as np

from .._kernel.methods.phi import phi_functions
from .equation import Array

# Taylor coefficients of φ_3, highest first: enough for |z| ≤ 1.
SERIES = [1 / math.factorial(j + 3) for j in range(16, -1, -1)]


def phi_elementwise(z: Array) -> Array:
    """Return φ_1, φ_2 and φ_3 of each entry of `z`, along a new first axis."""
    return phi_functions(z, 3)


def phi_matrices(z: Array) -> Array:
    """Return φ_1, φ_2 and φ_3 of z/4, z/2 and z, with shape (3, 3, n, n), indexed [k - 1, part].

    Scaling and squaring needs no inverse and no eigenvectors, so `z` may be singular or
    defective. It is far cheaper than ``expm`` of the 4n by 4n block matrix that holds the same.
    """
    identity = np.eye(len(z))
    doublings = max(3, math.frexp(np.linalg.norm(z, 1))[1])
    w = z * 2.0**-doublings
    third = SERIES[0] * identity
    for coefficient in SERIES[1:]:
        third = w @ third + coefficient * identity
    second = w @ third + identity / 2
    first = w @ second + identity
    # exp(w) - I, because in exp(w) the identity would swamp the slow modes of a stiff matrix.
    expm1 = w @ first
    parts = []
    for remaining in range(doublings - 1, -1, -1):
        third = (expm1 @ third + 2 * third + second + first / 2) / 8
        second = (expm1 @ second + 2 * second + first) / 4
        first = expm1 @ first / 2 + first
        expm1 = expm1 @ expm1 + 2 * expm1
        if remaining <= 2:
            parts.append([first, second, third])
    return np.array(parts).swapaxes(0, 1)
