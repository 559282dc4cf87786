"""Takes the knots that do not matter out of the long tables on a tape.

It works on the tape itself, so a table may have been read by a library or by hand. What follows
from a table's switch is a polynomial between two knots, and a run of such pieces becomes one
stretch if a single polynomial serves for them all:

* to rounding, where the knots change nothing;
* or up to a small ripple, where they sample a smooth curve. That polynomial gives only the series.
  The values stay exact, so the residual keeps the ripple under error control.

Every piece is looked at, so a narrow pulse keeps its knots.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._kernel.tape.pieces import Pieces, find_stretches, table_switches
from ...values.primitives import SEARCH, apply, tabulated
from ...values.scalar import Scalar
from ...values.tape import Tape
from ..elementwise.real import SELECT
from .indexing import entries

FEWEST_KNOTS = 32  # that are worth the search
MOST_TABLES = 32  # each costs a pass over the tape; more come from an array of arguments
MOST_WORK = 10**8  # operations for the samples of one table
MAX_PER_BUCKET = 4  # knots; with more, they are too uneven to be found without a switch


def thinned(tape: Tape, outputs: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rewrite the unfinished graph, and return the new nodes of its outputs."""
    switches = table_switches(tape.graph) if tape.reading.thins else []
    for switch in reversed(switches if len(switches) <= MOST_TABLES else []):
        pieces, size = Pieces(tape.graph, switch, outputs), tape.graph.size
        if pieces.longest >= FEWEST_KNOTS and (replacements := _replacements(tape, pieces)):
            outputs = pieces.replace(*zip(*replacements, strict=True))
            added = tape.graph.size - size
            tape.switches[:] = [
                (at + added * (at > switch), file, line) for at, file, line in tape.switches
            ]
    return outputs


def _replacements(tape: Tape, pieces: Pieces) -> list[tuple[int, int]]:
    """For each result of the table, a node with its value and one with its series."""
    root, slope, offset = tape.graph.affine(pieces.operand)
    edges, labels = pieces.knots()
    if not (pieces.degrees and np.isfinite([slope, offset, edges[0], edges[-1]]).all() and slope):
        return []
    # From here on, x is the variable of the polynomials, with the sign that makes it ascend.
    sign, ends = np.sign(slope), (edges - offset) / abs(slope)
    ends = np.concatenate([[2 * ends[0] - ends[-1]], ends, [2 * ends[-1] - ends[0]]])
    widths, degree = np.diff(ends), max(pieces.degrees)
    if pieces.work * len(labels) * (degree + 1) > MOST_WORK or not widths.all():
        return []
    shares = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    samples = pieces.sample(labels, sign * (ends[:-1] + shares[:, None] * widths))
    if np.isinf(samples).any():
        return []
    powers = _in_powers(samples, shares)
    buckets = None
    starts, merged, rough = find_stretches(ends, powers, pieces.degrees, tape.reading.ripple)
    if rough.any() and (buckets := _buckets(ends[1:-1])) is None:
        starts, merged, rough = find_stretches(ends, powers, pieces.degrees, 0)
    if 2 * len(starts) > len(labels):
        return []

    pieces.begin()
    x, operand = sign * Scalar(tape, root), Scalar(tape, pieces.operand)
    if pieces.is_open:
        bool((operand >= edges[0]) & (operand < edges[-1]))
    index = tabulated(SEARCH, operand, edges[starts[1:] - 1])
    share = _share(x, index, ends[np.append(starts, -1)])
    if buckets is not None:
        piece = _piece_without_a_switch(x, ends[1:-1], buckets)
        inner_share = _share(x, piece, ends[1:-1])
    results = []
    for degree, fine, coarse in zip(pieces.degrees, powers, merged, strict=True):
        top = max(degree > 0, np.flatnonzero(coarse.any(1)).max(initial=0))
        value = series = _polynomial(share, index, coarse[: top + 1])
        if degree and buckets is not None:
            exact = _polynomial(inner_share, piece, fine[: degree + 1, 1:-1])
            value = apply(SELECT, exact, series, entries(index, rough))
        results.append((value.nodes, series.nodes))
    return results


def _in_powers(samples: NDArray[np.float64], shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Coefficients by [result, power, piece], in the share of each piece. Constants stay exact."""
    if len(shares) > 1:
        samples[:, 1:] -= samples[:, :1]
    if len(shares) > 2:
        inverse = np.linalg.inv(shares[1:, None] ** np.arange(1, len(shares)))
        samples[:, 1:] = inverse @ samples[:, 1:]
    return samples


def _share(x: Any, index: Any, ends: NDArray[np.float64]) -> Any:
    return (x - entries(index, ends[:-1])) / entries(index, np.diff(ends))


def _polynomial(share: Any, index: Any, coefficients: NDArray[np.float64]) -> Any:
    result = entries(index, coefficients[-1])
    for row in coefficients[-2::-1]:
        result = result * share + entries(index, row)
    return result


def _buckets(ends: NDArray[np.float64]) -> NDArray[np.intp] | None:
    """The piece in which each of some equal parts of the table begins, and then the last piece."""
    starts = np.linspace(ends[0], ends[-1], 2 * len(ends) + 1)
    buckets = ends[1:-1].searchsorted(starts, "right")
    return buckets if np.diff(buckets).max() <= MAX_PER_BUCKET else None


def _piece_without_a_switch(x: Any, ends: NDArray[np.float64], buckets: NDArray[np.intp]) -> Any:
    """A look-up truncates its index, so it can compare too. No step ends where that changes."""
    density = (len(buckets) - 1) / (ends[-1] - ends[0])
    piece = entries((x - ends[0]) * density, buckets[:-1])
    for _ in range(np.diff(buckets).max()):
        piece = piece + entries(1 + (x - entries(piece, ends[1:])) * density, np.arange(2.0))
    return piece
