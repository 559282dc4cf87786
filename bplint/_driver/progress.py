"""Progress reports: a bar, or the user's callback."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Report = Callable[[float], Any]


@contextmanager
def reporting(progress: Any, start: float, end: float, what: str) -> Iterator[Report | None]:
    """A function to call with each value reached on the way from `start` to `end`, or None."""
    if callable(progress) or progress is None or progress is False:
        yield progress or None
        return
    if progress is not True:
        raise ValueError(f"`progress` must be True, False or a function, not {progress!r}.")
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "`progress=True` needs tqdm: run `pip install tqdm`, or pass a function instead."
        ) from error

    length = abs(end - start)
    bounded = 0 < length < math.inf
    layout = "{l_bar}{bar}| {elapsed}<{remaining}" if bounded else "{desc} {elapsed}"
    with tqdm(total=length if bounded else None, bar_format=layout, miniters=0) as bar:

        def report(reached: float) -> None:
            bar.set_description_str(f"{what} {reached:.6g} ", refresh=False)
            bar.n = min(abs(reached - start), length)
            bar.update(0)

        yield report
