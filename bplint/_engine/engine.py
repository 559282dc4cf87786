"""One integration in progress. The solver classes and the drivers are faces of this."""

import math
from functools import partial
from typing import Any

from numpy.typing import NDArray

from .._kernel.control.loop import Outcome
from .._kernel.control.stepper import Stepper
from .._kernel.step.function import Function
from .._kernel.step.step import Step
from .._kernel.step.tolerances import Tolerances
from .._quadrature import gauss_laguerre
from . import by_hand
from .arrays.steps import LONG_STATE, ArraySteps
from .failures import explain
from .laplace_sum import LaplaceSum
from .mass.algebraic import Algebraic
from .mass.form import Form
from .mass.sources import ConstrainedSource, ConstrainedVariationalSource
from .problem import Problem
from .settings import MAX_SIZE, Settings, default_order
from .singular.local_time import LocalTime
from .singular.plain_steps import PlainSteps
from .singular.quadrature import step_by_quadrature
from .source import Source
from .stiff import Stiffness
from .tapes import Bulky, Tapes
from .variation.reversible import ReversibleSource
from .variation.source import VariationalSource

STEPPED = int(Outcome.STEPPED)
STUCK = (Outcome.TOO_SMALL, Outcome.NOT_FINITE, Outcome.STALLED, Outcome.CHATTERING)


class Engine:
    """Steps a state of one component or more.

    With `one_root`, no step holds two roots of an event, as `solve_ivp` would see neither.

    A face calls `aim(t, y, t_bound, max_step)`, which restarts at (t, y) unless the engine stands
    there, and `advance`. It reads `t`, `state()`, `last_sum`, `work` and `statistics`. `stepper`
    and `source` are for this package.
    """

    plain: PlainSteps | None = None  # once there has been a need for them
    local_time: LocalTime | None = None  # likewise
    arrays: ArraySteps | None = None  # while an array tape stands in for those of `source`
    algebraic: Algebraic | None = None  # with a singular mass matrix

    def __init__(
        self,
        problem: Problem,
        t: float,
        y: NDArray[Any],
        t_bound: float,
        settings: Settings,
        one_root: bool = False,
    ) -> None:
        plain = ReversibleSource if problem.is_reversible else Source
        form = None if settings.mass_matrix is None else Form(problem, settings, t, y)
        problem = problem if form is None else form.applied(problem)
        is_singular = form is not None and form.is_singular
        self.problem, self.settings, self.origin = problem, settings, t
        summation, limits, recurrence = settings.summation, settings.limits, settings.recurrence
        order, degree, n_nodes, separate, automatic, name = summation
        rtol, atol, residual_tol, first_step, min_step, max_step, max_steps = limits
        n, paired = len(y), y.itemsize > 8
        self.form = (n, paired, n_nodes)
        tolerances = Tolerances(2 * n if paired else n, paired, rtol, atol, residual_tol or 0.0)
        function = self.function = Function(problem.plain, problem.convert, tolerances)
        step = Step(function)
        stepper = self.stepper = Stepper(
            step, name, gauss_laguerre(n_nodes), order, degree, separate, automatic,
            settings.stages, first_step or 0.0, min_step, max_steps or math.inf,
            recurrence and partial(by_hand.expand, recurrence, order),
        )  # fmt: skip
        self.aim, self.state = stepper.aim, stepper.current
        step.one_root = one_root
        if problem.variation is None:
            tapes = None if recurrence else Tapes(problem.recordings, order, problem.args, limits)
            source = ConstrainedSource if is_singular else plain
            self.source = source(stepper, tapes, problem.warn)
            recordings = problem.recordings
            # Events and parameters are nodes of the scalar tape.
            is_plain = not (residual_tol or separate) and settings.mass_matrix is None
            if tapes and is_plain and not (recordings.events or recordings.varying):
                tapes.reports_bulk = not self.source.always_halts
        else:
            way = t_bound - t
            kind = ConstrainedVariationalSource if is_singular else VariationalSource
            self.source = kind(stepper, problem, problem.variation, limits, way)
            tapes = self.source.tapes
        self.stiffness = Stiffness(self.source, settings, y.dtype)
        if form is not None:
            stepper.selector.hints = form.hints()
        if t == t_bound:
            return
        if form is not None and is_singular:
            self.algebraic = Algebraic(self.source, form, Engine)

        # The first call is a plain one, so that the user's own errors come with plain numbers.
        f = function.first_call(t, y)
        stepper.aim(t, y, t_bound, max_step)
        if recurrence is not None:
            by_hand.check_first_term(recurrence, t, y, f, residual_tol or 1e-9)
        else:
            self.load(t, y)
            if automatic and one_root and tapes and tapes.recordings.obstacle:
                # Nothing keeps two roots of an opaque event apart but the length of the steps.
                stepper.limit_order(default_order(limits, MAX_SIZE, False))
        if self.algebraic is not None and (failure := self.algebraic.settle()) is not None:
            raise ValueError(failure)

    def load(self, t: float, y: NDArray[Any]) -> None:
        """Find the tape: one of whole arrays if the state, or what is computed from it, is long."""
        source, tapes = self.source, self.source.tapes
        if tapes is None or not tapes.reports_bulk:
            return source.load(t, y)
        if y.nbytes < 8 * LONG_STATE and self.arrays is None:
            try:
                source.load(t, y)
                tapes.reports_bulk = False
                return None
            except Bulky:
                pass
        self.arrays = self.arrays or ArraySteps(
            self.stepper, self.problem, self.settings, source.on_flat
        )
        if self.arrays.load(t, y):
            return tapes.forget()
        return self.leave_arrays(t, y)

    def leave_arrays(self, t: float, y: NDArray[Any]) -> None:
        assert self.source.tapes is not None
        self.arrays, self.source.tapes.reports_bulk = None, False
        self.stepper.rewind()
        self.source.load(t, y)

    def advance(self) -> str | None:
        """Take one step, or say why there is none."""
        source, stepper = self.source, self.stepper
        if self.plain is not None and self.plain.is_on:
            outcome = Outcome.STALLED if self.plain.is_hopeless() else self.plain.take()
            return None if outcome == STEPPED else self.explain(outcome)
        if source.blended:
            source.check_blend()
        if stepper.selector.needs_python and self.stiffness.step():
            return None
        found = stepper.take() if self.arrays is None else self.arrays.step()
        if found is None:
            self.leave_arrays(stepper.t, stepper.current())
            return self.advance()
        return None if found == STEPPED else self.recover(found)

    def recover(self, outcome: int) -> str | None:
        """Take the step that the kernel could not take by itself, or say why there is none."""
        if self.algebraic is not None:
            return self.algebraic.recover(outcome, self.problem)
        if self.source.noisy:
            self.source.leave_runge_kutta()
            return self.advance()
        outcome = self.source.retry(outcome)
        if outcome in (Outcome.STALLED, Outcome.CHATTERING) and self.source.leave_staircase():
            return self.advance()
        if outcome in STUCK and self.source.regularise():
            self.stepper.rewind()
            self.stepper.halted = False
            outcome = self.source.retry(self.stepper.take())
        if outcome in (Outcome.TOO_SMALL, Outcome.NOT_FINITE) and not self.source.noisy:
            self.local_time = self.local_time or LocalTime(self.stepper, self.settings.limits)
            if self.local_time.step():
                return None
        if outcome == STEPPED or (
            outcome in STUCK
            and step_by_quadrature(self.stepper, outcome, self.problem, self.settings.limits)
        ):
            return None
        if self.source.noisy or self.turns_to_plain_steps(outcome):
            return self.advance()
        return self.explain(outcome)

    def turns_to_plain_steps(self, outcome: int) -> bool:
        """They would be wrong across a switch for derivatives, and beside a `recurrence`."""
        settings = self.settings
        if outcome not in STUCK or outcome == Outcome.CHATTERING:
            return False
        if self.problem.variation or settings.recurrence or settings.limits.residual_tol:
            return False
        self.plain = self.plain or PlainSteps(self.source, settings.limits)
        return self.plain.begin(outcome, self.origin)

    def explain(self, outcome: int) -> str:
        return explain(outcome, self.source, self.settings.limits, self.problem)

    @property
    def t(self) -> float:
        return self.stepper.t

    def slope(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        """y' at any state, of y alone. The step is left as it is."""
        if self.algebraic is not None:
            return self.algebraic.slope_at(t, y)
        return self.problem.convert(self.problem(t, y), y)

    def last_sum(self) -> LaplaceSum:
        """The dense output of the last step."""
        return LaplaceSum(self.stepper.last_sum(), self.form)

    def work(self) -> tuple[int, int, int]:
        """Calls of `fun`, Jacobians and factorisations."""
        njev, nlu = self.stiffness.work()
        return self.function.nfev, njev, nlu

    def statistics(self) -> dict[str, Any]:
        steps, rejections, switches = self.stepper.counts
        return {
            "steps": steps,
            "rejections": rejections,
            "order": self.stepper.order,
            "series": self.source.kind,
            "sampled_steps": self.source.sampled_steps,
            "switches": switches,
            "stiff_time": self.stepper.stiff_time,
            "implicit_steps": self.stepper.implicit_steps,
            "steps_by_method": self.stepper.steps_by_method,
        }
