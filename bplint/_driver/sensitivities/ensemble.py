"""The derivatives of all the members of an ensemble."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .request import Request


class Table:
    """Checks the members before any is solved, and gathers their derivatives afterwards."""

    def __init__(
        self, request: Request, states: NDArray[Any], args: Sequence[tuple[Any, ...]], times: int
    ) -> None:
        self.request, (m, n) = request, states.shape
        counts = [request.parameters(member, n, m * times).count for member in args]
        self.count = counts[0] if counts else 0
        self.columns = self.count + n * request.by_y0
        for i, count in enumerate(counts):
            if count != self.count:
                raise ValueError(
                    f"With `sensitivity`, all members need as many parameters, but `args[0]` has "
                    f"{self.count} and `args[{i}]` has {count}."
                )

    def fields(self, y: NDArray[Any], slopes: Sequence[NDArray[Any] | None]) -> dict[str, Any]:
        """`slopes` are the members' own, at the times they reached and then where they ended."""
        table = np.full((*y.shape, self.columns), np.nan, y.dtype)
        for row, states, found in zip(table, y, slopes, strict=True):
            if found is not None:
                reached = np.count_nonzero(~np.isnan(states).all(axis=0))
                row[:, :reached] = found[:, :reached]
        return self.request.fields(table, self.count)
