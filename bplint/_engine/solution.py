"""The dense output of a whole solve, kept as the kernel wrote it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import OdeSolution

from .._kernel.summation.dense import evaluate
from .._quadrature import gauss_laguerre
from .laplace_sum import FORMAT_VERSION, Form, LaplaceSum, check_version

Times = NDArray[np.float64]


class _Steps(Sequence[LaplaceSum]):
    """The `interpolants` of a solution, made as they are asked for."""

    def __init__(self, records: NDArray[np.float64], offsets: NDArray[np.intp], form: Form) -> None:
        self.records, self.offsets, self.form = records, offsets, form

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[i] for i in chosen]
        return LaplaceSum(self.records[self.offsets[chosen] : self.offsets[chosen + 1]], self.form)


class PackedSolution(OdeSolution):
    """An OdeSolution that evaluates many times in one call of the kernel.

    Pickles name this module and class.
    """

    def __init__(
        self,
        ts: NDArray[np.float64],
        records: NDArray[np.float64],
        offsets: NDArray[np.intp],
        form: Form,
    ) -> None:
        super().__init__(ts, _Steps(records, offsets, form))

    def __call__(self, t: ArrayLike) -> NDArray[Any]:
        steps, sign = self.interpolants, 1 if self.ts[-1] >= self.ts[0] else -1
        times = np.asarray(t, dtype=float)
        inner = self.ts[1:-1] if sign > 0 else self.ts[-2:0:-1]
        index = inner.searchsorted(times.ravel())
        index = index if sign > 0 else len(inner) - index
        bounds = steps.offsets[index[:, None] + (0, 1)]
        n, paired, n_nodes = steps.form
        return evaluate(gauss_laguerre(n_nodes), n, paired, steps.records, times, bounds)

    def __getstate__(self) -> dict[str, Any]:
        return {"version": FORMAT_VERSION, "ts": self.ts, **vars(self.interpolants)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state["version"])
        PackedSolution.__init__(self, *(state[key] for key in ("ts", "records", "offsets", "form")))


def until(ends: Times, end: float) -> Times:
    """The ends of the steps, when a terminal event has cut the last one short, or to nothing."""
    ends[-1] = end
    return ends[:-1] if len(ends) > 2 and ends[-2] == end else ends
