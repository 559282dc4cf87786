"""Takes the adjoint back through the switches and jumps between two steps.

A direction that delays them by τ changes the derivative s to A_y (s + f⁻ τ) + A_t τ + A_p - f⁺ τ,
where A is the action, or the identity at a switch. With τ = -(g_y s + g_p) / (g_t + g_y f⁻), that
is linear in s and in the parameters, and this is its transpose. A *delay* is the gradient of τ.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._engine.sliding.blend import Motion
from ..._engine.sliding.decision import least_squares
from ..._engine.sliding.instant import Point
from ..._engine.variation.directions import NUDGE, Reals
from ..._engine.variation.saltation import TOGETHER
from ..._kernel.adjoint.transpose import Transpose
from ..._kernel.series import listing
from ..._kernel.series.program import Program
from ..._kernel.tape.graph import Graph
from ..sensitivities.actions import AGREEMENT, AT_ROOT
from .primal import Call, Irreversible

INSIDE = 1e-6  # of half a step: clear of a switch at its end
KINK = 1e-9  # of the rates: a smaller change at a switch is rounding


class Branch:
    """The tape of one program, with its switches."""

    def __init__(self, program: Program, motion: Motion | None, whole: NDArray[np.bool]) -> None:
        """`whole` tells which parameters are integers."""
        self.motion = motion
        graph = self.graph = program.graph
        self.outputs = listing.outputs(graph)[: graph.n_states]
        self.switches, self.operands = map(np.array, listing.switches(program))
        self.guards = [node for node, _ in listing.trace_guards(program)]
        self.tape = Transpose(graph, self.outputs)
        self.surfaces: dict[int, Transpose] = {}
        if ties := program.ties():
            self.check_ties(ties, whole)

    def check_ties(self, ties: list[int], whole: NDArray[np.bool]) -> None:
        """No parameter may select the branch by its very value, as 0 does in `if damping:`."""
        graph, tape = self.graph, self.tape
        t, *y = graph.values_at(np.arange(1.0, 2 + graph.n_states))
        nodes = listing.nodes(graph)
        operands = Transpose(graph, [nodes[tie][1][0] for tie in ties])
        operands.hold(t, y)
        slopes = sum(abs(operands.pull([t], y, unit)) for unit in np.eye(len(ties)))
        own = tape.values_at(t, y, ties, False).tolist()
        # An integer that is tested so is a flag.
        for j in np.flatnonzero((np.asarray(slopes)[1 + len(y) :] != 0) & ~whole).tolist():
            node, beside = 2 + len(y) + j, []
            value = graph.value_at(node)
            for way in 1, -1:
                tape.assign([node], [value + way * NUDGE * (abs(value) or 1)])
                beside.append(tape.values_at(t, y, ties, False).tolist())
            tape.assign([node], [value])
            if own not in beside:
                raise Irreversible("a branch for one value of a parameter")

    def decisions(self, point: Point) -> Reals:
        return self.tape.values_at(*point, self.switches, False)

    def frozen(self, nodes: Sequence[int] | Reals, side: Point, here: Point) -> Reals:
        """The values of some nodes, with the switches as they are at `side`."""
        self.decisions(side)
        return self.tape.values_at(*here, nodes, True)

    def passed(self, side: Point, here: Point, points: Sequence[Point]) -> dict[int, float]:
        """The switches between `side` and any of the points, by index, with their new values.

        One that another has merely set off is not among them.
        """
        old, operands = self.decisions(side), self.frozen(self.operands, side, here)
        found: dict[int, float] = {}
        for point in points:
            new, moved = self.decisions(point), self.frozen(self.operands, point, here)
            passed = np.flatnonzero((new != old) & (moved == operands)).tolist()
            found |= {i: new[i] for i in passed}
        return found

    def surface(self, switch: int, side: Point) -> Transpose:
        node = self.operands[switch]
        if node not in self.surfaces:
            self.surfaces[node] = Transpose(self.graph, [node], True)
        self.surfaces[node].hold(*side)
        return self.surfaces[node]


class Side(NamedTuple):
    """A step beside an instant: its branch, its middle, and its end there."""

    branch: Branch
    middle: Point
    end: Point

    def rates(self) -> Reals:
        """A step ends just past its switch, where a root or an angle may not continue them."""
        branch, middle, (t, y) = self
        dt, dy = middle.t - t, middle.y - y
        rates, near, far = (
            branch.frozen(branch.outputs, middle, Point(t + k * dt, y + k * dy))
            for k in (0, INSIDE, 2 * INSIDE)
        )
        rounding = TOGETHER * abs(near).max()
        if not (abs(rates - near) <= 4 * abs(near - far) + rounding).all():
            raise Irreversible("a rate that has no limit at a switch")
        return rates


def _delay(surface: Transpose, here: Point, f: Reals) -> tuple[Reals, float]:
    """By the state and then the parameters, with the speed of the switching function."""
    slopes = surface.pull([here.t], here.y, [1.0])
    speed = slopes[0] + slopes[1 : 1 + f.size] @ f
    return np.where(slopes[1:] == 0, 0, -slopes[1:] / speed), speed


def _are_alike(one: Reals, other: Reals) -> bool:
    return bool((abs(one - other) <= TOGETHER * abs(one)).all())


def _held(graph: Graph, count: int, point: Point, by_time: bool) -> Transpose:
    tape = Transpose(graph, listing.outputs(graph)[:count], by_time)
    tape.hold(*point)
    return tape


class Meeting:
    """The switches where two steps meet, in `groups` that have one delay each.

    `scale` is a signed length of time, against which an instant is short.
    """

    def __init__(self, before: Side, scale: float) -> None:
        self.before, self.rates, self.scale = before, before.rates(), scale
        branch, side, here = before
        ahead = math.copysign(AT_ROOT * abs(scale) + 4 * math.ulp(here.t), scale)
        beyond = Point(here.t + ahead, here.y + ahead * self.rates)
        self.groups: list[tuple[Reals, dict[int, float]]] = []
        for switch, value in branch.passed(side, here, (beyond, here)).items():
            delay = _delay(branch.surface(switch, side), here, self.rates)[0]
            group = next((x for known, x in self.groups if _are_alike(known, delay)), None)
            if group is None:
                self.groups.append((delay, group := {}))
            group[branch.switches[switch]] = value

    def gap(self, group: dict[int, float]) -> Reals:
        """f⁻ - f⁺, if these switches alone were crossed."""
        branch, side, here = self.before
        guards = branch.frozen(branch.guards, side, here)
        branch.tape.assign([*group], [*group.values()])
        if (branch.tape.values_at(*here, branch.guards, True) != guards).any():
            raise Irreversible("branches that coincide")
        return self.rates - branch.tape.values_at(*here, branch.outputs, True)


class Switching:
    """An instant without a jump. Each of its `terms` is a change of the rates, and its delay."""

    def __init__(self, before: Side, after: Side, scale: float) -> None:
        meeting, rates = Meeting(before, scale), after.rates()
        groups, gap, n = meeting.groups, meeting.rates - rates, rates.size
        rounding = KINK * np.maximum(abs(rates), abs(meeting.rates)).max()
        gaps = [gap] if len(groups) == 1 else [meeting.gap(group) for _, group in groups]
        if not (abs(gap - sum(gaps)) <= rounding).all():
            raise Irreversible("switches that coincide and affect each other")
        self.terms = []
        for change, (delay, _) in zip(gaps, groups, strict=True):
            if np.isfinite(delay).all():
                self.terms += [(change, delay)] if change.any() and delay.any() else []
            elif not (abs(change) <= rounding).all():
                raise Irreversible("a switch that is met at no speed")
        # How much each change of the rates alters the speed at each other switch.
        normals = np.nan_to_num([delay[:n] for delay, _ in groups], posinf=0, neginf=0)
        effects = np.reshape(gaps, (-1, n)) @ np.reshape(normals, (-1, n)).T
        if (abs(effects - np.diag(effects.diagonal())) > TOGETHER).any():
            raise Irreversible("switches that coincide and affect each other")

    def pull(self, by_state: Reals, by_parameters: Reals) -> None:
        for total in [(by_state @ change) * delay for change, delay in self.terms]:
            by_state += total[: by_state.size]
            by_parameters += total[by_state.size :]


class Projection:
    """Onto the surfaces of a sliding motion, which the neighbouring solutions keep too."""

    def __init__(self, motion: Motion, middle: Point, here: Point) -> None:
        _, matrix, changes = motion.values(middle, here)
        self.here, self.shares = here, least_squares(matrix, np.eye(len(matrix))).T @ changes
        self.graph, self.operands, self.middle = motion.program.graph, motion.operands, middle
        probe = np.ones(here.y.size), np.zeros(self.graph.n_parameters)
        self.pull(*probe)
        if not np.isfinite(np.concatenate(probe)).all():
            raise Irreversible("a sliding motion with no derivative")

    def pull(self, by_state: Reals, by_parameters: Reals) -> None:
        surfaces = Transpose(self.graph, self.operands)
        surfaces.hold(*self.middle)
        slopes = surfaces.pull([self.here.t], self.here.y, self.shares @ by_state)
        by_state -= slopes[1 : 1 + by_state.size]
        by_parameters -= slopes[1 + by_state.size :]


class Jump:
    """The calls of actions at one time. At the start of the solve there are no sides."""

    def __init__(
        self, t: float, calls: list[Call], sides: tuple[Side, Side] | None, scale: float
    ) -> None:
        self.t, self.calls, n = t, calls, calls[0].before.size
        self.delay = np.zeros(n + calls[0].action.n_parameters)
        self.before = self.after = np.zeros(n)
        if sides is not None:
            meeting = Meeting(sides[0], scale)
            self.before, self.after = meeting.rates, sides[1].rates()
            delays = [x for call in calls for x in self.delays(call, scale)]
            self.delay = delays[0]
            delays += [delay for delay, _ in meeting.groups]
            if not all(_are_alike(self.delay, delay) for delay in delays):
                raise Irreversible("a jump that coincides with another, or with a switch")
        elif any(call.conditions for call in calls):
            raise Irreversible("a condition that holds at the start")
        for call in calls:
            tape = self.tape_of(call)
            values = tape.values_at(t, call.before, listing.outputs(call.action), True)
            agrees = (abs(values - call.after) <= AGREEMENT * abs(call.after).max()).all()
            if not (agrees and np.isfinite(tape.pull([t], call.before, np.ones(n))).all()):
                raise Irreversible("a jump that cannot be traced")

    def tape_of(self, call: Call) -> Transpose:
        moves = bool(self.delay.any())
        return _held(call.action, call.before.size, Point(self.t, call.before), moves)

    def delays(self, call: Call, scale: float) -> list[Reals]:
        here, found = Point(self.t, self.calls[0].before), []
        for graph in call.conditions:
            delay, speed = _delay(_held(graph, 1, here, True), here, self.before)
            value = graph.value_at(listing.outputs(graph)[0])
            if not (speed and abs(value / speed) <= AT_ROOT * abs(scale) + 64 * math.ulp(self.t)):
                raise Irreversible("a condition that does not cross zero smoothly")
            found.append(delay)
        return found or [0 * self.delay]

    def pull(self, by_state: Reals, by_parameters: Reals) -> None:
        n, by_delay = by_state.size, -by_state @ self.after
        for call in reversed(self.calls):
            slopes = self.tape_of(call).pull([self.t], call.before, by_state)
            by_delay += slopes[0]
            by_state[:] = slopes[1 : 1 + n]
            by_parameters += slopes[1 + n :]
        by_delay += by_state @ self.before
        by_state += by_delay * self.delay[:n]
        by_parameters += by_delay * self.delay[n:]
