"""Distances and rotations, from scipy.spatial."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ...values.primitives import lift, tape_of, traced

_POWERS = {"euclidean": 2, "sqeuclidean": 2, "cityblock": 1, "chebyshev": np.inf}


def _length(d: Any, metric: str = "euclidean", p: float = 2, w: Any = None) -> Any:
    """Of the differences along the last axis, in a weighted metric of Minkowski's family."""
    p = p if metric == "minkowski" else _POWERS[metric]
    if p == np.inf:
        return abs(d if w is None else d * (lift(w) > 0)).max(-1)
    terms = d * d if p == 2 else abs(d) ** p
    total = (terms if w is None else lift(w) * terms).sum(-1)
    if p == 1 or metric == "sqeuclidean":
        return total
    return np.sqrt(total) if p == 2 else total ** (1 / p)


def cdist(a: Any, b: Any, metric: str = "euclidean", **options: Any) -> Any:
    return _length(lift(a)[:, None] - lift(b), metric, **options)


def pdist(points: Any, metric: str = "euclidean", **options: Any) -> Any:
    points = lift(points)
    first, second = np.triu_indices(len(points), 1)
    return _length(points[first] - points[second], metric, **options)


def squareform(distances: Any, force: str = "no", checks: bool = True) -> Any:
    distances = lift(distances)
    if distances.ndim == 2:
        return distances[np.triu_indices(len(distances), 1)]
    n = int(np.ceil(np.sqrt(2 * len(distances))))
    square = traced(distances.tape, np.zeros((n, n)))
    square[np.triu_indices(n, 1)] = distances
    return square + square.T


class Rotation:
    """One scipy.spatial.transform.Rotation, or a stack of them, as traced matrices."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def as_matrix(self) -> Any:
        return self._matrix.copy()

    def inv(self) -> "Rotation":
        return Rotation(self._matrix.swapaxes(-1, -2))

    def apply(self, vectors: Any, inverse: bool = False) -> Any:
        matrix = (self.inv() if inverse else self).as_matrix()
        return (matrix * lift(vectors)[..., None, :]).sum(-1)

    def __mul__(self, other: Any) -> "Rotation":
        return Rotation(self._matrix @ other.as_matrix())

    def __rmul__(self, other: Any) -> "Rotation":
        return Rotation(other.as_matrix() @ self._matrix)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise tape_of(self._matrix).refuse(f"Rotation.{name}")


def _about(axis: Any, sine: Any, versine: Any) -> Rotation:
    """Rodrigues' formula, with the length of the axis divided out of the two factors."""
    turn = np.cross(np.eye(3), axis[..., None, :])
    return Rotation(
        np.eye(3) + sine[..., None, None] * turn + versine[..., None, None] * (turn @ turn)
    )


def from_quat(quat: Any, *, scalar_first: bool = False) -> Rotation:
    q = np.roll(lift(quat), -1, -1) if scalar_first else lift(quat)
    factor = 2 / (q * q).sum(-1)
    return _about(q[..., :3], factor * q[..., 3], factor)


def from_rotvec(rotvec: Any, degrees: bool = False) -> Rotation:
    axis = np.deg2rad(lift(rotvec)) if degrees else lift(rotvec)
    square = (axis * axis).sum(-1)
    # The angle θ has no series at zero, but sin θ / θ and (1 - cos θ) / θ² are series in θ².
    small = square < 1e-4
    angle = np.sqrt(np.where(small, 1.0, square))
    sine = np.polyval([-1 / 5040, 1 / 120, -1 / 6, 1], square)
    versine = np.polyval([-1 / 40320, 1 / 720, -1 / 24, 1 / 2], square)
    return _about(
        axis,
        np.where(small, sine, np.sin(angle) / angle),
        np.where(small, versine, 2 * (np.sin(angle / 2) / angle) ** 2),
    )


def from_euler(seq: str, angles: Any, degrees: bool = False) -> Rotation:
    angles = np.atleast_1d(np.deg2rad(lift(angles)) if degrees else lift(angles))
    turns = [
        _about(np.eye(3)["xyz".index(letter)], np.sin(angle), 1 - np.cos(angle))
        for letter, angle in zip(seq.lower(), np.moveaxis(angles, -1, 0), strict=True)
    ]
    # Capitals name axes that turn with the body.
    return reduce(Rotation.__mul__, turns if seq.isupper() else turns[::-1])


def apply_fixed(rotation: Any, vectors: Any, inverse: bool = False) -> Any:
    return Rotation(rotation.as_matrix()).apply(vectors, inverse)


FORMULAS: dict[str, Callable[..., Any]] = {
    "scipy.spatial.distance.cdist": cdist,
    "scipy.spatial.distance.pdist": pdist,
    "scipy.spatial.distance.squareform": squareform,
    "scipy.spatial.distance.euclidean": lambda u, v, w=None: _length(lift(u) - lift(v), w=w),
    "scipy.spatial.distance_matrix": lambda a, b, p=2: cdist(a, b, "minkowski", p=p),
    "scipy.spatial.transform.Rotation.from_quat": from_quat,
    "scipy.spatial.transform.Rotation.from_rotvec": from_rotvec,
    "scipy.spatial.transform.Rotation.from_euler": from_euler,
}

METHODS: dict[str, Callable[..., Any]] = {
    "scipy.spatial.transform.Rotation.apply": apply_fixed,
}
