"""How often each equation must be differentiated, and the index of each variable.

The method is that of Pryce, "A simple structural analysis method for DAEs" (2001). It works on
x = Q⁻¹ y, in which the mass matrix has columns of zeros as well as rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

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
        self.mass = sparse.csr_array(mass @ sparse.diags(1.0 * ~self.is_free))
        self.mass.eliminate_zeros()
        self.is_algebraic = np.diff(self.mass.indptr) == 0
        self.combination = sparse.csr_array(sparse.identity(n))
        for _ in range(MAX_INDEX + 1):
            reduced = [self.reduced(jacobian) for jacobian in jacobians]
            self.find_offsets(sum(abs(matrix) for matrix in reduced))
            systems = [self.system(matrix) for matrix in reduced]
            if any(is_regular(system, cancellation) for system in systems):
                self.find_index()
                return
            self.repair(systems[-1])
        raise self.singular(systems[-1])

    def reduced(self, jacobian: Any) -> Any:
        """T J Q, without the entries whose terms cancel."""
        left, right = self.combination, self.coordinates
        product, terms = left @ jacobian @ right, abs(left) @ abs(jacobian) @ abs(right)
        return sparse.csr_array(product.multiply(abs(product) > self.cancellation * terms))

    def find_offsets(self, pattern: Any) -> None:
        from scipy.sparse import csgraph

        # The entry is 2 less the order of the highest derivative of x_j in equation i.
        costs = sparse.csr_matrix(2.0 * ((pattern + abs(self.mass)) != 0) - (self.mass != 0))
        costs.indices, costs.indptr = costs.indices.astype(np.intc), costs.indptr.astype(np.intc)
        matched = csgraph.maximum_bipartite_matching(costs, "column")
        if matched.min() < 0:
            raise self.undetermined(costs, matched)
        self.matched = csgraph.min_weight_full_bipartite_matching(costs)[1]
        entries = costs.tocoo()
        self.rows, self.columns = entries.row, entries.col
        self.signature = 2 - entries.data.astype(int)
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

    def undetermined(self, costs: Any, matched: NDArray[np.intc]) -> Unsolvable:
        unmatched = np.setdiff1d(np.arange(len(matched)), matched)
        unused = np.flatnonzero(np.bincount(costs.indices, minlength=len(matched)) == 0)
        empty = np.flatnonzero(np.diff(costs.indptr) == 0)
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
            entries = matrix.tocoo()
            counts = self.reach[entries.col] - self.orders[entries.row] == order
            places = entries.row[counts], entries.col[counts]
            total = total + sparse.csr_array((entries.data[counts], places), matrix.shape)
        return total

    def repair(self, system: Any) -> None:
        """Combine algebraic equations whose leading terms cancel, as at a floating part of a
        circuit. The sum is a constraint that the pattern has hidden.
        """
        change = sparse.lil_array(sparse.identity(len(self.orders)))
        for order in np.unique(self.orders[self.is_algebraic]):
            rows = np.flatnonzero(self.is_algebraic & (self.orders == order))
            if len(rows) > LARGEST_REPAIRED:
                continue
            block = system[rows][:, np.unique(system[rows].indices)].toarray()
            scales = 1 / np.maximum(abs(block).max(axis=1), 1e-300)
            block *= scales[:, None]
            block /= np.maximum(abs(block).max(axis=0), 1e-300)
            triangle, pivots = linalg.qr(block.T, mode="r", pivoting=True)
            rank = np.count_nonzero(abs(triangle.diagonal()) > 10 * self.cancellation)
            shares = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
            for share, i in zip(shares.T, pivots[rank:], strict=True):
                used = pivots[:rank][counts := abs(share) > 10 * self.cancellation]
                change[rows[i], rows[used]] = -share[counts] * scales[used] / scales[i]
        if change.nnz == len(self.orders):
            raise self.singular(system)
        self.combination = sparse.csr_array(change) @ self.combination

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
        from scipy.sparse.linalg import splu

        scaled, random = equilibrated(system, like), np.random.default_rng(0)
        n = len(self.orders)
        shift = sparse.csr_array((1e-9 * (1 + random.random(n)), (np.arange(n), self.matched)))
        factors, probe = splu(sparse.csc_matrix(scaled + shift)), random.random(n)
        equation = abs(factors.solve(probe, "T") * (0.01 + self.is_algebraic)).argmax()
        variable = abs(factors.solve(probe) * (0.01 + self.is_free)).argmax()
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
        mixed = self.coordinates.tocoo()
        self.index = np.ones(len(depth), np.intc)
        np.maximum.at(self.index, mixed.row, depth[mixed.col] + 1)
        if self.index.max() > MAX_INDEX:
            raise Unsolvable(
                f"y[{self.index.argmax() // self.parts}] has index {self.index.max()}, and the "
                f"limit is {MAX_INDEX}. Replace a constraint by its derivative."
            )


def equilibrated(matrix: Any, like: Any = None) -> Any:
    """Scaled so that the largest entry of each row, and then of each column, is 1 in `like`."""
    entries = sparse.coo_array(matrix)
    model = entries if like is None else sparse.coo_array(like)
    data, sizes = entries.data, abs(model.data)
    for own, places in (entries.row, model.row), (entries.col, model.col):
        largest = np.zeros(len(matrix.indptr) - 1)
        np.maximum.at(largest, places, sizes)
        largest[largest == 0] = 1
        data, sizes = data / largest[own], sizes / largest[places]
    return sparse.csc_array((data, (entries.row, entries.col)), matrix.shape)


def log_determinant(matrix: Any) -> float:
    from scipy.sparse.linalg import splu

    try:
        return float(np.log(abs(splu(sparse.csc_matrix(matrix)).U.diagonal())).sum())
    except RuntimeError:
        return -np.inf


def is_regular(matrix: Any, cancellation: float) -> bool:
    """Whether each pivot is more than the rounding of the terms that it is the sum of."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(sparse.csc_matrix(equilibrated(matrix)))
    except RuntimeError:
        return False
    terms = np.ravel(abs(factors.L).multiply(abs(factors.U).T).sum(axis=1))
    return bool((abs(factors.U.diagonal()) > cancellation * terms).all())
