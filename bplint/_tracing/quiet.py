"""Silences the warnings of one thread during a recording. The plain calls give the user's own.

`warnings.catch_warnings` would silence every thread, and forget which warnings were shown before.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from threading import get_ident
from typing import Any

_PER_THREAD = getattr(sys.flags, "context_aware_warnings", False)


class _Pattern:
    """In a filter, it matches any message of one thread."""

    __slots__ = ("thread",)

    thread: int | None

    def match(self, message: str) -> bool:
        return self.thread == get_ident()


def silence() -> Callable[[], None]:
    """Begin, and return the function that ends it."""
    if _PER_THREAD:
        catcher = warnings.catch_warnings(action="ignore")
        catcher.__enter__()
        return partial(catcher.__exit__, None, None, None)
    filters: Any = warnings.filters
    pattern = _Pattern()
    pattern.thread, entry = get_ident(), ("ignore", pattern, Warning, None, 0)
    filters.insert(0, entry)

    def end() -> None:
        # The filters may have been copied or reset meanwhile.
        pattern.thread = None
        if entry in filters:
            filters.remove(entry)

    return end
