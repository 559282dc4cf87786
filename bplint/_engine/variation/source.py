"""Supplies a stepper with the tapes of y and its derivatives, and takes those across switches."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.control.stepper import Stepper
from ..._kernel.series.program import Program
from ..._kernel.singular.hidden_jumps import last_hidden_jump
from ..._kernel.tape.tangent import NotDifferentiable
from ..._options import check_derivative
from ..._tracing.values.places import definition
from ..._tracing.values.tape import Untraceable
from ..._warnings import TracingWarning
from ..problem import Problem
from ..settings import Limits
from ..sliding.instant import Point, Undecided
from ..source import Source
from ..tapes import Tapes
from .directions import NUDGE, Differences, Reals, Slopes, Variation
from .saltation import TOGETHER, Crossing, onto_surfaces, with_parameters
from .systems import VariationalSystem, VariationalTapes
from .timing import delays_by_bisection

# The accuracy of differences, with room for the steps that must resolve the edges of a pulse.
SAMPLED_RTOL = 1e-7
TIGHTEST_RTOL = 1e-12
LOOSEST_ATOL = 1e150  # for the tiniest parameters, so that its square is finite
BESIDE = 1e-9  # of the span: clear of a jump, yet too near for the rates to have changed


class VariationalSource(Source):
    always_halts = True
    has_warned = at_stop = False
    least_sizes: Any = 1.0  # for each direction: a smaller parameter has the `atol` of this size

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
        self.set_tolerances(limits.rtol, limits.atol)

    def load(self, t: float, y: NDArray[Any], creeping: bool = False) -> None:
        is_first = self.program is None
        super().load(t, y, creeping)
        if is_first and not self.has_switches:
            self.stepper.halted = False  # the start lies on no surface

    def set_tolerances(self, rtol: Any, atol: Any) -> None:
        """A parameter of 1e7 has derivatives of the order of 1e-7, and `atol` shrinks with them.

        It grows likewise for a small one, down to `least_sizes`. A small start counts as 1.
        """
        variation, self.tolerances = self.variation, (rtol, atol)
        count = sum(np.size(variation.args[i]) for i in variation.varying)
        sizes = np.maximum([size or 1 for size in variation.sizes], self.least_sizes)[:count]
        scales = np.array([1, *sizes, *(max(size, 1) for size in variation.sizes[count:])])
        with np.errstate(over="ignore"):
            atol = atol / scales.repeat(variation.size * 8 // variation.dtype.itemsize)
        self.stepper.step.tolerances.set(rtol, np.minimum(atol, LOOSEST_ATOL))

    def loosen_by_start(self) -> None:
        """Only as far as the rates show large derivatives, since 1e-12 may just stand for zero."""
        if self.program is not None and 0 < min(filter(None, self.variation.sizes), default=1) < 1:
            z = self.stepper.current().view(float)
            self.program.fits(self.stepper.t, z)
            rates = self.variation.blocks(self.program.outputs(self.stepper.t, z)[: z.size])[1]
            with np.errstate(all="ignore"):
                self.least_sizes = 1 / np.fmax(abs(rates * self.way).max(axis=1), 1)
            if self.least_sizes.min() < 1:
                self.set_tolerances(*self.tolerances)

    def loosen_if_stiff(self) -> None:
        """The rounding errors of a stiff rate would otherwise hold up a long solve."""
        if self.stepper.implicit_steps and np.any(self.least_sizes):
            self.least_sizes = 0.0
            self.set_tolerances(*self.tolerances)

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

    def rates(self, side: Point, t: float, z: NDArray[Any]) -> Reals:
        """f as the stepper has it now, with the switches as they are at `side`."""
        y = self.variation.blocks(z)[0]
        if self.program is None:
            return self.real_rates(t, y, *self.variation.args)
        return self.variational_tapes.extended(self.program).rates(side, t, y)

    @np.errstate(all="ignore")
    def cross(self, side: Point) -> None:
        """The derivatives jump at the switches that are crossed, and onto those that are kept."""
        here = self.arrive(side)
        if self.program is None:
            return
        near = self.variational_tapes.extended(self.program)
        self.cross_hidden_jump(near, side, here)
        self.settle(here)
        t, z = self.stepper.position()
        beyond, s = self.point(t, z), self.variation.blocks(z)[1]
        step = math.copysign(self.stepper.planned_step or abs(self.way), self.way)
        crossing = Crossing(near, side, here, beyond, step)
        if groups := crossing.groups(s):
            jumps = self.saltation(crossing, groups, s, self.rates(beyond, t, z))
            # Differences that begin on the switch still meet half of its pulse.
            s += jumps if self.program else jumps / 2
        motion = self.modes and self.modes.motion
        if motion:
            system = self.variational_tapes.extended(motion.program)
            system.kept = system.kept or Slopes(
                motion.program.graph, motion.operands, len(s), system.parameters
            )
            s += onto_surfaces(motion, system.kept, beyond, s)
        self.stepper.displace(z)

    def cross_hidden_jump(self, near: VariationalSystem, side: Point, here: Point) -> None:
        """One at no switch has no switching function, so the rate itself shows its delay."""
        if self.at_stop or side.t == here.t or near.passed(side, here).any():
            return
        if (found := last_hidden_jump(self.stepper.step)) is None:
            return
        (i, share), z = found, self.stepper.position()[1]
        t, y = side.t + share * (here.t - side.t), side.y + share * (here.y - side.y)
        f, s = near.rates(side, *side), self.variation.blocks(z)[1]
        scale = abs(self.way) if abs(self.way) < math.inf else 1 + abs(t)
        dt = math.copysign(BESIDE * scale, self.way)
        before, after = (near.rates(side, t + way, y + way * f) for way in (-dt, dt))

        def excess(t: float, y: Reals, *args: Any) -> Reals:
            return np.asarray(self.real_rates(t, y, *args)[i] - (before[i] + after[i]) / 2)

        delays = delays_by_bisection(self.nudger(), excess, t, y, s, before, scale)
        if delays is None or not np.isfinite(before - after).all():
            self.warn_of_derivatives(
                f"The rate of component {i} jumps at t={t!r}, at no switch. The derivatives from "
                "there on may be wrong. Write the jump with a comparison."
            )
        else:
            s += np.outer(delays, before - after)
            self.stepper.displace(z)

    def saltation(self, crossing: Crossing, groups: list[Any], s: Reals, after: Reals) -> Reals:
        tapes, modes = self.variational_tapes, self.modes
        if len(groups) == 1:
            return crossing.jumps(s, groups, after, np.zeros_like)
        assert modes is not None
        tape, fresh = tapes.tape, tapes.fresh
        try:
            program = Tapes.at(tapes, crossing.here.t, crossing.here.y.view(modes.dtype))
            instant_for = partial(modes.instant, tapes, kind=with_parameters(tapes))
            between = partial(crossing.rates_between, instant_for, program)
            jumps, others = (crossing.jumps(s, groups[::way], after, between) for way in (1, -1))
            differences = others - jumps
            if modes.motion:
                # What differs across a surface that is kept is about to be removed.
                changes = modes.motion.values(crossing.here, crossing.here)[2]
                differences -= differences @ np.linalg.pinv(changes) @ changes
            scale = (abs(s) + abs(jumps) + abs(others)).max(axis=1, keepdims=True)
            if (abs(differences) <= TOGETHER * scale).all():
                return jumps
        except (Undecided, Untraceable, NotDifferentiable):
            jumps = crossing.jumps(s, groups[:1], after, np.zeros_like)
        finally:
            tapes.tape, tapes.fresh = tape, fresh
        self.warn_of_derivatives(
            f"Switches that affect each other coincide at t={crossing.here.t!r}, and the solution "
            "depends on which comes first. So it has no derivative there, and those given are "
            "one-sided at best. Move a parameter a little, to part the switches."
        )
        return jumps

    def warn_of_derivatives(self, message: str) -> None:
        if not self.has_warned:
            self.has_warned = True
            self.warn(message, TracingWarning)

    def base_of(self, program: Program) -> Program:
        return self.variational_tapes.extended(program).base

    def use_blend(self, program: Program) -> None:
        try:
            super().use_blend(self.variational_tapes.extended(program).whole)
        except NotDifferentiable:
            self.sample(Untraceable("a sliding motion with no derivative", definition(self.fun)))

    # At jumps of the state

    @property
    def has_switches(self) -> bool:
        return self.program is not None and self.program.has_switches

    def slope_at(self, t: float, y: Reals) -> Reals:
        """y' just after a jump to that state."""
        return self.real_rates(t, y, *self.variation.args)

    def cross_at_stop(self, side: Point) -> NDArray[Any]:
        """The state past the switches that the last step, from `side`, has ended on."""
        self.stepper.rewind()
        self.at_stop = True
        self.cross(side)
        self.at_stop = False
        return self.stepper.current()

    def land(self, z: NDArray[Any]) -> NDArray[Any]:
        """The same for the state after a jump, whose derivatives have met the rates of `fun`."""
        self.stepper.rewind()
        self.stepper.displace(z)
        self.change_branch()
        self.cross(self.point(self.stepper.t, z))
        return self.stepper.current()
