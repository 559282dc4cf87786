"""Consistent values at the start of a step, where the kernel's own search cannot find them.

That is for an index above 1, whose hidden constraints are derivatives of the equations, and for a
guess at which the equations are singular. The Taylor coefficients of the solution are found in
Pryce's stages: in stage k, derivative orders[i] + k of the equations gives derivative reach[j] + k
of the variables.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ..._kernel.implicit.constraints import SAMPLED_CANCELLATION, TRACED_CANCELLATION, Constraints
from ..source import Source
from . import matrices
from .form import Form
from .rank import Rank
from .structure import Structure, Unsolvable

Reals = NDArray[np.float64]

FACTORIALS = np.array([[1], [1], [2], [6]])
KEPT = 64  # structures
GUESSES = 4  # the user's, and then others at random
MAX_ITERATIONS = 100
MAX_DECISIONS = 20  # of the switches, each at the values that the last has led to
LEAST_DAMPING = 1e-8
CONVERGED = 1e-3  # of the tolerance
NEARBY = 1e-2  # of a variable: the distance to a point where no entry is zero by accident
SLACK = 30  # tolerances by which a start may miss a constraint, and be moved onto it
# The same for a variable of index 2, in powers of 1 / rtol. The end of a solve is that far off.
SLACK_POWER = 0.25
SINGULAR = 0.05  # of the determinant nearby
INSIDE_STEP = 20  # times that, after a step that a switch or a jump has cut
SAMPLES = 10  # of a function of time that has no series
RESOLVED = 1e-11  # of its values: the last terms of the polynomial through those


class NoRoot(Exception):
    """Newton's iteration has failed. The argument is the equation that is furthest from zero."""


class Search:
    """For the states of one solve."""

    def __init__(self, source: Source, constraints: Constraints, form: Form) -> None:
        self.source, self.constraints, self.form = source, constraints, form
        self.stepper = source.stepper
        self.mass = matrices.suited(form.real_matrix())
        rank = Rank(self.mass)
        self.coordinates, self.free = rank.coordinates, rank.free
        self.n, self.parts = rank.size, form.like.itemsize // 8
        self.random, self.rtol = np.random.default_rng(0), float(np.min(form.settings.limits.rtol))
        self.known: dict[Any, Structure] = {}  # by the tape and the decisions of its switches

    def settle(self) -> None:
        """Make the start consistent, or move it to another branch of fun, or raise Unsolvable."""
        self.t, start = self.stepper.position()
        y = start.view(float)
        decisions = self.constraints.decide(y)
        for _ in range(MAX_DECISIONS):
            self.analyse(y, decisions)
            y = self.solution(y, 0)[0].ravel()
            before, decisions = decisions, self.constraints.decide(y)
            if decisions is None or decisions == before:
                self.constraints.move_start(y, None if decisions is None else self.index())
                return
        raise Unsolvable(
            "There are no consistent values: the algebraic equations have no solution on either "
            "side of a switch. Smooth the switch, for example with tanh(x / width) for sign(x)."
        )

    def fold(self) -> tuple[int, int] | None:
        """The equation and the variable, if the start is singular beside points nearby."""
        self.t, start = self.stepper.position()
        y = start.view(float)
        self.constraints.decide(y)
        try:
            structure = self.analysed(y)
        except Unsolvable:
            return None
        sizes = abs(y) + 1e-3 * (abs(y).max() or 1) + 1e3 * self.constraints.tolerances(y)
        later = self.t + NEARBY * max(abs(self.t), 1e-300)
        points = (self.t, y), (later, y + 0.1 * self.random.uniform(0.5, 1, len(y)) * sizes)
        here, nearby = (structure.system(structure.reduced(self.jacobian(*p))) for p in points)
        own, usual = (np.log(matrices.pivots(system)[0]).sum() for system in (here, nearby))
        if own > usual + math.log(SINGULAR):
            return None
        return structure.culprits(here, nearby)

    def slope(self, y: Reals) -> Reals:
        """y' at the time of the start, with the switches as last decided. Sensitivities get 0."""
        self.t, plain = self.stepper.position()[0], np.where(np.arange(len(y)) < self.n, y, 0)
        self.analyse(plain, self.constraints.decisions())
        return np.where(np.arange(len(y)) < self.n, self.solution(plain, 1, 1)[1].ravel(), 0)

    def analyse(self, y: Reals, decisions: list[float] | None) -> None:
        """Without a tape the branch is unknown, so nothing is kept."""
        key = self.source.program, tuple(decisions or ())
        if len(self.known) > KEPT or key[0] is None:
            self.known.clear()
        self.structure = self.known[key] = self.known.get(key) or self.analysed(y)

    def index(self) -> NDArray[np.intc]:
        given = self.form.var_index
        return self.structure.index if given is None else given.repeat(self.parts)

    def jacobian(self, t: float, y: Reals) -> Any:
        system = self.stepper.selector.system()
        assert system is not None
        data, columns, starts = system.matrix(t, y)
        return matrices.assembled(data, np.arange(self.n).repeat(np.diff(starts)), columns, self.n)

    def analysed(self, y: Reals) -> Structure:
        sizes = np.where(y == 0, 1e-3 * (abs(y).max() or 1), abs(y))
        ahead = self.time_scale()
        shares = NEARBY * self.random.uniform(0.5, 1, (2, len(y)))
        jacobians = [self.jacobian(self.t + x[0] * ahead, y + x * sizes) for x in (0 * y, *shares)]
        least = TRACED_CANCELLATION if self.source.program else SAMPLED_CANCELLATION
        return Structure(self.mass, self.coordinates, self.free, jacobians, least, self.parts)

    def time_scale(self) -> float:
        """A signed length of time within the solve."""
        left = self.stepper.t_bound - self.t
        return math.copysign(min(self.stepper.planned_step or abs(left), abs(left), 1e6), left)

    def solution(self, guess: Reals, last_stage: int, blocks: int | None = None) -> Reals:
        """It has a row for each derivative, with a block for y and each of its sensitivities."""
        failures, self.blocks = [], blocks or len(guess) // self.n
        for attempt in range(GUESSES):
            y = np.zeros((self.structure.reach.max() + 3, len(guess) // self.n, self.n))
            y[0] = guess.reshape(-1, self.n)
            if attempt:
                shift = self.structure.is_free * (1 + abs(y[0, 0])) * 0.1 * (-3) ** (attempt - 1)
                y[0, 0] += self.coordinates @ (shift * self.random.uniform(0.5, 1, self.n))
            try:
                for stage in range(-self.structure.orders.max(), last_stage + 1):
                    y = self.solve_stage(stage, y)
            except NoRoot as failure:
                failures.append(failure.args[0])
            else:
                return y
        equation, variable = failures[0], self.structure.matched[failures[0]]
        raise Unsolvable(
            f"There are no consistent values: equation {equation // self.parts} cannot be solved "
            f"for y[{variable // self.parts}] near the values given. Give the algebraic variables "
            "a better guess, and check that there is a solution."
        )

    def solve_stage(self, stage: int, y: Reals) -> Reals:
        """By Newton's iteration with damping."""
        structure = self.structure
        rows = np.flatnonzero(structure.orders + stage >= 0)
        columns = np.flatnonzero(structure.reach + stage >= 0)
        levels, is_given = structure.reach[columns] + stage, ~structure.is_free[columns]
        is_given &= levels == 0
        tolerances = self.constraints.tolerances(y[0].ravel()).reshape(y[0].shape)
        first, moved, before = y, np.zeros((y.shape[1], len(columns))), math.inf
        residuals = self.residuals(stage, y)[:, rows]
        for iteration in range(MAX_ITERATIONS):
            system = structure.system(structure.reduced(self.jacobian(self.t, y[0].ravel())))
            solve = _corrector(system, rows, columns)
            change = solve(residuals)
            if not np.isfinite(change).all():
                break
            units = tolerances[:, columns] + self.rtol * abs(moved + change)
            sizes = (abs(change) / units)[:, levels == 0].max(axis=1, initial=0)
            is_after_step = stage < 0 and not (iteration or self.constraints.is_guess)
            if is_after_step and sizes.max() < CONVERGED:
                change[:, levels == 0] = 0  # which might only undo the crossing of a switch
            share = 1.0
            while share > LEAST_DAMPING:
                trial = self.shifted(y, columns, levels, share * change)
                after = self.residuals(stage, trial)[:, rows]
                size = (abs(solve(after[:1])) / units[0])[:, levels == 0].max(initial=0)
                if size < max((1 - share / 4) * sizes[0], 1):
                    break
                share /= 2
            else:
                break
            y, residuals, moved = trial, after, moved + share * change
            is_linear = self.source.program and self.blocks == 1 and levels.all()
            if is_linear or (sizes[0] < 1 and (before < CONVERGED or sizes.max() >= before / 2)):
                self.check_given(stage, first, rows, columns[is_given], moved[:, is_given])
                return y
            before = sizes.max() if sizes[0] < 1 else math.inf
        if is_given.any():
            self.check_given(stage, first, rows, columns[is_given], moved[:, is_given])
        is_algebraic = structure.is_algebraic[rows]
        raise NoRoot(rows[np.nan_to_num(abs(residuals[0]) * is_algebraic, nan=np.inf).argmax()])

    def shifted(self, y: Reals, columns: Any, levels: Any, change: Reals) -> Reals:
        x = np.zeros_like(y)
        x[levels, :, columns] = change.T
        return np.asarray(y + (self.coordinates @ x.reshape(-1, self.n).T).T.reshape(y.shape))

    def check_given(self, stage: int, y: Reals, rows: Any, columns: Any, moved: Reals) -> None:
        """Refuse a start that is further from a constraint than the end of a step would be."""
        if not len(columns):
            return
        structure, values = self.structure, y[0][:, columns]
        allowed = self.constraints.tolerances(y[0].ravel()).reshape(y[0].shape)[:, columns]
        allowed += self.rtol * abs(values).max(axis=1, keepdims=True) * 0.1
        allowed *= np.where(structure.index[columns] > 1, self.rtol**-SLACK_POWER, 1)
        excess = abs(moved) / (min(SLACK, self.rtol**-SLACK_POWER) * allowed)
        if self.stepper.counts[0] or not self.constraints.is_guess:
            excess /= INSIDE_STEP
            excess[1:] *= self.constraints.is_guess
        if excess.max() <= 1:
            return
        block = int((excess.max(axis=1) > 1).argmax())
        place = excess[block].argmax()
        system = structure.system(structure.reduced(self.jacobian(self.t, y[0].ravel())))
        effects = system[:, columns] @ moved[block]
        if not (effects * structure.is_algebraic)[rows].any():
            # A velocity reaches its constraint only through the rate of a position.
            effects = system @ (structure.mass.T @ effects)
        equation = rows[abs(effects * structure.is_algebraic)[rows].argmax()]
        which = ("", "the derivative of ")[min(structure.orders[equation] + stage, 1)]
        broken = f"{which}equation {equation // self.parts}"
        if block:
            raise Unsolvable(
                f"The solution has no derivative in direction {block - 1}, parameters first: that "
                f"direction alone would break {broken}, which constrains the differential "
                "variables. Vary only what the constraints at the start do not depend on."
            )
        raise Unsolvable(
            f"The state breaks {broken}, which constrains the differential variables, and only "
            f"the algebraic ones are taken as a guess. y[{columns[place] // self.parts}] would "
            f"have to change by {moved[0, place]:.3g}. Give values that satisfy the constraint, "
            "and keep it free of jumps."
        )

    def residuals(self, stage: int, y: Reals) -> Reals:
        """Of each equation that takes part in this stage."""
        structure, result = self.structure, np.zeros(y.shape[1:])
        for order in np.unique(np.maximum(structure.orders + stage, 0)).tolist():
            terms = y[: order + 1].reshape(order + 1, -1) / FACTORIALS[: order + 1]
            f = self.constraints.coefficient(terms)
            f = math.factorial(order) * (self.sampled_coefficient(terms) if f is None else f)
            whole = structure.combination @ f.reshape(-1, self.n).T - self.mass @ y[order + 1].T
            result = np.where(structure.orders + stage == order, whole.T, result)
        result[self.blocks :] = 0
        return result

    def sampled_coefficient(self, terms: Reals) -> Reals:
        """From a polynomial through samples of f, over a time short enough to resolve it."""
        nodes, length, order = chebyshev.chebpts2(SAMPLES), self.time_scale(), len(terms) - 1
        for _ in range(12):
            times = (self.t + length * (nodes + 1) / 2) - self.t
            states = times[:, None] ** np.arange(order + 1) @ terms
            values = np.array([*map(self.constraints.rates, self.t + times, states)])
            series = np.linalg.solve(chebyshev.chebvander(nodes, SAMPLES - 1), values)
            scale = abs(values).max(axis=0) + abs(terms[0]).max() * 1e-3
            if (abs(series[-2:]) <= RESOLVED * scale).all():
                break
            length /= 4
        slopes = chebyshev.chebder(series, order, 2 / length)
        return np.asarray(chebyshev.chebval(-1, slopes) / math.factorial(order))


def _corrector(system: Any, rows: Any, columns: Any) -> Callable[[Reals], Reals]:
    """Newton's correction of some variables, for the residuals of some equations, a row each.

    The other equations of the system get none. So a state is moved onto a constraint as an impulse
    of its multiplier would move it, which keeps momentum and charge.
    """
    solver = matrices.solver(system)

    def solve(residuals: Reals) -> Reals:
        sides = np.zeros((system.shape[0], len(residuals)))
        sides[rows] = -residuals.T
        return np.asarray(solver(sides)[columns].T)

    return solve
