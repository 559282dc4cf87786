"""The engine's part in a solve with algebraic equations: consistent values, and failures."""

import math
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ..._kernel.control.loop import Outcome
from ..._kernel.implicit.constraints import Constraints
from ..failures import explain
from ..problem import Problem
from ..source import MAX_CHANGES, Source
from .consistency import INSIDE_STEP, Search
from .form import Form
from .structure import Unsolvable

_STUCK = (Outcome.TOO_SMALL, Outcome.STALLED, Outcome.NOT_FINITE)
LEAPS = (1e-13, 1e-11, 1e-9)  # of the time itself: the lengths that are tried
STEEP = 1e3  # times the size of the state over the time: a slope that is taken as infinite
CONTINUOUS = 1e-2  # of that size: a root of a leap is less, and the jump at a fold is more
MAX_LEAPS = 4  # in a row, beyond which the obstacle is no jump


class Algebraic:
    """Only Radau's steps serve, as the tape gives M y' and not y'.

    `make_engine` takes the arguments of `Engine`.
    """

    obstacle: str | None = None  # the diagnosis where steps last failed
    way = 1.0  # the direction of time
    leap = (math.inf, 0)  # the time of the last, and how many came close together

    def __init__(self, source: Source, form: Form, make_engine: Callable[..., Any]) -> None:
        self.source, self.form, self.make_engine = source, form, make_engine
        self.stepper, self.limits = source.stepper, form.settings.limits
        self.constraints = Constraints(self.stepper.step, self.stepper.selector.hints.mass)
        self.stepper.constrain(self.constraints)
        cast(Any, source).algebraic = weakref.proxy(self)

    @cached_property
    def search(self) -> Search:
        return Search(self.source, self.constraints, self.form)

    def settle(self, is_guess: bool = True) -> str | None:
        """Make the state last reported consistent, as at the start and after a jump."""
        stepper = self.stepper
        self.way = math.copysign(1, stepper.t_bound - stepper.t)
        self.constraints.is_guess, self.constraints.is_settled = is_guess, False
        for _ in range(MAX_CHANGES):
            self.check_source()
            outcome = stepper.settle()
            if outcome == Outcome.OFF_BRANCH:
                self.source.change_branch()
            elif outcome != Outcome.INCONSISTENT:
                return None
            elif (failure := self.find()) is not None:
                return failure
        return self.endless()

    def recover(self, outcome: int, problem: Problem) -> str | None:
        """Take the step that the kernel could not take by itself, or say why there is none."""
        for _ in range(MAX_CHANGES):
            outcome = self.source.retry(outcome)
            self.check_source()
            if outcome != Outcome.INCONSISTENT:
                break
            if (failure := self.find()) is not None:
                return failure
            outcome = self.stepper.take()
        else:
            return self.endless()
        if outcome == Outcome.STEPPED:
            return None
        failure = self.diagnosis() if outcome in _STUCK else None
        if outcome in _STUCK and self.leaps_before(self.stepper.t):
            failure = failure or self.obstacle
        self.obstacle = failure
        message = failure or explain(outcome, self.source, self.limits, problem)
        return None if outcome in _STUCK and self.leaps(failure is not None) else message

    def leaps_before(self, t: float) -> int:
        """How many have come in a row, just before t."""
        last, count = self.leap
        return count if abs(t - last) < MAX_LEAPS * LEAPS[-1] * abs(t) else 0

    def leaps(self, is_singular: bool) -> bool:
        """Step over an instant that no step can pass, if the solution clearly goes on beyond.

        So it does at a switch that the steps cannot locate, as in a sampled `fun`, and where a
        variable has a vertical tangent, as a flow q with q |q| = Δp has when it reverses.
        """
        stepper, constraints, program = self.stepper, self.constraints, self.source.program
        stepper.rewind()
        t, y, count = stepper.t, stepper.current(), self.leaps_before(stepper.t) + 1
        decisions = constraints.decide(y.view(float))
        slope = self.slope(y)
        if count > MAX_LEAPS or slope is None or not t or y.nbytes > 8 * stepper.step.base:
            return False
        is_steep = abs(slope).max() * abs(t) > STEEP * constraints.peak
        for share in LEAPS:
            end = t + self.way * min(share * abs(t), abs(stepper.t_bound - t))
            guess = y + (end - t) * slope
            switches = not is_singular if program is None else (
                not program.fits(end, guess.view(float)) or constraints.decisions() != decisions
            )  # fmt: skip
            other = self.engine_at(end, guess) if switches or is_steep else None
            if other is None:
                continue
            if (switches and not is_singular) or (
                abs(other.state() - y).max() < CONTINUOUS * constraints.peak
            ):
                stepper.step_to(end, other.state(), Outcome.STEPPED)
                self.leap, constraints.is_settled = (t, count), False
                return True
        return False

    @np.errstate(all="ignore")
    def slope(self, y: NDArray[Any]) -> NDArray[Any] | None:
        """As `Search.slope`, or None if there is none."""
        try:
            return self.search.slope(y.view(float)).view(y.dtype)
        except Unsolvable:
            return None

    def slope_at(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        """y' once y is consistent, or NaN. The present step is left alone."""
        other = self.engine_at(t, y)
        slope = other and other.algebraic.slope(other.state())
        return np.nan * y if slope is None else slope

    def engine_at(self, t: float, y: NDArray[Any]) -> Any:
        """Another engine, for y alone, that starts there, if there are consistent values."""
        given, limits = self.form.problem, self.limits
        problem = Problem(given.recordings, given.args, lambda *_: None)
        rtol, atol = (
            INSIDE_STEP * (x[: len(y)] if np.ndim(x) else x) for x in cast(Any, limits[:2])
        )
        settings = self.form.settings._replace(limits=limits._replace(rtol=rtol, atol=atol))
        bound = t + self.way * ((self.stepper.planned_step or 1) + LEAPS[-1] * abs(t))
        try:
            with np.errstate(all="ignore"):
                return self.make_engine(problem, t, y, bound, settings)
        except ValueError:
            return None

    def check_source(self) -> None:
        if self.source.noisy:
            raise ValueError(
                "`fun` gives different results for the same t and y, so its algebraic equations "
                "cannot be solved. Draw random numbers beforehand, and keep other state in y."
            )

    def find(self) -> str | None:
        stepper = self.stepper
        t, y = stepper.position()
        if stepper.selector.system() is None:
            assert stepper.selector.radau is not None
            return (
                f"The Jacobian is too large to factorise ({stepper.selector.radau.obstacle}), and "
                "algebraic equations need that. If `fun` is sampled, pass `jac_sparsity`."
            )
        with np.errstate(all="ignore"):
            is_finite = np.isfinite(stepper.function.first_call(t, y))
            try:
                self.search.settle()
            except Unsolvable as reason:
                if is_finite.all():
                    return f"At t={t!r}: {reason}"
                return (
                    f"`fun` is not finite at t={t!r}, in equation {is_finite.argmin()}. Check that "
                    "the state, with the guess for its algebraic part, is within the domain."
                )
        return None

    def endless(self) -> str:
        return (
            f"At t={self.stepper.t!r}: There are no consistent values, as those for each branch of "
            "`fun` lie on another. Smooth the switch, for example with tanh(x / width) for sign(x)."
        )

    @np.errstate(all="ignore")
    def diagnosis(self) -> str | None:
        """Where steps have failed: name the algebraic variable that runs away, if one does."""
        stepper = self.stepper
        if stepper.selector.system() is None:
            return self.find()
        t, y = stepper.position()
        found = self.search.fold()
        if found is None:
            return None
        equation, variable = found
        return (
            f"The algebraic equations are singular at t={t!r}: equation {equation} no longer "
            f"determines y[{variable}], which is {y[variable]:.6g}. At such a fold the solution "
            "ends, or branches. To follow a jump, give that variable a small mass."
        )
