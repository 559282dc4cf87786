"""Notices the exceptions that the user's code catches during a recording.

One that only a traced value causes sends the recording down a path that no plain call takes.
"""

import dis
import sys
from types import CodeType, FrameType
from typing import Any

from ..values.places import Place, is_users, module_of
from ..values.tape import Untraceable

_CLAUSE_END = bytes([dis.opmap["POP_EXCEPT"]])
_ROUTINE = (StopIteration, GeneratorExit)
# No switch on the tape marks where NumPy would start to raise these.
_UNMARKED = frozenset({"FloatingPointError", "RuntimeWarning"})
_OPAQUE = "bplint._tracing.rules.forcing"


def has_handler(code: CodeType) -> bool:
    if code.co_exceptiontable and _CLAUSE_END in code.co_code[::2]:
        return True
    return any(type(inner) is CodeType and has_handler(inner) for inner in code.co_consts)


class Handlers:
    """Keeps the exceptions that pass through the user's frames, between `start` and `stop`.

    That takes the thread's trace function, so it starts only for code that can catch any.
    """

    is_tracing = False
    failure: Untraceable | None = None
    caught: tuple[tuple[Place, type], ...] = ()

    def notice(self, code: CodeType) -> bool:
        """Whether this code can catch an exception."""
        if not has_handler(code):
            return False
        self.start()
        return True

    def start(self) -> None:
        if not self.is_tracing:
            self.is_tracing, self.earlier = True, sys.gettrace()
            sys.settrace(self.on_call)

    def stop(self) -> None:
        if self.is_tracing:
            self.is_tracing = False
            sys.settrace(self.earlier)

    def on_call(self, frame: FrameType, event: str, _: Any) -> Any:
        if not (frame.f_code.co_exceptiontable and is_users(module_of(frame.f_globals))):
            return None
        if not _UNMARKED.isdisjoint(frame.f_code.co_names):
            place = Place(frame.f_code.co_filename, frame.f_code.co_firstlineno)
            self.failure = Untraceable("a floating-point error that it catches", place)
        frame.f_trace_lines = False
        return self.on_event

    def on_event(self, frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and not issubclass(details[0], _ROUTINE):
            kind, _, traceback = details
            place = Place(frame.f_code.co_filename, frame.f_lineno)
            self.caught += ((place, kind),)
            while traceback is not None:
                if traceback.tb_frame.f_globals.get("__name__") == _OPAQUE:
                    # Nothing tells for how long a function without a rule goes on raising.
                    self.failure = Untraceable(f"the {kind.__name__} that it catches", place)
                traceback = traceback.tb_next
        return self.on_event

    def difference(self, plain: "Handlers") -> Untraceable | None:
        """The first exception that a plain call does not share."""
        for place, kind in self.caught:
            if (place, kind) not in plain.caught:
                return Untraceable(f"code that caught a {kind.__name__} on traced values", place)
        return None
