"""How often each equation must be differentiated, and the index of each variable.

The method is that of Pryce, "A simple structural analysis method for DAEs" (2001). It works on
x = Q⁻¹ y, in which the mass matrix has columns of zeros as well as rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from . import matrices
from .matrices import assembled, entries, equilibrated

MAX_INDEX = 3
LARGEST_REPAIRED = 2000  # algebraic equations, among which a hidden constraint is looked for


class Unsolvable(Exception):
    """The argument says why, in a sentence or two."""


class Structure:
    """From the Jacobians of f at some generic points. `parts` is 2 for a complex state, or else 1.

    With the equations combined as T f, equation i is differentiated `orders[i]` times, and then
    determines derivative `reach[j]` of some x_j. `index` is that of each y_j.
    """

    def __init__(
        self,
        mass: Any,
        coordinates: Any,
        free: NDArray[np.intp],
        jacobians: Sequence[Any],
        cancellation: float,
        parts: int,
    ) -> None:
        n = mass.shape[0]
        self.coordinates, self.cancellation, self.parts = coordinates, cancellation, parts
        self.is_free = np.isin(np.arange(n), free)
        self.mass = matrices.suited(mass * ~self.is_free)
        self.is_algebraic = np.bincount(entries(self.mass)[1], minlength=n) == 0
        self.combination = assembled(np.ones(n), np.arange(n), np.arange(n), n)
        for _ in range(MAX_INDEX + 1):
            reduced = [self.reduced(jacobian) for jacobian in jacobians]
            self.find_offsets(sum(abs(matrix) for matrix in reduced))
            systems = [self.system(matrix) for matrix in reduced]
            if any(self.is_regular(system) for system in systems):
                self.find_index()
                return
            self.repair(systems[-1])
        raise self.singular(systems[-1])

    def reduced(self, jacobian: Any) -> Any:
        """T J Q, without the entries whose terms cancel."""
        left, right = self.combination, self.coordinates
        product, terms = left @ jacobian @ right, abs(left) @ abs(jacobian) @ abs(right)
        return product * (abs(product) > self.cancellation * terms)

    def find_offsets(self, pattern: Any) -> None:
        # The entry is 2 less the order of the highest derivative of x_j in equation i.
        costs = 2.0 * ((pattern + abs(self.mass)) != 0) - 1.0 * (self.mass != 0)
        matched = matrices.cheapest_matching(costs)
        if matched is None:
            raise self.undetermined(costs)
        data, self.rows, self.columns = entries(costs)
        self.matched, self.signature = matched, 2 - data.astype(int)
        self.own = np.zeros(len(matched), int)
        is_matched = self.matched[self.rows] == self.columns
        self.own[self.rows[is_matched]] = self.signature[is_matched]
        self.orders = np.zeros(len(matched), int)
        while True:
            self.reach = np.zeros(len(matched), int)
            np.maximum.at(self.reach, self.columns, self.signature + self.orders[self.rows])
            orders = self.reach[self.matched] - self.own
            if (orders == self.orders).all():
                return
            self.orders = orders
            if orders.max() >= MAX_INDEX:
                raise Unsolvable(
                    f"The index is above {MAX_INDEX}: equation {orders.argmax() // self.parts} "
                    f"must be differentiated more than {MAX_INDEX - 1} times to determine all the "
                    "variables. Replace it by its derivative."
                )

    def undetermined(self, costs: Any) -> Unsolvable:
        matched, (_, rows, columns) = matrices.largest_matching(costs), entries(costs)
        unmatched, unused, empty = (
            np.setdiff1d(np.arange(len(matched)), used) for used in (matched, columns, rows)
        )
        variable, equation = [*unused, *unmatched][0], [*empty, matched.argmin()][0]
        return Unsolvable(
            f"No equation determines y[{variable // self.parts}], and equation "
            f"{equation // self.parts} has no variable left to determine. Check `fun` and the "
            "rows of `mass_matrix`."
        )

    def system(self, reduced: Any) -> Any:
        """The Jacobian of the differentiated equations by the highest derivatives."""
        total = 0
        for order, matrix in enumerate((reduced, -self.mass)):
            data, rows, columns = entries(matrix)
            counts = self.reach[columns] - self.orders[rows] == order
            total = total + assembled(data[counts], rows[counts], columns[counts], len(self.reach))
        return total

    def is_regular(self, system: Any) -> bool:
        sizes, terms = matrices.pivots(equilibrated(system))
        return bool((sizes > self.cancellation * terms).all())

    def repair(self, system: Any) -> None:
        """Combine algebraic equations whose leading terms cancel, as at a floating part of a
        circuit. The sum is a constraint that the pattern has hidden.
        """
        found: list[Any] = []
        for order in np.unique(self.orders[self.is_algebraic]):
            rows = np.flatnonzero(self.is_algebraic & (self.orders == order))
            if len(rows) > LARGEST_REPAIRED:
                continue
            block = matrices.dense(system[rows][:, np.unique(entries(system[rows])[2])])
            scales = 1 / np.maximum(abs(block).max(axis=1), 1e-300)
            block *= scales[:, None]
            block /= np.maximum(abs(block).max(axis=0), 1e-300)
            triangle, pivots = linalg.qr(block.T, mode="r", pivoting=True)
            rank = np.count_nonzero(abs(triangle.diagonal()) > 10 * self.cancellation)
            shares = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
            for share, i in zip(shares.T, pivots[rank:], strict=True):
                used = pivots[:rank][counts := abs(share) > 10 * self.cancellation]
                weights = share[counts] * scales[used] / scales[i]
                found.append((weights, np.full(len(used), rows[i]), rows[used]))
        if not found:
            raise self.singular(system)
        data, targets, sources = map(np.concatenate, zip(*found, strict=True))
        change = assembled(data, targets, sources, len(self.orders))
        self.combination = self.combination - change @ self.combination

    def singular(self, system: Any) -> Unsolvable:
        equation, variable = self.culprits(system)
        return Unsolvable(
            f"The equations do not determine y[{variable}]: equation {equation} depends on the "
            "others. Remove a redundant constraint, or state the one that they imply."
        )

    def culprits(self, system: Any, like: Any = None) -> tuple[int, int]:
        """The equation and the variable in which a matrix is nearest to singular.

        It is scaled as would suit the one `like` it.
        """
        n, random = len(self.orders), np.random.default_rng(0)
        shift = assembled(1e-9 * (1 + random.random(n)), np.arange(n), self.matched, n)
        scaled, probe = equilibrated(system, like) + shift, random.random(n)
        equation = abs(matrices.solver(scaled.T)(probe) * (0.01 + self.is_algebraic)).argmax()
        variable = abs(matrices.solver(scaled)(probe) * (0.01 + self.is_free)).argmax()
        return int(equation) // self.parts, int(variable) // self.parts

    def find_index(self) -> None:
        """One more than the number of derivatives of a perturbation that reach the variable."""
        depth = np.zeros(len(self.orders), int)
        while True:
            deepest = np.zeros_like(depth)
            np.maximum.at(deepest, self.rows, self.signature + depth[self.columns])
            if (depth[self.matched] == deepest - self.own).all():
                break
            depth[self.matched] = deepest - self.own
        _, rows, columns = entries(self.coordinates)
        self.index = np.ones(len(depth), np.intc)
        np.maximum.at(self.index, rows, depth[columns] + 1)
        if self.index.max() > MAX_INDEX:
            raise Unsolvable(
                f"y[{self.index.argmax() // self.parts}] has index {self.index.max()}, and the "
                f"limit is {MAX_INDEX}. Replace a constraint by its derivative."
            )
