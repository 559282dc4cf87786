"""The events of the `solve_ivp` call that is making a solver.

solve_ivp finds an event only by a change of sign between the ends of a step, and does not show its
events to the solver. Our steps are many times as long as RK45's, so it would miss pairs of roots
that it finds with that. And they end just past a switch, so it would report a flag that has turned
to zero there at every later step. Hence this look at its variables.
"""

import math
import sys
from collections.abc import Callable, Collection
from typing import Any

Function = Callable[..., Any]
_DEPTHS = (4, 5, 6, 7, 8)  # frames from here to solve_ivp, with room for a few subclasses
_WRAPPER = "solve_ivp.<locals>.fun"


def as_called(method: type, fun: Function) -> tuple[Function, list[Function], tuple[Any, ...]]:
    """`fun`, the events, and the `args` of both. There are no events if the caller is another.

    solve_ivp wraps the user's function to hide `args`, and the wrapper takes longer to trace.
    """
    given = _variables()
    events, args = given.get("events"), given.get("args")
    if given.get("method") is not method:
        return fun, [], ()
    if callable(events):
        events = [events]
    else:
        events = [] if events is None or not isinstance(events, Collection) else list(events)
    if args is None:
        return fun, events, ()
    is_wrapper = fun is given.get("fun") and getattr(fun, "__qualname__", "") == _WRAPPER
    if is_wrapper and type(args) is tuple and len(fun.__defaults__ or ()) == 1:
        return fun.__defaults__[0], events, args  # type: ignore[index]
    return fun, [_bound(event, args) for event in events], ()


def is_in_solve_ivp(method: type) -> bool:
    """If so, none of the user's code runs between two steps, apart from events."""
    return _variables().get("method") is method


class Zeros:
    """Keeps solve_ivp from reporting a root again while its event stays at exactly zero."""

    def __init__(self, method: type) -> None:
        self.method = method
        self.reported: list[int] = []
        self.start: tuple[float, Any] | None = None  # a consistent one, which replaces its y0

    def hide(self) -> None:
        """Before a step: replace the value that it has kept of such an event by NaN."""
        given = _variables()
        values, active = given.get("g"), given.get("active_events")
        if self.start and given.get("method") is self.method and type(values) is list:
            values[:] = [event(*self.start) for event in given["events"]]
            self.start = None
        if given.get("method") is self.method and type(values) is list and active is not None:
            self.reported = [i for i in (*self.reported, *active.tolist()) if values[i] == 0]
            for i in self.reported:
                values[i] = math.nan


def _variables() -> Any:
    try:
        for depth in _DEPTHS:
            if (frame := sys._getframe(depth)).f_code.co_name == "solve_ivp":
                return frame.f_locals
    except ValueError:
        pass  # the stack has ended
    return {}


def _bound(event: Function, args: Any) -> Function:
    return lambda t, y: event(t, y, *args)
