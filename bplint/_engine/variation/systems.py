"""The tape of y with its derivatives, for each tape of y alone."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.limiters.sides import hold, switch_table
from ..._kernel.series import listing
from ..._kernel.series.program import Program
from ..._kernel.tape.graph import Dependence, TapeTooLarge
from ..._kernel.tape.operations import Op
from ..._kernel.tape.tangent import NotDifferentiable, variational
from ..._tracing.values.places import definition
from ..._tracing.values.tape import Untraceable
from ..problem import Problem
from ..sliding.instant import OPERAND, VALUE, Instant, Point
from ..tapes import KEPT, Recordings, Tapes
from .directions import NUDGE, Differences, Reals, Slopes, Variation
from .parametric import ParametricInstant
from .ties import hides_derivative

_ROOTS = (Op.POWER, Op.SQRT, Op.CBRT)


class VariationalSystem:
    """A program for y, the `whole` program that carries its derivatives too, and its switches."""

    def __init__(self, base: Program, count: int, order: int, parameters: Any) -> None:
        self.base, self.count, self.order, self.parameters = base, count, order, parameters
        self.switches: list[int] = []
        self.ties = base.ties()  # until they are known to be harmless
        self.slopes: Slopes | None = None
        self.kept: Slopes | None = None  # of the surfaces, if the program is a sliding motion
        self.steep: Any = None  # for each direction, once asked for

    @cached_property
    def whole(self) -> Program:
        try:
            return Program(variational(self.base.graph, self.count), self.order, self.parameters)
        except (TapeTooLarge, MemoryError) as error:
            raise ValueError(
                f"`fun` is too large for derivatives in {self.count} directions: {error}. Ask for "
                "fewer at a time, by passing the other parameters in a dict or a closure."
            ) from error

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

    def by_parameters(self, holds: Reals, here: Point) -> Reals:
        """The partial derivatives of the switches' operands, a row for each direction."""
        surfaces = self.surfaces()
        z = np.zeros(surfaces.program.graph.n_states)
        z[: here.y.size] = here.y
        # The nodes of that tape come after its further states.
        moved = np.add(holds, [z.size - here.y.size, 0, 0, 0])
        outputs, _ = hold(surfaces.program, here.t, z, moved)
        return outputs[z.size :].reshape(-1, surfaces.width).T[2:, len(self.switches) :]

    def passed(self, side: Point, here: Point) -> NDArray[np.bool]:
        """Which switches lie between the points. One that another has merely set off does not."""
        seen = []
        for point in side, here:
            self.base.fits(*point)
            self.base.outputs(*here)
            seen.append(switch_table(self.base)[:, [VALUE, OPERAND]].T)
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
            whole = system.whole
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
        if self.fresh and self.hides_derivative(base, whole, t, y.view(float)):
            raise Untraceable(
                "a test for equality that the solution rests on, which hides a derivative",
                definition(self.recordings.fun),
            )
        return whole

    @np.errstate(all="ignore")
    def hides_derivative(self, base: Program, whole: Program, t: float, z: Reals) -> bool:
        def tape_at(t: float, y: Reals) -> Program:
            return Tapes.at(self, t, y.view(self.variation.dtype))

        def instant_at(here: Point) -> Instant:
            return ParametricInstant(self, here, np.ones(here.y.size), 1.0, tape_at)

        tape = self.tape
        try:
            return hides_derivative(base, whole, t, z, self.parameters, instant_at)
        except (Untraceable, NotDifferentiable):
            return False
        finally:
            self.tape, self.fresh = tape, True

    def by_parameters(self, program: Program, holds: Reals, here: Point) -> Reals:
        return self.extended(program).by_parameters(holds, here)

    def nudged(self, t: float, y: Reals, nudges: Reals) -> Program:
        """The program of the branch that slightly other parameters take, with the true ones."""
        shared, args = self.recordings, list(self.args)
        for (i, k), nudge in zip(Differences(self.variation).places, nudges.tolist(), strict=True):
            if nudge and isinstance(args[i], np.ndarray):
                args[i] = args[i].astype(float)
                args[i].flat[k] += nudge
            elif nudge:
                args[i] = float(args[i]) + nudge
        recordings = Recordings(shared.fun, shared.events, shared.varying)
        recordings.approach = shared.approach
        graph = Tapes(recordings, self.order, args).at(t, y.view(self.variation.dtype)).graph
        return Program(graph, self.order, self.parameters)

    def extended(self, program: Program) -> VariationalSystem:
        """What belongs with a program of either kind."""
        for found in self.systems:
            if program is found.base or program is vars(found).get("whole"):
                self.systems.remove(found)
                break
        else:
            count = len(self.variation.sizes)
            found = VariationalSystem(program, count, self.order, self.parameters)
        self.systems = [found, *self.systems[: 4 * KEPT]]
        return found
