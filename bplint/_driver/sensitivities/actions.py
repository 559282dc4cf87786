"""Takes the derivatives of the solution through jumps.

A direction that delays a jump by τ reaches it with the change s + f⁻ τ. The action maps that, and
the solution then has τ less to go: s⁺ = A_y (s + f⁻ τ) + A_t τ + A_p - f⁺ τ.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._engine.sliding.instant import Point
from ..._engine.variation.directions import NUDGE, Differences, Reals, Slopes, Variation, quotient
from ..._engine.variation.source import VariationalSource
from ..._engine.variation.timing import delays_by_bisection
from ..._kernel.series import listing
from ..._kernel.tape.tangent import NotDifferentiable
from ..._tracing.record import Approach, record
from ..._tracing.values.tape import Untraceable
from ..jumps import Actions, Jumps
from .parameters import Function, Parameters

AGREEMENT = 1e-9  # between an action and its tape
AT_ROOT = 1e-9  # of a step: how near its tangent must put the root of a smooth condition


class VariationalActions(Actions):
    """Before a jump after the start, `source` must be set, and `side` to the last step's start."""

    source: VariationalSource | None = None
    side: Point

    def __init__(
        self,
        jumps: Jumps,
        readers: Sequence[Callable[..., Any]],
        parameters: Parameters,
        variation: Variation,
    ) -> None:
        super().__init__(jumps, parameters.args, readers)
        self.parameters, self.variation = parameters, variation
        self.differences = Differences(variation)
        self.delays: dict[int, Reals] = {}
        self.rates = np.zeros(variation.size)  # where the next action starts
        self.has_jumped = False  # whether the switches are yet to be decided after an action
        self.stored = False  # whether an action has stored something that has a derivative

    def act(self, entries: Sequence[int], t: float, y: NDArray[Any]) -> tuple[NDArray[Any], bool]:
        moving = [entry for entry in entries if entry in self.jumps.conditions]
        self.delays, self.stored, self.has_jumped = {}, False, False
        if (source := self.source) is not None:
            if source.has_switches and source.stepper.halted and self.side.t == t:
                y = source.land(y)  # an earlier jump at this instant has set these off
                self.side = source.point(t, y.copy())
            if moving:
                self.rates = source.rates(self.side, t, y)
                self.delays = {entry: self.common_delay(entry, t, y) for entry in moving}
            if source.has_switches:
                y = source.cross_at_stop(self.side)
                self.rates = source.rates(source.point(t, y), t, y)
        y, changed = super().act(entries, t, y)
        if changed and (self.stored or self.parameters.have_changed()):
            what = "a value that depends on the solution" if self.stored else "to a parameter"
            raise ValueError(
                f"The action of `jumps[{entries[-1]}]` has written {what} at t={t!r}, where the "
                "derivatives cannot follow. Keep that value in y, as a component with rate 0."
            )
        return y, changed

    def common_delay(self, entry: int, t: float, z: NDArray[Any]) -> Reals:
        """That of all the elements of a condition that have their roots at t."""
        delays = self.delay(entry, self.fired[entry], t, z)
        for function in self.tied.get(entry, ()):
            if not np.allclose(self.delay(entry, function, t, z), delays, 1e-6, 0):
                raise ValueError(
                    f"Several elements of the condition of `jumps[{entry}]` have a root at "
                    f"t={t!r}, and a change of the parameters would part them. One call of the "
                    "action has no derivative for that. Give each element an entry of its own."
                )
        return delays

    @np.errstate(all="ignore")
    def delay(self, entry: int, function: Function, t: float, z: NDArray[Any]) -> Reals:
        """How much later each direction brings the root of a condition."""
        (y, s), f = self.variation.blocks(z), self.rates
        condition = self.parameters.on_leaves(function)
        slopes = self.traced(condition, t, y, is_scalar=True)
        plain, scale = partial(self.plain, condition, float), self.time_scale()
        value = plain(t, y, *self.variation.args)
        if slopes is not None:
            _, by_time, changes = slopes.at(t, y, s, f)
            changes, speed = changes[:-1, 0], by_time[0] + changes[-1, 0]
        if slopes is None or np.isnan(speed):
            changes = self.by_differences(plain, t, y, s, 0 * s[:, 0], value)[:, 0]
            along = partial(self.differences.moved, plain, t, y, f, len(s), dt=1)
            speed, coarse = (quotient(along, value, k * NUDGE * scale)[0] for k in (1, 2))
            speed *= abs(speed - coarse) < 0.01 * abs(speed)  # or it is a step, or has no slope
        if speed and abs(value[0] / speed) <= AT_ROOT * scale + 64 * math.ulp(t):
            return np.where(changes == 0, 0, -changes / speed)
        delays = delays_by_bisection(self.differences, plain, t, y, s, f, scale)
        if delays is None:
            raise ValueError(
                f"The condition of `jumps[{entry}]` does not cross zero at t={t!r}, so the time of "
                "that jump has no derivative. Write a condition that changes its sign there."
            )
        return delays

    def call(self, entry: int, t: float, y: NDArray[Any]) -> NDArray[Any]:
        source = self.source
        if self.has_jumped and source is not None and source.has_switches:
            y = source.land(y)
            self.rates = source.rates(source.point(t, y), t, y)
        variation, (state, s) = self.variation, self.variation.blocks(y)
        action = self.parameters.on_leaves(self.jumps.actions[entry])
        delays = self.delays.get(entry, np.zeros(len(s)))
        # The trace works on copies of the user's objects, which must be as the action finds them.
        slopes = self.traced(action, t, state, is_scalar=False)
        after = super().call(entry, t, state.view(y.dtype)).view(float)
        with np.errstate(all="ignore"):
            s = s + np.outer(delays, self.rates) if delays.any() else s
            if slopes is not None:
                values, by_time, changes = slopes.at(t, state, s, state)
                changes = changes[:-1] + (np.outer(delays, by_time) if delays.any() else 0)
            if slopes is None or not (_agree(values, after) and np.isfinite(changes).all()):
                plain = partial(self.plain, action, y.dtype)
                if not _agree(plain(t, state, *variation.args), after):
                    raise ValueError(
                        f"The action of `jumps[{entry}]` cannot be traced, and gives another "
                        f"result when it is called again at t={t!r}, so it has no derivative. "
                        "Make it a function of t, y and `args`."
                    )
                changes = self.by_differences(plain, t, state, s, delays, after)
        if self.delays and source is not None:
            with np.errstate(all="ignore"):
                self.rates, self.has_jumped = source.slope_at(t, after), True
            if source.has_switches:
                # A 0/0 on a surface, which the derivatives are then put back on.
                self.rates = np.where(np.isnan(self.rates), 0, self.rates)
            changes = changes - np.outer(delays, self.rates)
        return np.concatenate([after, changes], axis=None).view(y.dtype)

    def traced(self, function: Function, t: float, y: Reals, is_scalar: bool) -> Slopes | None:
        """The derivatives of the function's results, in one direction more than the solve has."""
        args, varying, values, _, dtype = self.variation
        for approach in Approach.PROXIES, Approach.THOROUGH:
            try:
                tape = record(function, t, y.view(dtype), 2, approach, (), args, varying)
                outputs = listing.outputs(tape.graph)[: 1 if is_scalar else None]
                slopes = Slopes(tape.graph, outputs, len(values) + 1, None)
            except (Untraceable, NotDifferentiable):
                continue
            if (memory := tape.memory) and not is_scalar:
                # A stored time has a derivative too, if the jump moves.
                is_delayed = any(map(np.any, self.delays.values()))
                self.stored |= memory.holds_values or (memory.tracks and is_delayed)
            return slopes
        return None

    def plain(self, function: Function, dtype: Any, t: float, y: Reals, *args: Any) -> Reals:
        """A call with plain numbers, from and to real ones."""
        result = np.ravel(function(t, y.view(self.variation.dtype).copy(), *args))
        return np.array(result if np.dtype(dtype).kind == "c" else result.real, dtype).view(float)

    def by_differences(
        self, function: Function, t: float, y: Reals, s: Reals, delays: Reals, value: Reals
    ) -> Reals:
        nudges = self.differences.ideal_nudges(y, s)
        if delays.any():
            nudges = np.minimum(nudges, NUDGE * self.time_scale() / abs(delays))
        return self.differences.at(function, t, y, s, value, nudges, delays)

    def time_scale(self) -> float:
        assert self.source is not None
        return min(self.source.stepper.planned_step or math.inf, abs(self.source.way))


def _agree(values: Reals, expected: Reals) -> bool:
    return bool((abs(values - expected) <= AGREEMENT * abs(expected).max()).all())
