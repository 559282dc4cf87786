"""Decides together which surfaces a solution leaves, on which side, and which it slides along.

Flipping surface j changes the rates by Δ_j, and the motion is f + Σ λ_j Δ_j with shares λ_j in
[0, 1]. A share is interior and its surface is kept, or it is at a bound and the flow leaves on that
side. That is a linear complementarity problem (Stewart 1990; Acary and Brogliato 2008).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernel.series.program import Program
from .instant import BOUND, ON_STATE, OPERAND, Instant, Reals, Side, Sides, Undecided

# Where surfaces depend on each other, as under a stack of blocks, many shares give the same motion.
CENTRING = 1e-11  # the pull that picks the most central of them
AT_BOUND = 1e-10  # a share this near a bound is on it
STEADY = 0.1  # of a jump: the change of it beside the surface. That of a kink is far larger.
CANCELLED = 1e-12  # of its terms: a sum below this is zero
LONGEST_MOVE = 1e3  # times the rounding of each component
PIVOTS = 20  # for each surface: several times what random problems need


class Decision(NamedTuple):
    reference: Side  # on the side that each surface is left to, or on either of one that is kept
    sides: Sides
    members: NDArray[np.intp]  # a contact of the reference for each surface that attracts
    changes: Reals  # their Δ_j, a row each
    matrix: Reals  # the change of each one's rate by each Δ_j
    shares: Reals

    @property
    def surfaces(self) -> NDArray[np.intp]:
        return self.reference.contacts.surfaces[self.members]

    @property
    def rates(self) -> Reals:
        return self.reference.rates + self.shares @ self.changes


def flipped(sides: Sides, *surfaces: int) -> Sides:
    sides = sides.copy()
    sides[list(surfaces)] *= -1
    return sides


def decide(instant: Instant, program: Program) -> Decision:
    """`program` is the tape of any branch that meets there."""
    contacts, sides = instant.contacts(program), instant.sides.copy()
    on_state = contacts.surfaces[contacts.table[:, ON_STATE] > 0]
    sides[on_state] = np.where(sides[on_state], sides[on_state], 1)
    passive = set(instant.fixed)  # surfaces that do not attract, so that they decide nothing
    for _ in range(2 * len(sides) + 4):
        reference = instant.side(sides, program)
        program, contacts, sides = reference.program, reference.contacts, instant.padded(sides)
        surfaces, members = np.unique(contacts.surfaces, return_index=True)
        free = (contacts.table[members, ON_STATE] > 0) & (sides[surfaces] != 0)
        free &= np.array([i not in passive for i in surfaces.tolist()], bool)
        surfaces, members = surfaces[free], members[free]
        others = [instant.side(flipped(sides, i), program) for i in surfaces]
        directions = np.zeros((len(others) + 1, reference.rates.size + 1))
        directions[0, 0], directions[:, 1:] = 1, [side.rates for side in (reference, *others)]
        directions[1:, 1:] -= reference.rates
        slopes = instant.slopes(reference, members, directions)
        # The rates at which the flow heads for the flipped sides.
        heading = -instant.way * sides[surfaces, None] * slopes
        attracts = np.flatnonzero(heading[:, 1:].diagonal() < 0)
        shares = complementary(heading[attracts, 0], heading[np.ix_(attracts, attracts + 1)])

        kinks = [
            surfaces[k]
            for k in attracts[(shares > 0) & (shares < 1)]
            if is_kink(instant, reference, others[k], members[[k]], slopes[k, k + 1])
        ]
        passive.update(kinks)
        new = flipped(sides, *surfaces[attracts[shares == 1]]) if not kinks else sides.copy()
        undecided = np.ones(len(sides), bool)
        undecided[surfaces[attracts]], undecided[kinks] = False, True
        reset = undecided & (sides != instant.sides[: len(sides)])
        new[reset] = instant.sides[: len(sides)][reset]
        if not kinks and (new == sides).all():
            matrix, changes = slopes[np.ix_(attracts, attracts + 1)], directions[attracts + 1, 1:]
            return Decision(reference, sides, members[attracts], changes, matrix, shares)
        sides = new
    raise Undecided


def is_kink(instant: Instant, one: Side, other: Side, member: Sides, pull: float) -> bool:
    """Whether a surface attracts only since the point is off it by rounding."""
    change = np.append(0, instant.beside(other) - instant.beside(one))
    return not abs(instant.slopes(one, member, change).item() - pull) < STEADY * abs(pull)


def complementary(heading: Reals, matrix: Reals) -> Reals:
    """Shares λ with w = heading + matrix λ: w ≤ 0 at λ = 0, w ≥ 0 at λ = 1, and w = 0 between.

    This is Murty's principal pivoting, which ends if -matrix has positive principal minors. That of
    friction in a mechanism has, and the solution is then unique.
    """
    count, scales = len(heading), -matrix.diagonal()
    heading = heading / scales + 0.5 * CENTRING
    matrix = matrix / scales[:, None] - CENTRING * np.eye(count)
    if not np.isfinite(heading.sum() + matrix.sum()):
        raise Undecided
    # Each surface by itself gives the first guess, which is right unless they are coupled.
    shares = np.where(heading > 1, 1.0, 0.0)
    kept = (heading > AT_BOUND) & (heading <= 1)
    for _ in range(PIVOTS * count + 1):
        if kept.any():
            shares[kept] = 0
            try:
                rest = heading + matrix @ shares
                shares[kept] = np.linalg.solve(matrix[np.ix_(kept, kept)], -rest[kept])
            except np.linalg.LinAlgError:
                break
        rates = heading + matrix @ shares
        wrong = np.where(kept, abs(shares - 0.5) > 0.5, (0.5 - shares) * rates > AT_BOUND)
        if not wrong.any():
            return np.where(abs(shares - 0.5) > 0.5 - AT_BOUND, shares.round(), shares)
        first = wrong.argmax()
        shares[first], kept[first] = shares[first] > 0.5, not kept[first]
    raise Undecided


def placed(instant: Instant, decision: Decision) -> Reals:
    """The state, moved by rounding onto the surfaces that it keeps and off those that it leaves.

    A tape decides its switches by the state, so it then takes the same sides. The state moves along
    the Δ_j, as it would in an instant of time, which keeps every linear invariant.
    """
    contacts, members, matrix = decision.reference.contacts, decision.members, decision.matrix
    sides, kept = decision.sides[decision.surfaces], decision.shares > 0
    differs = sides != instant.sides[decision.surfaces]
    if not np.isfinite(decision.reference.program.outputs(*instant.here)).all():
        differs[:] = True  # as v / |v| has no value on its surface
    if not (kept | differs).any():
        return instant.here.y
    table = contacts.table[members]
    gaps = contacts.senses[members] * (table[:, OPERAND] - table[:, BOUND])
    margins = 0.5 * np.maximum(contacts.reach[members], instant.duration * abs(matrix.diagonal()))
    changes = np.where(kept, 0, sides * margins) - gaps
    # One that attracts only weakly would take a long move, and the flow crosses it at once anyway.
    shifts = abs(changes / matrix.diagonal())[:, None] * abs(decision.changes)
    limits = LONGEST_MOVE * (instant.rounding[1:] + instant.duration * abs(decision.changes))
    may_move = kept | (shifts <= limits).all(axis=1)
    moves = (kept | differs) & may_move
    # A surface that those moves would disturb by rounding is left by a clear margin too.
    while (disturbed := matrix[:, moves].any(axis=1) & may_move & ~moves).any():
        moves |= disturbed
    if not moves.any():
        return instant.here.y
    times = least_squares(matrix[np.ix_(moves, moves)], changes[moves])
    y = instant.here.y + times @ decision.changes[moves]
    # A speed that sticks is zero, and not the rounding of this sum.
    return np.where(abs(y) < CANCELLED * (abs(times) @ abs(decision.changes[moves])), 0, y)


def least_squares(matrix: Reals, sides: Reals) -> Reals:
    """The solution of a system whose rows may depend on each other, with each in its own scale."""
    scales = abs(matrix).max(axis=1)[:, None]
    columns = np.reshape(sides, (len(sides), -1)) / scales
    if not np.isfinite(columns.sum() + scales.sum()):
        return 0 * sides
    return np.linalg.lstsq(matrix / scales, columns, AT_BOUND)[0].reshape(sides.shape)
