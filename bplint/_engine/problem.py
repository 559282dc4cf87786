"""The equation that an engine integrates."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from .._warnings import warn
from .tapes import Recordings
from .variation.directions import Variation


class Problem:
    """`fun` with its `args` apart, which is how the drivers pass it to a solver."""

    variation: Variation | None = None  # given if the state has derivatives after y

    def __init__(
        self,
        recordings: Recordings,
        args: Sequence[Any],
        warn: Callable[[str, type[Warning]], None] = warn,
    ) -> None:
        self.recordings, self.args, self.warn = recordings, args, warn

    def __call__(self, t: float, y: NDArray[Any]) -> Any:
        return self.recordings.fun(t, y, *self.args)


def on_one_column(fun: Callable[..., Any]) -> Callable[..., Any]:
    """A vectorized function, for a single state."""
    return lambda t, y, *args: fun(t, y[:, None], *args)
