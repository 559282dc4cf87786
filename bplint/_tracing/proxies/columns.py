"""Proxies for a recording in which indices stay traced: lists, tuples and whole numbers."""

import bisect
from typing import Any

import numpy as np

from ..rules.interpolation.indexing import look_up
from ..values.scalar import REALS, Scalar
from .adapter import Adapter
from .functions import PROXIES, WHOLE_NUMBERS
from .proxies import Module
from .stores import Items

SHORTEST = 4  # items; for a shorter sequence, one tape for each index costs little


class _ByIndex:
    def __getitem__(self, index: Any) -> Any:
        found = look_up(np.array(self), index) if type(index) is Scalar else ()
        return found[0] if found else super().__getitem__(index)  # type: ignore[misc]


class _List(_ByIndex, list[Any]):
    pass


class _Tuple(_ByIndex, tuple[Any, ...]):
    pass


def _as_column(value: Any) -> Any:
    """A copy of a list or a tuple of numbers, or of like rows of numbers. Otherwise None."""
    if type(value) not in (list, tuple) or len(value) < SHORTEST:
        return None
    kinds, items = set(map(type, value)), value
    if kinds <= {list, tuple} and len(set(map(len, value))) == 1:
        kinds = {type(x) for row in value for x in row}
        # As tuples, so that a store into a row, which nothing would notice, ends the recording.
        items = list(map(tuple, value))
    if not kinds <= REALS:
        return None
    return (_List if type(value) is list else _Tuple)(items)


class IndexingAdapter(Adapter):
    proxies = PROXIES | WHOLE_NUMBERS

    def module(self, value: Any) -> Any:
        return Module(self, value) if value is bisect else super().module(value)

    def container(self, value: Any) -> Any:
        column = _as_column(value)
        if column is None:
            return super().container(value)
        self.stores.append(Items(value, column))
        return column
