"""The equation that an engine integrates."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from .._options import check_derivative
from .._warnings import warn
from .tapes import Recordings
from .variation.directions import Variation


class Problem:
    """`fun` with its `args` apart, which is how the drivers pass it to a solver.

    `plain(t, y)` calls it on numbers, and `convert(result, y)` checks what that returns.
    """

    variation: Variation | None = None  # given if the state has derivatives after y
    is_reversible = False  # whether a reverse sweep is to follow the steps

    def __init__(
        self,
        recordings: Recordings,
        args: Sequence[Any],
        warn: Callable[[str, type[Warning]], None] = warn,
        plain: Callable[..., Any] | None = None,
        convert: Callable[[Any, NDArray[Any]], NDArray[Any]] = check_derivative,
    ) -> None:
        self.recordings, self.args, self.warn, self.convert = recordings, args, warn, convert
        fun = recordings.fun
        self.plain = plain or ((lambda t, y: fun(t, y, *args)) if args else fun)

    def __call__(self, t: float, y: NDArray[Any]) -> Any:
        return self.recordings.fun(t, y, *self.args)


def on_one_column(fun: Callable[..., Any]) -> Callable[..., Any]:
    """A vectorized function, for a single state."""
    return lambda t, y, *args: fun(t, y[:, None], *args)
