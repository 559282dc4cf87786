"""The events of the `solve_ivp` call that is making a solver.

solve_ivp finds an event only by a change of sign between the ends of a step, and does not show its
events to the solver. Our steps are many times as long as RK45's, so it would miss pairs of roots
that it finds with that. Hence this look at its arguments. It only ever shortens steps.
"""

import sys
from collections.abc import Callable
from typing import Any

_DEPTH = 6  # frames: enough for a few subclasses


def callers_events(method: type) -> list[Callable[..., Any]]:
    """The event functions with their `args` bound. There are none if the caller is another."""
    frame: Any = sys._getframe(2)
    for _ in range(_DEPTH):
        if frame is None or frame.f_code.co_name == "solve_ivp":
            break
        frame = frame.f_back
    given = frame.f_locals if frame and frame.f_code.co_name == "solve_ivp" else {}
    if given.get("method") is not method:
        return []
    events, args = given.get("events"), given.get("args")
    if not (callable(events) or isinstance(events, list | tuple)):
        return []
    events = [events] if callable(events) else list(events)
    return events if args is None else [_bound(event, args) for event in events]


def _bound(event: Callable[..., Any], args: Any) -> Callable[..., Any]:
    return lambda t, y: event(t, y, *args)
