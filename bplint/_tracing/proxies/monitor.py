"""Passes a thread's calls and exceptions to a watcher, by `sys.monitoring` from Python 3.12 on.

Each change of the monitored events, as by `sys.settrace`, makes the interpreter instrument all code
anew, and it allows only 2**24 of them. So the events are set once, and stay set. That costs a
function one callback in its life, and an exception one for each frame.
"""

import sys
import threading
from collections.abc import Callable
from functools import cache
from types import CodeType, FrameType
from typing import Any, Protocol

_FREE_TOOLS = (4, 3)  # the others are set aside for debuggers, profilers and the like


class Watcher(Protocol):
    def on_call(self, frame: FrameType) -> None: ...
    def on_exception(self, frame: FrameType, error: BaseException) -> None: ...


class Monitor(threading.local):
    """Each thread has its own `watcher`, which hears of calls only if the code `matters`."""

    watcher: Watcher | None = None

    def __init__(self, matters: Callable[[CodeType], bool]) -> None:
        self.matters = matters

    def on_start(self, code: CodeType, offset: int) -> Any:
        if not self.matters(code):
            return vars(sys)["monitoring"].DISABLE
        if self.watcher is not None:
            self.watcher.on_call(sys._getframe(1))
        return None

    def on_raise(self, code: CodeType, offset: int, error: BaseException) -> None:
        if self.watcher is not None:
            self.watcher.on_exception(sys._getframe(1), error)


@cache
def shared_monitor(matters: Callable[[CodeType], bool]) -> Monitor | None:
    """That of this process, or None if the interpreter has no room for one."""
    monitoring = getattr(sys, "monitoring", None)
    if monitoring is None:
        return None
    for tool in _FREE_TOOLS:
        try:
            monitoring.use_tool_id(tool, "bplint")
        except ValueError:
            continue
        monitor, events = Monitor(matters), monitoring.events
        monitoring.register_callback(tool, events.PY_START, monitor.on_start)
        monitoring.register_callback(tool, events.RAISE, monitor.on_raise)
        monitoring.set_events(tool, events.PY_START | events.RAISE)
        return monitor
    return None
