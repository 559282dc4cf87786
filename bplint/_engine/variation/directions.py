"""The state z = [y, s_1, ..., s_m], whose s_j are the derivatives of y in m directions.

The first directions are the parameters of the tapes, and the others those of the initial state.
Everything here works on real numbers, with the two parts of a complex one side by side.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernel.series.program import Program
from ..._kernel.tape.graph import Graph
from ..._kernel.tape.tangent import slopes

Reals = NDArray[np.float64]
Function = Callable[..., Reals]

# The relative size of a nudge. Truncation and rounding then both leave errors near 1e-10.
NUDGE = 1e-5
# A small component is nudged as if it were this share of the largest, or rounding would drown it.
LEAST_SHARE = 1e-3


class Variation(NamedTuple):
    """The directions of one solve: the numbers in `args` at `varying`, then those of y0, if any."""

    args: Sequence[Any]
    varying: Sequence[int]
    sizes: list[float]  # of the number that each direction moves
    size: int  # of y
    dtype: np.dtype[Any]

    def blocks(self, z: NDArray[Any]) -> tuple[Reals, Reals]:
        """Views of y, and of the s_j as rows."""
        reals = z.view(float)
        return reals[: self.size], reals[self.size :].reshape(-1, self.size)


class Slopes:
    """The exact derivatives of some nodes of a tape, in `count` directions and by time."""

    def __init__(self, graph: Graph, nodes: Sequence[int], count: int, parameters: Any) -> None:
        self.program, self.width = Program(slopes(graph, count, nodes), 1, parameters), count + 2

    def decide(self, t: float, y: Reals) -> None:
        """Hold the switches as they are at (t, y)."""
        z = np.zeros(self.program.graph.n_states)
        z[: y.size] = y
        self.program.fits(t, z)

    def at(self, t: float, y: Reals, *directions: Reals) -> tuple[Reals, Reals, Reals]:
        """The values, the partial derivatives by time, and a row for each direction."""
        z = np.concatenate([y, *directions], axis=None)
        table = self.program.outputs(t, z)[z.size :].reshape(-1, self.width).T
        return table[0], table[1], table[2:]


class Differences:
    """The derivatives of functions of (t, y, *args) that have no tape, by central differences.

    Where `fun` jumps, its quotient is a narrow pulse. The area of that is the jump which s_j has
    there, provided that the nudge stays the same throughout. So `nudges` change only in `rescale`.
    """

    def __init__(self, variation: Variation) -> None:
        args = self.args = variation.args
        self.places = [(i, k) for i in variation.varying for k in range(np.size(args[i]))]
        self.whole = [np.asarray(args[i]).dtype.kind in "iu" for i, _ in self.places]
        self.scales = np.array([value or 1 for value in variation.sizes])
        self.peaks = np.zeros(variation.size)
        self.nudges = np.full(len(self.scales), np.nan)

    def ideal_nudges(self, y: Reals, s: Reals) -> Reals:
        """Those that move neither a parameter nor a component by more than NUDGE of its size."""
        self.peaks = np.maximum(self.peaks, abs(y))
        sizes = np.maximum(self.peaks, LEAST_SHARE * self.peaks.max() or 1)
        self.scales[len(self.places) :] = sizes.max()
        return np.asarray(NUDGE / np.maximum(1 / self.scales, (abs(s) / sizes).max(axis=1)))

    def rescale(self, function: Function, t: float, y: Reals, s: Reals) -> None:
        """Renew the nudges that have become far too large or small, unless they span a jump."""
        ideal = self.ideal_nudges(y, s)
        for j in np.flatnonzero(~(abs(np.log(self.nudges / ideal)) < 1)).tolist():
            if not np.isnan(nudge := self.nudges[j]):
                up, mid, down = (self.moved(function, t, y, s[j], j, e) for e in (nudge, 0, -nudge))
                if abs(up - 2 * mid + down).max() > 0.5 * abs(up - down).max():
                    continue
            self.nudges[j] = ideal[j]

    def moved(
        self, function: Function, t: float, y: Reals, dy: Reals, j: int, nudge: float, dt: float = 0
    ) -> Reals:
        """The function a nudge away in direction j. That may be outside its domain: then NaN."""
        args = list(self.args)
        if j < len(self.places) and nudge:
            i, k = self.places[j]
            if isinstance(args[i], np.ndarray):
                args[i] = args[i].astype(float)
                args[i].flat[k] += nudge
            else:
                args[i] = float(args[i]) + float(nudge)
        try:
            return function(t + nudge * dt, y + nudge * dy, *args)
        except Exception:
            return np.array(np.nan)

    def at(
        self,
        function: Function,
        t: float,
        y: Reals,
        s: Reals,
        value: Reals,
        nudges: Reals,
        delays: Reals | None = None,
    ) -> Reals:
        """A row for each direction, of a function whose value at (t, y) is given."""
        rows = np.empty((len(s), value.size))
        for j, nudge in enumerate(nudges):
            moved = partial(self.moved, function, t, y, s[j], dt=0 if delays is None else delays[j])
            rows[j] = quotient(partial(moved, j), value, nudge)
            if j < len(self.whole) and self.whole[j] and np.isnan(rows[j]).any():
                # Only whole numbers will do there, so it is a count, and only y moves.
                rows[j] = quotient(partial(moved, len(s)), value, nudge)
        return rows


def quotient(moved: Callable[[float], Reals], value: Reals, nudge: float) -> Reals:
    """The slope at 0 to second order: central, or one-sided at the edge of the domain."""
    up, down = moved(nudge), moved(-nudge)
    result = (up - down) / (2 * nudge)
    for near, step in (up, nudge), (down, -nudge):
        if np.isfinite(result).all():
            break
        one_sided = (2 * near - 0.5 * moved(2 * step) - 1.5 * value) / step
        result = np.where(np.isfinite(result), result, one_sided)
    return result
