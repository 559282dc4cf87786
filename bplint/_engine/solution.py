"""The dense output of a whole solve, kept as the kernel wrote it."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import OdeSolution

from .._kernel.summation.dense import evaluate
from .._quadrature import gauss_laguerre
from .laplace_sum import FORMAT_VERSION, Form, LaplaceSum, check_form, check_version

Times = NDArray[np.float64]
_STORED = ("ts", "records", "offsets", "form")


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
        super().__init__(ts, range(len(offsets) - 1))
        del self.interpolants
        self.records, self.offsets, self.form = records, offsets, form

    @cached_property
    def interpolants(self) -> list[LaplaceSum]:
        """The steps, as SciPy has them. Most solutions are never asked for these."""
        return [LaplaceSum(self.records[a:b], self.form) for a, b in pairwise(self.offsets)]

    def __call__(self, t: ArrayLike) -> NDArray[Any]:
        times = np.asarray(t, dtype=float)
        # Where two steps meet, the later one serves: it starts after the jump, if there is one.
        if self.ts[-1] >= self.ts[0]:
            index = self.ts[1:-1].searchsorted(times.ravel(), "right")
        else:
            index = len(self.ts) - 2 - self.ts[-2:0:-1].searchsorted(times.ravel())
        bounds = self.offsets[index[:, None] + (0, 1)]
        n, paired, n_nodes = self.form
        return evaluate(gauss_laguerre(n_nodes), n, paired, self.records, times, bounds)

    def __getstate__(self) -> dict[str, Any]:
        return {"version": FORMAT_VERSION, **{key: getattr(self, key) for key in _STORED}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state["version"])
        check_form(state["form"])
        PackedSolution.__init__(self, *(state[key] for key in _STORED))
