"""An order of elimination that keeps the factors of a large matrix sparse."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spilu

NARROW_BAND = 16  # up to this half-width, a band has hardly more entries than any other order
HUB = 10  # an unknown with this many times √n neighbours would slow the search, so it goes last


def elimination_order(starts: NDArray[np.intc], columns: NDArray[np.intc]) -> NDArray[np.intc]:
    """For a pattern by rows: the order of a narrow band if there is one, or of minimum degree."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n = len(starts) - 1
    graph = sparse.csr_matrix((np.ones(len(columns)), columns, starts), (n, n))
    graph = graph + graph.T
    is_hub = np.diff(graph.indptr) > HUB * np.sqrt(n)
    rest = np.flatnonzero(~is_hub)
    if is_hub.any():
        graph = graph[rest][:, rest]
    if len(rest):
        # People store one field after the other, so the band has to be looked for.
        order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        rank, entries = np.argsort(order), graph.tocoo()
        if abs(rank[entries.row] - rank[entries.col]).max(initial=0) > NARROW_BAND:
            # SuperLU gives its order only with factors, so ask for ones that keep nothing.
            dominant = (graph + 4.0 * n * sparse.identity(len(rest))).tocsc()
            factors = spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A")
            order = np.argsort(factors.perm_c)
        rest = rest[order]
    return np.concatenate([rest, np.flatnonzero(is_hub)]).astype(np.intc)
