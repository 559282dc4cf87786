"""Notices the exceptions that the user's code catches during a recording.

One that only a traced value causes sends the recording down a path that no plain call takes.
"""

import dis
import sys
from types import CodeType, FrameType
from typing import Any

from ..._kernel.recording.trace_function import TraceFunction
from ..values.places import Place, is_users, module_of
from ..values.tape import Untraceable
from .monitor import shared_monitor

_CLAUSE_END = bytes([dis.opmap["POP_EXCEPT"]])
_ROUTINE = (StopIteration, GeneratorExit)
# No switch on the tape marks where NumPy would start to raise these.
_UNMARKED = frozenset({"FloatingPointError", "RuntimeWarning"})
_OPAQUE = "bplint._tracing.rules.forcing"


def has_handler(code: CodeType) -> bool:
    if code.co_exceptiontable and _CLAUSE_END in code.co_code[::2]:
        return True
    return any(type(inner) is CodeType and has_handler(inner) for inner in code.co_consts)


def _may_catch(frame: FrameType) -> bool:
    return bool(frame.f_code.co_exceptiontable) and is_users(module_of(frame.f_globals))


def _may_catch_unmarked(code: CodeType) -> bool:
    return bool(code.co_exceptiontable) and not _UNMARKED.isdisjoint(code.co_names)


class Handlers:
    """Keeps the exceptions that pass through the user's frames, between `start` and `stop`.

    That may take the thread's trace function, so it starts only for code that can catch any.
    """

    is_watching = False
    failure: Untraceable | None = None
    caught: tuple[tuple[Place, type], ...] = ()

    def notice(self, code: CodeType) -> bool:
        """Whether this code can catch an exception."""
        if not has_handler(code):
            return False
        self.start()
        return True

    def start(self) -> None:
        if self.is_watching:
            return
        self.is_watching, self.monitor = True, shared_monitor(_may_catch_unmarked)
        if self.monitor is None:
            self.earlier: Any = TraceFunction()
            sys.settrace(self.trace)
        else:
            self.earlier, self.monitor.watcher = self.monitor.watcher, self

    def stop(self) -> None:
        if not self.is_watching:
            return
        self.is_watching = False
        if self.monitor is None:
            self.earlier.restore()
        else:
            self.monitor.watcher = self.earlier

    def trace(self, frame: FrameType, event: str, details: Any) -> Any:
        """The trace function, where there is no monitor."""
        if event == "call":
            if not _may_catch(frame):
                return None
            frame.f_trace_lines = False
            self.on_call(frame)
        elif event == "exception":
            self.on_exception(frame, details[1].with_traceback(details[2]))
        return self.trace

    def on_call(self, frame: FrameType) -> None:
        if _may_catch_unmarked(frame.f_code) and _may_catch(frame):
            place = Place(frame.f_code.co_filename, frame.f_code.co_firstlineno)
            self.failure = Untraceable("a floating-point error that it catches", place)

    def on_exception(self, frame: FrameType, error: BaseException) -> None:
        if isinstance(error, _ROUTINE) or not _may_catch(frame):
            return
        kind, traceback = type(error), error.__traceback__
        place = Place(frame.f_code.co_filename, frame.f_lineno)
        self.caught += ((place, kind),)
        while traceback is not None:
            if traceback.tb_frame.f_globals.get("__name__") == _OPAQUE:
                # Nothing tells for how long a function without a rule goes on raising.
                self.failure = Untraceable(f"the {kind.__name__} that it catches", place)
            traceback = traceback.tb_next

    def difference(self, plain: "Handlers") -> Untraceable | None:
        """The first exception that a plain call does not share."""
        for place, kind in self.caught:
            if (place, kind) not in plain.caught:
                return Untraceable(f"code that caught a {kind.__name__} on traced values", place)
        return None
