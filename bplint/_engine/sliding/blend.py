"""The tape of a sliding motion, built from the tapes on the sides of its surfaces.

Filippov's rate is the blend f + Σ λ_j Δ_j that keeps each g_i constant. It is the limit of what a
Runge-Kutta method does by chattering with ever smaller steps. The shares λ_j solve a linear system,
which is recorded too, so the blend has a series and derivatives like any other tape.
"""

from collections import Counter, defaultdict
from functools import cache, cached_property, partial, reduce
from itertools import combinations
from typing import Any

import numpy as np

from ..._kernel.limiters.sides import frozen_values, hold, switch_table
from ..._kernel.series.program import Program
from ..._kernel.tape.graph import Graph
from ..._kernel.tape.operations import Op
from ..._kernel.tape.tangent import rates_of
from ..singular.copies import MAX_NODES, Copy
from .decision import Decision, flipped, least_squares
from .instant import BOUND, CLEAR, NODE, OPERAND, Instant, Point, Reals, Side, Sides, Undecided

ZERO, FIRST_STATE = 0, 2  # nodes of every graph
MINUS = -1  # stands for the factor -1 among nodes
# A surface is left once its share is this far past a bound, so that the flow then leaves by more
# than rounding. The state is affected only in the second order.
OVERSHOOT = 1e-9
PARTING = 1e-7  # of its Δ: the rate at which a switch counts as leaving a surface that it shared
DEPENDENT = 1e-9  # of its first value: a pivot that elimination leaves below this is zero
ADDITIVE = 1e-9  # of the Δ_j: how nearly flipping several surfaces must give their sum
NEARBY = 1e-2  # of a step: where that is tested, as a product may be zero at the instant itself
MAX_NESTED = 5  # surfaces whose switches multiply each other: each doubles the tape


class HeldCopy(Copy):
    """A copy of one side's tape in `graph`, in which the switches in `held` are constants.

    What does not depend on a difference from `twin`, an earlier copy of the same tape, is shared.
    """

    def __init__(
        self, graph: Graph, program: Program, held: dict[int, float], twin: "HeldCopy | None"
    ) -> None:
        super().__init__(graph, program, twin)
        self.held = held
        if twin is None:
            for i, (op, _, _) in enumerate(self.nodes):
                self.copies.append(self.renewed(i, op))
        else:
            self.copies = twin.copies.copy()
            differing = [i for i, _ in held.items() ^ twin.held.items()]
            for i in twin.dependants(differing):
                self.copies[i] = self.renewed(i, self.nodes[i][0])
        if not self.complete():
            raise Undecided

    def renewed(self, i: int, op: int) -> int:
        if i in self.held:
            return self.graph.constant(self.held[i])
        return self.cancelled(i) if op == Op.DIVIDE else self.copy_of(i)

    @cached_property
    def users(self) -> dict[int, list[int]]:
        found = defaultdict(list)
        for i, (_, operands, _) in enumerate(self.nodes):
            for operand in operands:
                found[operand].append(i)
        return found

    def dependants(self, nodes: list[int]) -> list[int]:
        """These nodes and all that are computed from them, in the order of the tape."""
        found, pending = set(nodes), list(nodes)
        while pending:
            new = set(self.users[pending.pop()]) - found
            found |= new
            pending += new
        return sorted(found)

    def cancelled(self, i: int) -> int:
        """A copy of a quotient without the common factors that make v / |v| a 0 / 0 on v = 0."""
        top, bottom = (self.factors(node) for node in self.nodes[i][1][:2])
        if not top & bottom:
            return self.copy_of(i)
        graph = self.graph
        products = [
            reduce(
                partial(graph.apply, Op.MULTIPLY),
                [graph.constant(-1) if node == MINUS else self.copies[node] for node in rest],
                graph.constant(1),
            )
            for rest in ((top - bottom).elements(), (bottom - top).elements())
        ]
        return graph.apply(Op.DIVIDE, *products)

    def factors(self, i: int, depth: int = 8) -> Counter[int]:
        """Of a node, with each choice as it is made on this side."""
        op, operands, _ = self.nodes[i]
        if depth and op == Op.MULTIPLY:
            return self.factors(operands[0], depth - 1) + self.factors(operands[1], depth - 1)
        if depth and op == Op.SUBTRACT and operands[0] == ZERO:
            return self.factors(operands[1], depth - 1) + Counter([MINUS])
        if depth and op == Op.SELECT and not self.graph.dependence(self.copies[operands[2]]):
            chosen = self.graph.value_at(self.copies[operands[2]])
            return self.factors(operands[0 if chosen else 1], depth - 1)
        return Counter([i])


class Motion:
    """A blend's program, with the nodes of its surfaces g_i, their Δ_j, and ∇g_i · Δ_j."""

    def __init__(self, program: Program, blend: "Blend") -> None:
        self.program, self.operands, self.bounds = program, blend.operands, blend.bounds
        self.changes = np.array([blend.changes[i] for i in blend.surfaces])
        self.matrix = np.array(blend.matrix).T

    def values(self, side: Point, here: Point) -> tuple[Reals, Reals, Reals]:
        """The g_i, the matrix and the Δ_j, with the other switches as they are at `side`."""
        values = frozen_values(self.program, *side, *here)
        return values[self.operands] - self.bounds, values[self.matrix], values[self.changes]

    def without_drift(self, side: Point, here: Point) -> tuple[Reals, Reals]:
        """The state put back on the surfaces, which the steps keep only to their tolerance.

        With it comes the largest change of each rate across a surface.
        """
        gaps, matrix, changes = self.values(side, here)
        return here.y - least_squares(matrix, gaps) @ changes, abs(changes).max(axis=0)


class Blend:
    """Records the motion that a decision with interior shares asks for."""

    def __init__(self, instant: Instant, decision: Decision) -> None:
        self.instant, self.decision = instant, decision
        kept = decision.shares > 0
        self.surfaces: list[int] = decision.surfaces[kept].tolist()
        self.members = decision.members[kept]
        self.shares = dict(zip(self.surfaces, decision.shares[kept].tolist(), strict=True))
        self.on_surfaces: dict[Program, Any] = {}  # which of its contacts lie on them
        self.nested = self.multiplying()
        self.is_reusable = not self.nested

    def side(self, *flips: int) -> Side:
        decision = self.decision
        return self.instant.side(flipped(decision.sides, *flips), decision.reference.program)

    def multiplying(self) -> list[int]:
        """Surfaces whose Δ depends on the side of another, so that the rest add up."""

        @cache
        def rates(*flips: int) -> Reals:
            side = self.side(*flips)
            nearby = self.instant.beside(side, NEARBY)
            return np.where(np.isfinite(nearby), nearby, side.rates)

        def adds_up(surfaces: Any) -> bool:
            base = rates()
            changes = np.array([rates(i) - base for i in surfaces])
            rest = rates(*surfaces) - base - changes.sum(axis=0)
            scale = ADDITIVE * abs(changes).sum(axis=0) + 1e-14 * abs(base)
            return bool((abs(rest) <= scale).all())

        nested: list[int] = []
        if len(self.surfaces) > 1 and not adds_up(self.surfaces):
            for pair in combinations(self.surfaces, 2):
                if not (set(pair) & set(nested) or adds_up(pair)):
                    nested.append(pair[1])
        if len(nested) > MAX_NESTED:
            raise Undecided
        return nested

    def key(self) -> tuple[Any, ...]:
        """The same for every decision that leads to the same tape."""
        sides = [self.side(), *map(self.side, self.surfaces)]
        return tuple((side.program, *self.held(side).items()) for side in sides)

    def held(self, side: Side) -> dict[int, float]:
        """The values of a side's switches on the surfaces that are kept."""
        contacts = side.contacts
        if side.program not in self.on_surfaces:
            self.on_surfaces[side.program] = np.isin(contacts.surfaces, self.surfaces)
        nodes = contacts.table[self.on_surfaces[side.program], NODE]
        values = side.holds[side.holds[:, 0].searchsorted(nodes), 1]
        return dict(zip(nodes.astype(int).tolist(), values.tolist(), strict=True))

    def record(self, here: Point, parameters: Any) -> Graph:
        graph = self.graph = Graph(*here, () if parameters is None else parameters)
        self.here, self.first_copies = here, dict[Program, HeldCopy]()
        self.changes: dict[int, list[int]] = {}
        self.switching: dict[int, int] = {}  # the surface of each held switch, by its operand
        reference, contacts = self.copy(self.side()), self.decision.reference.contacts
        self.operands = [
            reference.copies[reference.nodes[int(node)][1][0]]
            for node in contacts.table[self.members, NODE]
        ]
        self.bounds = contacts.table[self.members, BOUND]
        self.solved = set(self.surfaces)
        rates = self.blended(self.decision.sides, self.nested)
        self.matrix = [self.along(self.operands, self.changes[i]) for i in self.surfaces]
        self.guard_parting(rates)
        # A guard that always holds keeps the switches inside each g_i in sight: it jumps with them.
        huge = graph.constant(1e300)
        for operand in self.switching:
            graph.guard([graph.apply(Op.POSITIVE, graph.apply(Op.ADD, huge, operand))])
        self.stop_components(rates)
        graph.finish(rates + reference.outputs[graph.n_states :])
        return graph

    def copy(self, side: Side) -> HeldCopy:
        program, held = side.program, self.held(side)
        if program.graph.size > MAX_NODES:
            raise Undecided
        hold(program, *self.here, side.holds)
        copy = HeldCopy(self.graph, program, held, self.first_copies.get(program))
        self.first_copies.setdefault(program, copy)
        contacts, kept = side.contacts, self.on_surfaces[program]
        operands = switch_table(program)[contacts.indices[kept], OPERAND]
        if (abs(operands - contacts.table[kept, BOUND]) > CLEAR * contacts.reach[kept]).any():
            raise Undecided  # the side of one surface moves another
        for node, surface in zip(held, contacts.surfaces[kept].tolist(), strict=True):
            self.switching[copy.copies[copy.nodes[node][1][0]]] = surface
        return copy

    def along(self, operands: list[int], change: list[int]) -> list[int]:
        return rates_of(self.graph, operands, change, False)

    def blended(self, sides: Sides, nested: list[int]) -> list[int]:
        """The rates that keep the surfaces: all at once, but the `nested` ones each in turn."""
        program, n = self.decision.reference.program, self.graph.n_states
        if nested:
            surfaces = nested[:1]
            both = sides, flipped(sides, nested[0])
            base, *others = (self.blended(each, nested[1:]) for each in both)
        else:
            surfaces = [i for i in self.surfaces if i not in self.nested]
            base, *others = (
                self.copy(self.instant.side(flipped(sides, *flips), program)).outputs[:n]
                for flips in [(), *zip(surfaces)]
            )
        apply = self.graph.apply
        changes = [
            [ZERO if f == g else apply(Op.SUBTRACT, g, f) for f, g in zip(base, other, strict=True)]
            for other in others
        ]
        self.changes.update(zip(surfaces, changes, strict=True))
        operands = [self.operands[self.surfaces.index(i)] for i in surfaces]
        columns = [self.along(operands, change) for change in changes]
        rows = zip(*columns, rates_of(self.graph, operands, base, True), strict=True)
        for share, change in zip(self.solve(surfaces, [*map(list, rows)]), changes, strict=True):
            base = [
                f if d == ZERO else apply(Op.ADD, f, apply(Op.MULTIPLY, share, d))
                for f, d in zip(base, change, strict=True)
            ]
        return base

    def solve(self, surfaces: list[int], rows: list[list[int]]) -> list[int]:
        """The shares with A λ + b = 0 for the rows [A b], guarded to stay within [0, 1].

        The surfaces attract, so the diagonal serves for pivots. A surface that depends on earlier
        ones keeps the share that it has now.
        """
        graph, apply, count = self.graph, self.graph.apply, len(rows)
        firsts, pivots = [graph.value_at(row[k]) for k, row in enumerate(rows)], []

        def minus_product(a: int, b: int, c: int) -> int:
            return a if ZERO in (b, c) else apply(Op.SUBTRACT, a, apply(Op.MULTIPLY, b, c))

        for k, row in enumerate(rows):
            pivots.append(firsts[k] and graph.value_at(row[k]) / firsts[k])
            if not pivots[k] > -DEPENDENT:
                raise Undecided
            for later in rows[k + 1 :] if pivots[k] > DEPENDENT else ():
                if later[k] != ZERO:
                    factor = apply(Op.DIVIDE, later[k], row[k])
                    for j in range(k + 1, count + 1):
                        later[j] = minus_product(later[j], factor, row[j])
        shares = [ZERO] * count
        low, high = graph.constant(-OVERSHOOT), graph.constant(1 + OVERSHOOT)
        for k, row in reversed(list(enumerate(rows))):
            if not pivots[k] > DEPENDENT:
                shares[k], self.is_reusable = graph.constant(self.shares[surfaces[k]]), False
                self.solved.discard(surfaces[k])
                continue
            total = apply(Op.SUBTRACT, ZERO, row[count])
            for j in range(k + 1, count):
                total = minus_product(total, row[j], shares[j])
            shares[k] = apply(Op.DIVIDE, total, row[k])
            inside = apply(Op.SUBTRACT, shares[k], low), apply(Op.SUBTRACT, high, shares[k])
            if not graph.guard([apply(Op.POSITIVE, node) for node in inside]).all():
                raise Undecided
        return shares

    def guard_parting(self, rates: list[int]) -> None:
        """End the motion when a held switch that no share was solved for leaves its surface."""
        graph, apply = self.graph, self.graph.apply
        kept = {
            graph.affine(operand)[0]
            for operand, surface in zip(self.operands, self.surfaces, strict=True)
            if surface in self.solved
        }
        for operand, surface in self.switching.items():
            if graph.affine(operand)[0] in kept:
                continue
            (rate,), (scale,) = (
                rates_of(graph, [operand], rates, True),
                self.along([operand], self.changes[surface]),
            )
            size = abs(graph.value_at(scale))
            limit = graph.constant(max(PARTING * size, 4 * abs(graph.value_at(rate))))
            inside = apply(Op.ADD, limit, rate), apply(Op.SUBTRACT, limit, rate)
            graph.guard([apply(Op.POSITIVE, node) for node in inside])

    def stop_components(self, rates: list[int]) -> None:
        """Where a surface is y_i = constant, make that rate exactly zero instead of rounding."""
        graph = self.graph
        states = range(FIRST_STATE, FIRST_STATE + graph.n_states)
        for node in rates_of(graph, self.operands, list(states), True):
            state, _, offset = graph.affine(node)
            if state in states and offset == 0:
                rates[state - FIRST_STATE] = ZERO
