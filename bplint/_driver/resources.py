"""What the machine offers: processors and memory."""

import os
from collections.abc import Iterable, Sized
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

LONGEST_SCHEDULE = 10**7  # items; their timetable takes gigabytes
LONGEST_ITERATOR = 10**6  # items, which an endless one has given within a moment


def processors() -> int:
    """How many this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def has_room(size: int) -> bool:
    """Whether so many bytes fit into the machine, and within the limits set on this process."""
    with suppress(AttributeError, ValueError, OSError):
        if 0 < os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") < size:
            return False
    try:
        np.empty(size, np.uint8)  # which takes addresses, and touches none
    except (MemoryError, ValueError, OverflowError):
        return False
    return True


def finite_list(items: Iterable[Any], name: str) -> list[Any]:
    """The items of a schedule, which the user may have made endless."""
    limit = LONGEST_SCHEDULE if isinstance(items, Sized) else LONGEST_ITERATOR
    is_short = True
    if isinstance(items, Sized):
        try:
            is_short = len(items) <= limit
        except OverflowError:
            is_short = False
    if is_short and len(found := list(islice(items, limit + 1))) <= limit:
        return found
    raise ValueError(
        f"{name} has over {limit} items, and may be endless. Pass only those within `t_span`, "
        "as by `np.arange(first, tf, interval)`."
    )
