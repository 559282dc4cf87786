"""A jump, as the events and conditions see it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

Dense = Callable[[Any], NDArray[Any]]
Rates = Callable[[float, NDArray[Any]], NDArray[Any]]
# How far the time and the state move within the rounding of an instant. None is not at all.
Blur = tuple[float, NDArray[Any] | None]


class Instant(NamedTuple):
    """A jump from `before` to `y`, which has cut a step of length `h`. The start is number 0."""

    number: int
    t: float
    before: NDArray[Any]
    y: NDArray[Any]
    blur: Blur
    h: float
