"""The surfaces g = 0 that a solution is on at one instant, and the rates on each of their sides.

A surface is known by its gradient, and not by a node of a tape. So the two comparisons inside
`sign`, an `abs` of the same quantity, and an `if` in the tape of another branch all lie on one.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernel.limiters.sides import hold, operand_slopes, switch_table
from ..._kernel.series.program import Program

Reals = NDArray[np.float64]
Sides = NDArray[np.intp]  # for each surface 1 or -1, ON, or 0 to leave it as it falls
ON = 2  # exactly on a surface, where sign(g) is 0

# The columns of `switch_table`.
NODE, VALUE, OPERAND, BOUND, BELOW, ABOVE, ROUNDING, ON_STATE, AT = range(9)
NO_HOLDS = np.empty((0, 4))

PARALLEL = 1e-9  # between two unit gradients, which is far above their rounding
EPSILONS = 16 * 2.0**-52  # of a component: how far rounding may leave it from a surface
STEP_SHARE, SPACINGS = 4e-15, 8  # of a step, and of time: how far past a root a step may end
CLEAR = 16  # times the reach of rounding: a distance at which the side of a surface is certain
MAX_DEPTH = 4  # of switches inside the operands of others
MAX_SWEEPS = 100  # in the search for a point on given sides
NORMALS = 3  # random projections, which tell any two gradients apart


class Point(NamedTuple):
    t: float
    y: Reals


class Undecided(Exception):
    """The switches have no common decision that can be followed."""


class Contacts(NamedTuple):
    """The switches of one tape that lie on a surface."""

    indices: NDArray[np.intp]  # among the tape's switches
    table: Reals  # their rows of `switch_table`
    reach: Reals  # how far rounding may leave each operand from its bound
    surfaces: NDArray[np.intp]
    senses: Reals  # 1 where the operand grows towards the surface's side 1, and else -1

    def holds(self, sides: Sides) -> Reals:
        ways, table = sides[self.surfaces] * self.senses, self.table
        values = np.where(ways > 0, table[:, ABOVE], table[:, BELOW])
        values = np.where(abs(ways) == ON, table[:, AT], values)
        rows = np.array([table[:, NODE], values, table[:, BOUND], CLEAR * self.reach]).T
        return np.ascontiguousarray(rows[ways != 0])


class Side(NamedTuple):
    """A tape with the switches on the surfaces held, and its rates."""

    program: Program
    contacts: Contacts
    holds: Reals
    rates: Reals


@lru_cache(maxsize=8)
def projections(size: int) -> Reals:
    """Fixed rows of numbers of either sign and of about unit size."""
    random = np.random.default_rng(0)
    shape = 2 + NORMALS, size
    rows = random.uniform(1, 2, shape) * random.choice([-1, 1], shape)
    rows.flags.writeable = False
    return rows


class Instant:
    """`speeds` bound the rates nearby, and `step` is the signed length of a step there.

    `tape_at(t, y)` gives the program of another branch.
    """

    def __init__(
        self, here: Point, speeds: Reals, step: float, tape_at: Callable[[float, Reals], Program]
    ) -> None:
        self.here, self.tape_at, self.way, step = here, tape_at, math.copysign(1, step), abs(step)
        self.duration = STEP_SHARE * step + SPACINGS * math.ulp(here.t)
        motion, size = np.append(1, speeds), np.append(0, abs(here.y))
        self.rounding = self.duration * motion + EPSILONS * size
        scales = step * motion + size
        self.scales = np.where(scales > 0, scales, scales[1:].max() or 1)
        self.directions = projections(len(size)) * ([self.rounding] * 2 + [self.scales] * NORMALS)

        # For each surface.
        self.normals = np.empty((0, NORMALS))
        self.sides: Sides = np.empty(0, np.intp)  # as its switches fall, unless it is fixed
        self.fixed: set[int] = set()
        self.sources: list[tuple[Program, Reals, int]] = []  # with holds, and a switch on it

        self.known: dict[Program, Contacts] = {}
        self.found: dict[bytes, Side] = {}

    def fix(self, program: Program, holds: Reals, switches: NDArray[np.intp]) -> None:
        """Before anything else: keep some surfaces on the sides that these holds give them."""
        hold(program, *self.here, holds)
        table, slopes = switch_table(program), operand_slopes(program, self.directions)
        normals = self.normals_of(program, slopes[2:])
        for i in switches[abs(normals[switches]).sum(axis=1) > 0].tolist():
            self.fixed.add(self.surface_of(normals[i], table[i], (program, holds, i))[0])
        # Switches that disagree, as those of sign(0) do, have been exactly on their surface.
        reach = abs(slopes[:2]).max(axis=0) + table[:, ROUNDING]
        for i in np.flatnonzero(abs(table[:, OPERAND] - table[:, BOUND]) <= reach).tolist():
            surface, sense = self.match(normals[i])
            falls = sense if table[i, VALUE] == table[i, ABOVE] else -sense
            if surface is not None and self.sides[surface] != falls:
                self.sides[surface] = ON

    def normals_of(self, program: Program, slopes: Reals) -> Reals:
        """The projections of the gradient of each switch."""
        return slopes.T

    def match(self, normal: Reals) -> tuple[int | None, float]:
        """The known surface with this normal, if any, and its sense on that."""
        if not (len(self.normals) and normal.any()):
            return None, 1.0
        unit = normal / math.hypot(*normal)
        cosines = self.normals @ unit
        best = int(abs(cosines).argmax())
        sense = math.copysign(1, cosines[best])
        return best if abs(unit - sense * self.normals[best]).max() < PARALLEL else None, sense

    def surface_of(
        self, normal: Reals, row: Reals, source: tuple[Program, Reals, int]
    ) -> tuple[int, float]:
        """The surface with this normal, which may be a new one, and the switch's sense on it."""
        surface, sense = self.match(normal)
        if surface is not None:
            return surface, sense
        self.normals = np.vstack([self.normals, normal / math.hypot(*normal)])
        self.sides = np.append(self.sides, 1 if row[VALUE] == row[ABOVE] else -1)
        self.sources.append(source)
        return len(self.sides) - 1, 1.0

    def contacts(self, program: Program) -> Contacts:
        if program in self.known:
            return self.known[program]
        holds = NO_HOLDS
        for _ in range(MAX_DEPTH):
            hold(program, *self.here, holds)
            table, slopes = switch_table(program), operand_slopes(program, self.directions)
            reach = abs(slopes[:2]).max(axis=0) + table[:, ROUNDING]
            near = np.flatnonzero(abs(table[:, OPERAND] - table[:, BOUND]) <= reach)
            normals = self.normals_of(program, slopes[2:]) if len(near) else slopes.T
            sizes = abs(normals[near]).sum(axis=1)
            near, old = near[(sizes > 0) & (sizes < math.inf)], len(self.sides)
            pairs = [self.surface_of(normals[i], table[i], (program, holds, i)) for i in near]
            surfaces, senses = np.reshape(pairs, (-1, 2)).T
            found = Contacts(near, table[near], reach[near], surfaces.astype(np.intp), senses)
            # Switches that disagree, as those of sign(0) do, put a new surface on neither side.
            falls = np.where(found.table[:, VALUE] == found.table[:, ABOVE], senses, -senses)
            differs = falls != self.sides[found.surfaces]
            self.sides[found.surfaces[differs & (found.surfaces >= old)]] = 0
            if not self.sides[found.surfaces[differs]].any():
                break
            holds = found.holds(self.sides)
        self.known[program] = found
        return found

    def side(self, sides: Sides, guess: Program) -> Side:
        """The tape for these sides of the surfaces. `guess` is tried first."""
        key = (sides - self.sides[: len(sides)]).tobytes().rstrip(b"\0")
        if key not in self.found:
            found = self.try_side(guess, sides)
            for _ in range(MAX_DEPTH):
                # The tape at a point may show further surfaces, which the next point heeds.
                found = found or self.try_side(self.branch_for(self.padded(sides)), sides)
            if found is None:
                raise Undecided
            self.found[key] = found
        return self.found[key]

    def padded(self, sides: Sides) -> Sides:
        return np.append(sides, self.sides[len(sides) :])

    def try_side(self, program: Program, sides: Sides) -> Side | None:
        contacts = self.contacts(program)
        holds = contacts.holds(self.padded(sides))
        outputs, fits = hold(program, *self.here, holds)
        if not fits:
            return None
        side = Side(program, contacts, holds, outputs[: self.here.y.size])
        # On the surface itself, v / |v| is 0/0.
        return side if np.isfinite(side.rates).all() else side._replace(rates=self.beside(side))

    def beside(self, side: Side, share: float = 0) -> Reals:
        """The same rates a little way off. A jump between two sides is as large there.

        With a `share` of a step, they are far enough off to be free of any coincidence.
        """
        t, y = self.here
        shift = share * self.directions[-1] if share else CLEAR * self.directions[0]
        hold(side.program, t, y, side.holds)
        return side.program.outputs(t + shift[0], y + shift[1:])[: y.size]

    def slopes(self, side: Side, members: NDArray[np.intp], directions: Reals) -> Reals:
        """Of the surfaces of some of its contacts, a row each, in directions of (t, y)."""
        hold(side.program, *self.here, side.holds)
        slopes = operand_slopes(side.program, directions)[:, side.contacts.indices[members]]
        return np.asarray((slopes * side.contacts.senses[members]).T)

    def gradients(self) -> tuple[Reals, Reals]:
        """Each surface's by (t, y) in units of their rounding, and the distance from it."""
        rows, gaps, last = [], [], None
        for program, holds, index in self.sources:
            if last is None or last[0] is not program or last[1] is not holds:
                hold(program, *self.here, holds)
                table = switch_table(program)
                last, slopes = (program, holds), self.gradients_of(program)
            rows.append(slopes[index])
            gaps.append(table[index, OPERAND] - table[index, BOUND])
        return np.array(rows), np.array(gaps)

    def gradients_of(self, program: Program) -> Reals:
        return operand_slopes(program, np.diag(self.units())).T

    def units(self) -> Reals:
        return np.maximum(self.rounding, EPSILONS * self.scales)

    def branch_for(self, sides: Sides) -> Program:
        shift = self.units() * shift_to(sides, *self.gradients())
        return self.tape_at(self.here.t + shift[0], self.here.y + shift[1:])


def shift_to(sides: Sides, gradients: Reals, gaps: Reals) -> Reals:
    """A small change that puts the point clearly on these sides, by Agmon's relaxation."""
    sides, sizes = np.where(sides == ON, 0, sides), np.linalg.norm(gradients, axis=1)
    if not ((sizes > 0) & (sizes < math.inf)).all():
        raise Undecided
    normals, gaps = gradients / sizes[:, None], gaps / sizes
    shift = np.linalg.lstsq(normals, 2 * CLEAR * sides - gaps, PARALLEL)[0]
    for _ in range(MAX_SWEEPS):
        clearances = np.where(sides, sides * (gaps + normals @ shift), math.inf)
        worst = clearances.argmin()
        if clearances[worst] >= CLEAR:
            # What is to stay exactly on its surface must not move by the rounding of this.
            return np.where(abs(shift) > PARALLEL * abs(shift).max(), shift, 0)
        shift += (2 * CLEAR - clearances[worst]) * sides[worst] * normals[worst]
    raise Undecided
