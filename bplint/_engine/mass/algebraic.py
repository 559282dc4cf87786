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
from .consistency import Search
from .form import Form
from .structure import Unsolvable

_STUCK = (Outcome.TOO_SMALL, Outcome.STALLED)
LEAP = 32  # spacings of time: more than the shortest step, which has met the jump
MAX_LEAPS = 4  # in a row, beyond which the obstacle is no jump


class Algebraic:
    """Only Radau's steps serve, as the tape gives M y' and not y'.

    `make_engine` takes the arguments of `Engine`.
    """

    way = 1.0  # the direction of time
    leap = (math.inf, 0)  # the time of the last, and how many came close together

    def __init__(self, source: Source, form: Form, make_engine: Callable[..., Any]) -> None:
        self.source, self.form, self.make_engine = source, form, make_engine
        self.stepper, self.limits = source.stepper, form.settings.limits
        self.constraints = Constraints(self.stepper.step, self.stepper.selector.hints.mass)
        self.stepper.constrain(self.constraints)
        cast(Any, source).algebraic = weakref.proxy(self)
        if source.tapes is not None:
            source.tapes.may_decline = False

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
        if failure is None and outcome == Outcome.TOO_SMALL and self.leaps():
            return None
        return failure or explain(outcome, self.source, self.limits, problem)

    def leaps(self) -> bool:
        """Step over an instant at which a sampled `fun` may jump, and with it y."""
        stepper = self.stepper
        t, y, before = stepper.t, stepper.current(), self.leap
        gap = math.copysign(LEAP * math.ulp(t), stepper.t_bound - t)
        if self.source.program is not None or self.constraints.highest > 1 or not t:
            return False
        count = before[1] + 1 if abs(t - before[0]) < MAX_LEAPS * LEAP * abs(gap) else 1
        if count > MAX_LEAPS:
            return False
        end = t + gap if abs(gap) < abs(stepper.t_bound - t) else stepper.t_bound
        slope = self.slope(y)
        if slope is None:
            return False
        stepper.rewind()
        stepper.step_to(end, y + (end - t) * slope, Outcome.STEPPED)
        self.leap, self.constraints.is_settled = (t, count), False
        return True

    @np.errstate(all="ignore")
    def slope(self, y: NDArray[Any]) -> NDArray[Any] | None:
        """As `Search.slope`, or None if there is none."""
        try:
            return self.search.slope(y.view(float)).view(y.dtype)
        except Unsolvable:
            return None

    def slope_at(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        """y' once y is consistent, or NaN. An engine of its own leaves this one's step alone."""
        given, limits = self.form.problem, self.limits
        problem = Problem(given.recordings, given.args, lambda *_: None)
        rtol, atol = (x[: len(y)] if np.ndim(x) else x for x in cast(Any, limits[:2]))
        settings = self.form.settings._replace(limits=limits._replace(rtol=rtol, atol=atol))
        bound = t + self.way * ((self.stepper.planned_step or 1) + LEAP * math.ulp(t))
        try:
            other = self.make_engine(problem, t, y, bound, settings)
        except ValueError:
            return np.nan * y
        slope = other.algebraic.slope(other.state())
        return np.nan * y if slope is None else slope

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
