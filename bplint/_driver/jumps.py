"""The argument `jumps`: its checks, its timetable, and the calls of its actions."""

import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernel.arguments import is_finite
from .aliases import AliasAnalysis
from .resources import finite_list


class Jumps:
    """What all the solves of one job share. Entries are known by their place in the list."""

    def __init__(self, jumps: Any, t0: float, t_bound: float) -> None:
        if not np.iterable(jumps):
            raise ValueError(f"`jumps` must be a list of pairs (when, action), not {jumps!r}.")
        self.actions: list[Callable[..., Any]] = []
        self.conditions: dict[int, Callable[..., Any]] = {}
        self.timetable: dict[float, list[int]] = {}
        sign = 1 if t_bound >= t0 else -1
        for entry, pair in enumerate(finite_list(jumps, "`jumps`")):
            when, action = _check_pair(entry, pair)
            self.actions.append(action)
            if callable(when):
                self.conditions[entry] = when
                continue
            times = _check_times(entry, when)
            for t in times[(sign * times >= sign * t0) & (sign * times < sign * t_bound)].tolist():
                self.timetable.setdefault(t, []).append(entry)
        # Where the steps must end, last first.
        self.stops = [t_bound, *sorted(self.timetable.keys() - {t0}, reverse=sign > 0)]
        self.have_written = False  # whether an action has changed what `fun` reads


class Actions:
    """The jumps of one solve. `readers` are the functions on its tapes, if it has any."""

    def __init__(
        self, jumps: Jumps, args: tuple[Any, ...], readers: Sequence[Callable[..., Any]]
    ) -> None:
        self.jumps, self.args = jumps, args
        self.times: list[list[float]] = [[] for _ in jumps.actions]
        # For each entry that is about to act at a root: the scalar function that has that root.
        self.fired: dict[int, Callable[..., Any]] = {}
        # And those of the further elements of an array that have their roots at that instant.
        self.tied: dict[int, list[Callable[..., Any]]] = {}
        self.between: dict[int, NDArray[Any]] = {}  # the states after all but the last to act
        self.aliases = AliasAnalysis(jumps.actions, readers, args)

    def act(self, entries: Sequence[int], t: float, y: NDArray[Any]) -> tuple[NDArray[Any], bool]:
        """The state after these entries, and whether they have changed what the readers read."""
        self.aliases.before()
        self.between = {}
        try:
            for entry in entries:
                y = self.call(entry, t, y)
                self.times[entry].append(t)
                if entry != entries[-1]:
                    self.between[entry] = y
        except BaseException:
            self.jumps.have_written = True
            raise
        changed = self.aliases.changed()
        if changed:
            self.jumps.have_written = True
        return y, changed

    def call(self, entry: int, t: float, y: NDArray[Any]) -> NDArray[Any]:
        """The new state that one action gives, as an array of our own."""
        result = self.jumps.actions[entry](t, y.copy(), *self.args)
        try:
            state = np.array(result, ndmin=1)
            if state.dtype is not y.dtype and state.dtype.kind in "biufcO" and result is not None:
                real = state.dtype.kind == "c" and not state.imag.any()
                if real or state.dtype.kind != "c" or y.dtype.kind == "c":
                    state = (state.real if real else state).astype(y.dtype)
        except (TypeError, ValueError):
            state = np.array(None)
        if state.shape == y.shape and state.dtype == y.dtype and is_finite(state):
            return state

        said = f"The action of `jumps[{entry}]` returned {reprlib.repr(result)} at t={t!r}."
        if result is None:
            raise TypeError(f"{said} It must return the new state; is a `return` missing?")
        if state.dtype.kind == "c" and y.dtype.kind != "c":
            raise ValueError(f"{said} Pass a complex `y0` to integrate in the complex domain.")
        raise ValueError(f"{said} It must return the new state: finite numbers of shape {y.shape}.")


def _check_pair(entry: int, pair: Any) -> tuple[Any, Callable[..., Any]]:
    try:
        when, action = pair
    except (TypeError, ValueError):
        raise ValueError(
            f"`jumps[{entry}]` must be a pair (when, action), not {reprlib.repr(pair)}. "
            "A single jump is written `jumps=[(when, action)]`."
        ) from None
    if not callable(action):
        raise ValueError(
            f"The action of `jumps[{entry}]` must be a function of (t, y) that returns the new "
            f"state, not {reprlib.repr(action)}. The pair is (when, action)."
        )
    return when, action


def _check_times(entry: int, when: Any) -> NDArray[np.float64]:
    given = finite_list(when, f"The schedule of `jumps[{entry}]`") if np.iterable(when) else [when]
    try:
        times = np.array(given)
        if times.ndim != 1 or times.dtype.kind not in "iufO" or when is None:
            raise ValueError
        times = times.astype(float)
    except (TypeError, ValueError):
        raise ValueError(
            f"`jumps[{entry}]` must start with a time, a sequence of times or a function of "
            f"(t, y), not {reprlib.repr(when)}."
        ) from None
    if np.isnan(times).any():
        raise ValueError(
            f"The times of `jumps[{entry}]` must be numbers, but the one at index "
            f"{np.isnan(times).argmax()} is nan."
        )
    return times
