"""The coefficients of the Radau IIA methods, worked out from their nodes."""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

Array = NDArray[np.float64]

STAGES = (3, 5, 7)  # orders 5, 9 and 13
LANES = 8


class Tableau(NamedTuple):
    """The method with s stages, for the increments Z_j = u(c_j) - u(0) of its polynomial u.

    Its equations are D Z = h f(y + Z), where D, the inverse of Butcher's A, differentiates u at
    the nodes. Each array is padded to 8 lanes, and row j of a matrix multiplies lane j.
    A complex vector has its real parts in the first four lanes. `newton.pxd` repeats this layout.
    """

    nodes: Array
    shifts: Array  # the real eigenvalue of D, and then one of each conjugate pair
    to_eigenbasis: Array
    from_eigenbasis: Array
    to_modes: Array  # u(θ) - u(0) = Σ mode_k θ P_k(2θ - 1), with Legendre's P_k
    to_powers: Array  # from the modes; in one product from Z, four digits would be lost
    to_probes: Array  # gives u'(0), then u - u(0) and u' at the probe, and u'(1)
    probe: Array  # where the polynomial is least accurate, and the weight of the defect at 0


def radau_nodes(stages: int) -> Array:
    """The roots of P_s - P_(s-1), mapped to (0, 1]."""
    series = np.zeros(stages + 1)
    series[-2:] = -1, 1
    x = legendre.legroots(series).real
    x -= legendre.legval(x, series) / legendre.legval(x, legendre.legder(series))
    x[-1] = 1
    return np.asarray((x + 1) / 2, float)


def differentiation(points: Array) -> Array:
    """From the values of a polynomial at these points to its slopes there."""
    gaps = points[:, None] - points + np.eye(len(points))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps
    return np.asarray(matrix - np.diag(matrix.sum(axis=1)))


def _padded(array: NDArray[np.floating]) -> Array:
    padded = np.zeros((LANES,) * array.ndim)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def _in_lanes(array: NDArray[np.complex128]) -> Array:
    """The parts of up to four complex numbers along the last axis, side by side."""
    lanes = np.zeros((*array.shape[:-1], LANES))
    lanes[..., : array.shape[-1]] = array.real
    lanes[..., LANES // 2 + 1 : LANES // 2 + array.shape[-1]] = array.imag[..., 1:]
    return lanes


def tableau(stages: int) -> Tableau:
    c = radau_nodes(stages)
    points = np.append(0, c)
    slopes = differentiation(points)[:, 1:]

    values, vectors = np.linalg.eig(slopes[1:])
    kept = np.argsort(values.imag)[stages // 2 :]
    shifts = np.full(LANES // 2, values[kept[0]])
    shifts[: len(kept)] = values[kept]
    # Z is real, so each complex vector counts for its conjugate too.
    back = vectors[:, kept].conj() * np.where(np.arange(len(kept)), 2, 1)
    forth = np.linalg.inv(vectors)[kept].T

    modes = np.linalg.inv(c[:, None] * legendre.legvander(2 * c - 1, stages - 1))
    k = range(stages)
    powers = np.array([[(-1) ** (n + j) * comb(n, j) * comb(n + j, j) for j in k] for n in k])

    # With a defect ∝ ω(θ) = Π(θ - c_j), the error is ∝ θ ω in a stiff mode and ∫ω in a slow one.
    theta = np.linspace(0, 1, 201)
    omega = (theta[:, None] - c).prod(axis=1)
    probe = theta[np.argmax(abs(theta * omega))]
    weight = abs(np.cumsum(omega[1:])).max() * theta[1] / abs(omega[0]) * shifts[0].real
    others = ~np.eye(stages + 1, dtype=bool)
    basis = np.prod(probe - points + 0 * others, axis=1, where=others) / np.prod(
        points[:, None] - points, axis=1, where=others
    )
    probes = np.array([slopes[0], basis[1:], basis @ slopes, slopes[-1]])
    return Tableau(
        _padded(c), _in_lanes(shifts), _padded(_in_lanes(forth)), _padded(_in_lanes(back).T),
        _padded(modes.T), _padded(powers), _padded(probes.T), _padded(np.array([probe, weight])),
    )  # fmt: skip


@cache
def packed_tableaux() -> Array:
    """All the methods in one read-only array, for the kernel."""
    packed = np.concatenate([part.ravel() for stages in STAGES for part in tableau(stages)])
    packed.flags.writeable = False
    return packed
