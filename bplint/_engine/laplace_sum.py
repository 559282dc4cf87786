"""The dense output of the series solvers."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import DenseOutput

from .._kernel.summation.dense import evaluate
from .._kernel.summation.laplace import NODE_LIMIT
from .._quadrature import gauss_laguerre

# Pickles name this module and class, and hold the record's layout (see _kernel/dense.pxd).
FORMAT_VERSION = 1

Form = tuple[int, bool, int]  # the number of components, whether they are complex, and n_nodes


def check_version(version: int) -> None:
    if version != FORMAT_VERSION:
        raise ValueError(
            f"This dense output was stored in format {version!r}, and this release of bplint "
            f"reads format {FORMAT_VERSION}. Upgrade bplint to load it."
        )


def check_form(form: Any) -> Form:
    """That of a pickle, which may have been altered. The kernel checks the records themselves."""
    is_whole = type(form) is tuple and all(isinstance(x, int | np.integer) for x in form)
    if not (is_whole and len(form) == 3 and 0 < form[0] < 2**31 and 0 < form[2] <= NODE_LIMIT):
        raise ValueError(
            f"This dense output is damaged: {reprlib.repr(form)} is not a number of components, "
            f"whether they are complex, and a number of nodes up to {NODE_LIMIT}."
        )
    return form


class LaplaceSum(DenseOutput):
    """The sum that one step accepted, at any time."""

    def __init__(self, record: NDArray[np.float64], form: Form) -> None:
        self.record = record
        self.form = form

    # The ends are read on demand, as most steps are never asked for them.
    @property
    def t_old(self) -> float:
        return float(self.record[0])

    @property
    def t(self) -> float:
        return float(self.record[1])

    @property
    def t_min(self) -> float:
        return min(self.t_old, self.t)

    @property
    def t_max(self) -> float:
        return max(self.t_old, self.t)

    def __call__(self, t: ArrayLike) -> NDArray[Any]:
        n, paired, n_nodes = self.form
        return evaluate(gauss_laguerre(n_nodes), n, paired, self.record, t)

    _call_impl = __call__

    def __getstate__(self) -> dict[str, Any]:
        return {"version": FORMAT_VERSION, "record": self.record, "form": self.form}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state["version"])
        self.record, self.form = state["record"], check_form(state["form"])
