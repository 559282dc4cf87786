"""The few operations that differ between a small dense matrix and a large sparse one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

SMALL = 200  # rows, up to which a dense matrix costs less than the overhead of a sparse one
Indices = NDArray[np.intp]


def assembled(data: Any, rows: NDArray[Any], columns: NDArray[Any], n: int) -> Any:
    """A square matrix of the kind that suits its size. No place is given twice."""
    if n > SMALL:
        return sparse.csr_array((data, (rows, columns)), (n, n))
    matrix = np.zeros((n, n))
    matrix[rows, columns] = data
    return matrix


def suited(matrix: Any) -> Any:
    return dense(matrix) if matrix.shape[0] <= SMALL else sparse.csr_array(matrix)


def dense(matrix: Any) -> NDArray[Any]:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def entries(matrix: Any) -> tuple[NDArray[Any], Indices, Indices]:
    """Those that are not zero, with their rows and columns."""
    if sparse.issparse(matrix):
        rows, columns, data = sparse.find(matrix)
        return data, rows, columns
    rows, columns = matrix.nonzero()
    return matrix[rows, columns], rows, columns


def equilibrated(matrix: Any, like: Any = None) -> Any:
    """Scaled so that the largest entry of each row, and then of each column, is 1 in `like`."""
    data, *own = entries(matrix)
    sizes, *model = entries(abs(matrix if like is None else like))
    for mine, places in zip(own, model, strict=True):
        largest = np.zeros(matrix.shape[0])
        np.maximum.at(largest, places, sizes)
        largest[largest == 0] = 1
        data, sizes = data / largest[mine], sizes / largest[places]
    return assembled(data, own[0], own[1], matrix.shape[0])


def solver(matrix: Any) -> Callable[[NDArray[Any]], Any]:
    """A function of the right-hand sides as columns. It gives no finite numbers if singular."""
    if not sparse.issparse(matrix):
        factors, pivots, _ = linalg.lapack.dgetrf(matrix)
        return lambda sides: linalg.lapack.dgetrs(factors, pivots, sides)[0]
    factors = _sparse_factors(matrix)
    return (lambda sides: np.nan * sides) if factors is None else factors.solve


def pivots(matrix: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """Their sizes, and those of the terms that each is the sum of."""
    if not sparse.issparse(matrix):
        factors = abs(linalg.lapack.dgetrf(matrix)[0])
        return factors.diagonal(), (np.tril(factors, -1) * factors.T).sum(axis=1)
    factors = _sparse_factors(matrix)
    if factors is None:
        return np.zeros(1), np.zeros(1)
    upper = abs(factors.U)
    return upper.diagonal(), np.ravel(abs(factors.L).multiply(upper.T).sum(axis=1))


def _sparse_factors(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    try:
        return splu(sparse.csc_matrix(matrix))
    except RuntimeError:
        return None


def cheapest_matching(costs: Any) -> Indices | None:
    """A column for each row, among the entries that are not zero. None if there is no such."""
    try:
        if not sparse.issparse(costs):
            from scipy.optimize import linear_sum_assignment

            return np.asarray(linear_sum_assignment(np.where(costs, costs, np.inf))[1])
        from scipy.sparse.csgraph import min_weight_full_bipartite_matching

        return np.asarray(min_weight_full_bipartite_matching(_as_graph(costs))[1])
    except ValueError:
        return None


def largest_matching(matrix: Any) -> Indices:
    """A column for as many rows as can have one, and -1 for the others."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    return np.asarray(maximum_bipartite_matching(_as_graph(matrix), "column"))


def _as_graph(matrix: Any) -> Any:
    graph = sparse.csr_matrix(matrix)
    graph.indices, graph.indptr = graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
    return graph
