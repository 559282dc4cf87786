"""Supplies a stepper with the tapes of y and its derivatives, and takes those across switches.

A direction that delays a switch by τ keeps the rate f⁻ for that much longer in place of f⁺. So
its derivative jumps by (f⁻ - f⁺) τ, which is known as saltation. The switch is at g = 0, and
τ = -(g_y s + g_p) / (g_t + g_y f⁻).
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.control.loop import Outcome
from ..._kernel.control.stepper import Stepper
from ..._kernel.series import listing
from ..._kernel.series.program import Program
from ..._kernel.tape.graph import Dependence, TapeTooLarge
from ..._kernel.tape.operations import Op
from ..._kernel.tape.tangent import NotDifferentiable, variational
from ..._options import check_derivative
from ..._tracing.values.places import definition
from ..._tracing.values.tape import Untraceable
from ..problem import Problem
from ..settings import Limits
from ..sliding import Point, blend
from ..source import MAX_CHANGES, Source
from ..tapes import KEPT, Tapes
from .directions import NUDGE, Differences, Reals, Slopes, Variation

# The accuracy of differences, with room for the steps that must resolve the edges of a pulse.
SAMPLED_RTOL = 1e-7
TIGHTEST_RTOL = 1e-12
_ROOTS = (Op.POWER, Op.SQRT, Op.CBRT)


class VariationalSystem:
    """A program for y, the `whole` program that carries its derivatives too, and its switches."""

    def __init__(self, base: Program, count: int, order: int, parameters: Any) -> None:
        self.base, self.count, self.parameters = base, count, parameters
        try:
            self.whole = Program(variational(base.graph, count), order, parameters)
        except (TapeTooLarge, MemoryError) as error:
            raise ValueError(
                f"`fun` is too large for derivatives in {count} directions: {error}. Ask for fewer "
                "at a time, by passing the other parameters in a dict or a closure."
            ) from error
        self.switches: list[int] = []
        self.ties = base.ties()  # until they are known to be harmless
        self.slopes: Slopes | None = None
        self.steep: Any = None  # for each direction, once asked for

    def singled_out(self, variation: Variation) -> int | None:
        """A parameter whose very value selects the branch, as 0 does in `if damping:`."""
        if not (ties := self.ties):
            return None

        def decisions(parameters: Reals) -> list[float]:
            found = listing.values(Program(self.base.graph, 1, parameters))
            return [found[node] for node in ties]

        own = decisions(values := self.parameters)
        for j, is_whole in enumerate(Differences(variation).whole):
            nudge = NUDGE * (variation.sizes[j] or 1) * (np.arange(len(values)) == j)
            # An integer that is tested so is a flag.
            if not is_whole and own not in [decisions(values + e) for e in (nudge, -nudge)]:
                return j
        self.ties = []
        return None

    def infinite(self, t: float, z: Reals) -> NDArray[np.bool]:
        """Which directions have no finite rates, since they move a root of parameters from 0."""
        graph = self.base.graph
        if self.steep is None:
            roots = [
                node
                for node, (op, _, _) in enumerate(listing.nodes(graph))
                if op in _ROOTS and graph.dependence(node) == Dependence.ON_PARAMETER
            ]
            self.steep = np.zeros(self.count, bool)
            if roots:
                changes = Slopes(graph, roots, self.count, self.parameters).at(t, z)[2]
                self.steep = ~np.isfinite(changes).all(axis=1)
        rates = self.whole.outputs(t, z)[graph.n_states : z.size].reshape(self.count, -1)
        return np.asarray(self.steep & ~np.isfinite(rates).all(axis=1))

    def rates(self, side: Point, t: float, y: Reals) -> Reals:
        """f at (t, y), with the switches as they are at `side`."""
        self.base.fits(*side)
        return self.base.outputs(t, y)[: y.size]

    def surfaces(self) -> Slopes:
        """Of the decisions of the switches, and then of their operands."""
        if self.slopes is None:
            self.switches, operands = listing.switches(self.base)
            # One more direction is that of the motion itself.
            nodes, count = self.switches + operands, self.count + 1
            self.slopes = Slopes(self.base.graph, nodes, count, self.parameters)
        return self.slopes

    def delays(self, side: Point, here: Point, s: Reals, f: Reals, step: float) -> Reals:
        """τ for each direction and each switch, as if that were at `here`."""
        surfaces = self.surfaces()
        surfaces.decide(*side)
        values, by_time, changes = (
            part[..., len(self.switches) :] for part in surfaces.at(*here, s, f)
        )
        speeds, changes = by_time + changes[-1], changes[:-1]
        if np.isnan(speeds).any():
            # A function of time that the tape only calls.
            lag = math.sqrt(NUDGE**3) * step
            earlier = surfaces.at(here.t - lag, here.y - lag * f, s, f)[0][len(self.switches) :]
            speeds = np.where(np.isnan(speeds), (values - earlier) / lag, speeds)
        return np.where(changes == 0, 0, -changes / speeds)

    def passed(self, side: Point, here: Point, s: Reals) -> NDArray[np.bool]:
        """Which switches lie between the points. One that another has merely set off does not."""
        surfaces, seen = self.surfaces(), []
        for point in side, here:
            surfaces.decide(*point)
            seen.append(surfaces.at(*here, s, here.y)[0].reshape(2, -1))
        (decisions, operands), (new_decisions, new_operands) = seen
        return np.asarray((decisions != new_decisions) & (operands == new_operands))


class VariationalTapes(Tapes):
    """Tapes whose programs are of the whole state."""

    def __init__(self, problem: Problem, order: int, variation: Variation) -> None:
        super().__init__(problem.recordings, order, problem.args)
        self.variation = variation
        self.systems: list[VariationalSystem] = []  # the latest first

    def at(self, t: float, y: NDArray[Any]) -> Program:
        base = super().at(t, self.variation.blocks(y)[0].view(y.dtype))
        try:
            system = self.extended(base)
        except NotDifferentiable:
            raise Untraceable(
                "a parameter that goes into code whose derivative is unknown",
                definition(self.recordings.fun),
            ) from None
        if (j := system.singled_out(self.variation)) is not None:
            raise Untraceable(
                f"a branch for the one value {system.parameters[j]} of parameter {j}, which hides "
                "the derivative",
                definition(self.recordings.fun),
            )
        return system.whole

    def extended(self, program: Program) -> VariationalSystem:
        """What belongs with a program of either kind."""
        for found in self.systems:
            if program is found.base or program is found.whole:
                self.systems.remove(found)
                break
        else:
            count = len(self.variation.sizes)
            found = VariationalSystem(program, count, self.order, self.parameters)
        self.systems = [found, *self.systems[:KEPT]]
        return found


class VariationalSource(Source):
    def __init__(
        self, stepper: Stepper, problem: Problem, variation: Variation, limits: Limits, way: float
    ) -> None:
        self.variational_tapes = VariationalTapes(problem, stepper.order, variation)
        super().__init__(stepper, self.variational_tapes, problem.warn)
        self.fun, self.variation, self.limits = problem.recordings.fun, variation, limits
        self.differences: Differences | None = None
        self.infinite: list[int] = []  # the directions that last had infinite rates
        self.scaled_at, self.way = math.nan, way
        stepper.halts_at_switches = stepper.selector.must_locate = True
        stepper.step.vary(variation.size, self.sampled_rates)
        if max(variation.sizes) > 1:
            self.set_tolerances(limits.rtol, limits.atol)

    def set_tolerances(self, rtol: Any, atol: Any) -> None:
        """A parameter of 1e7 has derivatives of the order of 1e-7, and `atol` shrinks with them."""
        shape = len(self.variation.sizes) + 1, self.variation.size
        scales = np.maximum([1, *self.variation.sizes], 1).repeat(shape[1])
        atol = atol / scales[:: self.variation.dtype.itemsize // 8]
        self.stepper.step.tolerances.set(rtol, atol)

    # Without a tape

    def real_rates(self, t: float, y: Reals, *args: Any) -> Reals:
        state = y.view(self.variation.dtype)
        self.stepper.function.nfev += 1
        return check_derivative(self.fun(t, state.copy(), *args), state).view(float)

    def nudger(self) -> Differences:
        self.differences = self.differences or Differences(self.variation)
        return self.differences

    def sampled_rates(self, t: float, z: Reals) -> Reals:
        (y, s), differences = self.variation.blocks(z), self.nudger()
        self.stepper.function.nfev -= 1  # the kernel has counted this call
        f = self.real_rates(t, y, *self.variation.args)
        with np.errstate(all="ignore"):
            if math.isnan(self.scaled_at) or t == self.stepper.t != self.scaled_at:
                self.scaled_at = t
                differences.rescale(self.real_rates, t, y, s)
            rows = differences.at(self.real_rates, t, y, s, f, differences.nudges)
        if self.program is not None:
            # In a step off the tape, differences would give an infinite derivative some value.
            infinite = self.variational_tapes.extended(self.program).infinite(t, z)
            rows[infinite], self.infinite = np.inf, np.flatnonzero(infinite).tolist()
        return np.concatenate([f, rows], axis=None)

    def sample(self, reason: Untraceable) -> None:
        super().sample(reason)
        if self.noisy:
            raise ValueError(
                "`fun` gives different results for the same t and y, so the solution has no "
                "derivatives. Draw random numbers beforehand, and keep other state in y."
            )
        # The steps find the pulse at a jump of f only if they follow y to within a nudge.
        whole = np.ones(self.stepper.current().size)
        rtol, atol = self.limits.rtol * whole, self.limits.atol * whole
        n = len(whole) // (len(self.variation.sizes) + 1)
        factor = np.maximum(SAMPLED_RTOL / rtol, 1)
        factor[:n] = np.clip(TIGHTEST_RTOL / rtol[:n], NUDGE, 1)
        self.set_tolerances(factor * rtol, factor * atol)

    # Across switches

    def point(self, t: float, z: NDArray[Any]) -> Point:
        return Point(t, self.variation.blocks(z)[0])

    def retry(self, outcome: int) -> int:
        for _ in range(MAX_CHANGES):
            outcome = super().retry(outcome)
            if outcome != Outcome.CROSSED:
                return outcome
            self.cross()
            outcome = self.stepper.take()
        return Outcome.CHATTERING

    def cross(self) -> None:
        """The last step ended at a switch. Take the derivatives to its other side."""
        assert self.program is not None
        near, (t, z) = self.variational_tapes.extended(self.program), self.stepper.position()
        side = self.point(*self.stepper.trial_end())

        def beyond() -> Reals:
            if not near.whole.fits(t, z.view(float)):
                self.change_branch()
            return self.rates(self.point(t, z), t, z)

        jumps = self.saltation(near, side, t, z, beyond)
        if jumps is not None:
            # Differences that begin on the switch still meet half of its pulse.
            self.variation.blocks(z)[1][:] += jumps if self.program else jumps / 2
            self.stepper.displace(z)

    def cross_at_stop(self, side: Point, t: float, z: NDArray[Any]) -> None:
        """The same in place, for a step that has ended on a switch where the solve restarts."""
        if self.program is None or not self.program.has_switches:
            return
        near, y = self.variational_tapes.extended(self.program), self.variation.blocks(z)[0]

        def beyond() -> Reals:
            if near.base.fits(t, y):
                return near.rates(Point(t, y), t, y)
            return self.real_rates(t, y, *self.variation.args)

        jumps = self.saltation(near, side, t, z, beyond)
        if jumps is not None:
            self.variation.blocks(z)[1][:] += jumps

    def rates(self, side: Point, t: float, z: NDArray[Any]) -> Reals:
        """f as the stepper has it now, with the switches as they are at `side`."""
        y = self.variation.blocks(z)[0]
        if self.program is None:
            return self.real_rates(t, y, *self.variation.args)
        return self.variational_tapes.extended(self.program).rates(side, t, y)

    @np.errstate(all="ignore")
    def saltation(
        self, near: VariationalSystem, side: Point, t: float, z: NDArray[Any], beyond: Any
    ) -> Reals | None:
        """The jumps of the s_j at (t, z), coming from `side`. `beyond()` gives f⁺."""
        here, s = self.point(t, z), self.variation.blocks(z)[1]
        before = near.rates(side, *here)
        for share in 16.0 ** np.arange(-13, 1):
            if np.isfinite(before).all():
                break
            # A step ends just past its switch, where a root may have no value.
            before = near.rates(side, t + share * (side.t - t), here.y + share * (side.y - here.y))
        step = math.copysign(self.stepper.planned_step, self.way)
        delays = near.delays(side, here, s, before, step)[:, near.passed(side, here, s)]
        if not delays.any():
            return None
        after = beyond()
        gap = before - after
        if not np.isfinite(delays).all() and abs(step * gap).max() < 1e-13 * abs(here.y).max():
            return None  # a kink, which rounding has crossed at no speed
        jumps = np.where(gap == 0, 0, delays[:, :1] * gap)
        for j in np.flatnonzero(np.ptp(delays, axis=1) > 1e-6 * abs(delays).max(axis=1)).tolist():
            jumps[j] = self.one_by_one(here, s, j, np.unique(delays[j]), before, after)
        return jumps

    def one_by_one(
        self, here: Point, s: Reals, j: int, delays: Reals, before: Reals, after: Reals
    ) -> Reals:
        """The jump where switches coincide that direction j draws apart.

        The rates between two of them are those of `fun`, a little way in that direction.
        """
        differences, (t, y) = self.nudger(), here
        nudge = 1e-3 * differences.ideal_nudges(y, s)[j]
        delays = delays if self.way > 0 else delays[::-1]
        delays = delays[np.append(True, abs(np.diff(delays)) > 1e-6 * abs(delays).max())]
        rates, dy, last = [before], s[j] + before * delays[0], delays[0]
        for first, second in pairwise(delays):
            last = (first + second) / 2
            ahead = dy + rates[-1] * (last - first)
            rates.append(differences.moved(self.real_rates, t, y, ahead, j, nudge, last))
            dy = dy + rates[-1] * (second - first)
        return np.asarray(-delays @ np.diff([*rates, after], axis=0))

    # Along switches

    def blended(self, near: Program, far: Program, points: tuple[Point, Point]) -> Program:
        tapes = self.variational_tapes
        sides = tapes.extended(near).base, tapes.extended(far).base
        ends = self.point(*points[0]), self.point(*points[1])
        try:
            graph = blend(sides, ends, self.chattering_switch(), tapes.parameters)
            return tapes.extended(Program(graph, tapes.order)).whole
        except NotDifferentiable:
            raise Untraceable("a sliding motion that has no derivative") from None

    def chattering_switch(self) -> int:
        """The tape of y alone lacks the nodes of the other states."""
        return self.stepper.last_switch - self.variation.size * len(self.variation.sizes)

    def slide(self) -> bool:
        """The derivatives jump onto the surface, as if its far side had the sliding rate."""
        program, side = self.program, self.point(*self.stepper.position())
        if program is None or not super().slide():
            return False
        near = self.variational_tapes.extended(program)
        t, z = self.stepper.t, self.stepper.current()
        here, s = self.point(t, z), self.variation.blocks(z)[1]
        before = near.rates(side, *here)
        with np.errstate(all="ignore"):
            delays = near.delays(side, here, s, before, self.stepper.planned_step)
        s += delays[:, [near.switches.index(self.chattering_switch())]] * (
            before - self.rates(side, t, z)
        )
        self.stepper.displace(z)
        return True
