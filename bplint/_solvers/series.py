"""What BorelPadeLaplace and Taylor share: the kernel's stepper behind scipy's interface."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import RK45, OdeSolver

from .._kernel.monitor import Monitor
from .._kernel.step import Step
from .._kernel.stepper import Outcome, Stepper
from .._options import Tolerance, check_derivative, check_span, check_step_limits
from .._quadrature import gauss_laguerre
from .._series import by_hand
from .._series.tapes import Recordings, Tapes
from .._warnings import warn
from .callers_events import callers_events
from .laplace_sum import LaplaceSum
from .series_failures import explain
from .source import Source
from .stiff import Stiffness
from .stiff_phase import Phase
from .stiff_system import StiffSystem

STEPPED = int(Outcome.STEPPED)
# On smooth problems this degree gives most of what resummation gains, for a cheaper fit.
CALM_DEGREE = 4
SMALL_SIZE = 16  # components
MAX_SIZE = 2**26  # components


class Summation(NamedTuple):
    """How a step's series is summed."""

    order: int
    degree: int = 0
    n_nodes: int = 1
    separate: bool = False
    automatic: bool = False  # whether the user left the order and the degree to us


class Limits(NamedTuple):
    """The user's options that bound a step."""

    rtol: Tolerance
    atol: Tolerance
    residual_tol: float | None
    first_step: float | None
    min_step: float
    max_step: float
    max_steps: int | None


class Problem:
    """`fun` with its `args` apart, which is how `solve` and `solve_ensemble` pass it."""

    def __init__(
        self,
        recordings: Recordings,
        args: Sequence[Any],
        warn: Callable[[str, type[Warning]], None] = warn,
    ) -> None:
        self.recordings, self.args, self.warn = recordings, args, warn

    def __call__(self, t: float, y: NDArray[Any]) -> Any:
        return self.recordings.fun(t, y, *self.args)


def on_one_column(fun: Callable[..., Any]) -> Callable[..., Any]:
    """A vectorized function, for a single state."""
    return lambda t, y, *args: fun(t, y[:, None], *args)


def digits(rtol: Tolerance, residual_tol: float | None) -> float:
    """The natural logarithm of the accuracy asked for."""
    return -math.log(residual_tol or (rtol if isinstance(rtol, float) else rtol.min(initial=1)))


def default_order(limits: Limits, n: int) -> int:
    """For a large system, half an order for each factor of e in accuracy is the least work.

    For a small one, a step costs much the same at any order, so fewer steps are better.
    """
    slope = 0.75 if n <= SMALL_SIZE else 0.55
    return min(max(round(5 + slope * digits(limits.rtol, limits.residual_tol)), 6), 24)


class SeriesSolver(OdeSolver):
    """Steps by summing a series. A subclass checks the options and chooses the summation."""

    t: float
    y: NDArray[Any]
    direction: float
    max_step: float
    _step: Step
    _stepper: Stepper
    _monitor: Monitor
    _source: Source
    _limits: Limits
    _stiffness: Stiffness
    _inherited: LaplaceSum | None = None  # a copy's last step, until it takes its own

    def __init__(
        self,
        fun: Callable[..., Any],
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        vectorized: bool,
    ) -> None:
        t0, t_bound = check_span(t0, t_bound)
        super().__init__(fun, t0, y0, t_bound, vectorized, support_complex=True)
        if self.n > MAX_SIZE:
            raise ValueError(f"`y0` has {self.n} components, and the limit is {MAX_SIZE}.")
        self.direction = float(self.direction)
        # scipy's versions of these refer to the solver. That cycle would keep the tape, which may
        # take gigabytes, until the garbage collector comes by.
        del self.fun, self.fun_single, self.fun_vectorized
        self._one_root = type(fun) is not Problem  # `solve` can find many in a step
        if type(fun) is Problem:
            self._problem = fun
        else:
            fun = on_one_column(fun) if vectorized else fun
            self._problem = Problem(Recordings(fun, callers_events(type(self))), ())

    def fun(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        self.nfev += 1
        return self.fun_single(t, y)

    def fun_single(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        return check_derivative(self._problem(t, y), self.y)

    def fun_vectorized(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        return np.transpose([self.fun_single(t, column) for column in y.T])

    def _prepare(
        self,
        summation: Summation,
        limits: Limits,
        recurrence: by_hand.Recurrence | None,
        stiffness: Stiffness,
    ) -> None:
        first_step, min_step, self.max_step, max_steps = check_step_limits(
            *limits[3:], abs(self.t_bound - self.t)
        )
        if recurrence is not None and not callable(recurrence):
            raise ValueError(f"`recurrence` must be a function or None, not {recurrence!r}.")
        self._limits, self._stiffness = limits, stiffness
        self._summation, self._recurrence = summation, recurrence
        self._averaging: Phase | None = None
        if self.n == 0:
            return

        problem, paired = self._problem, self.y.dtype.kind == "c"
        plain = problem if problem.args else problem.recordings.fun
        self._form = (self.n, paired, summation.n_nodes)
        self._step = Step(
            plain, check_derivative, self.n * (1 + paired), paired, limits.rtol, limits.atol,
            limits.residual_tol or 0,
        )  # fmt: skip
        self._stepper = Stepper(
            self._step, gauss_laguerre(summation.n_nodes), summation.order, summation.degree,
            summation.separate, _stages(limits), first_step or 0, min_step, max_steps or math.inf,
            recurrence and partial(by_hand.expand, recurrence, summation.order),
        )  # fmt: skip
        self._monitor, self._step.one_root = self._stepper.monitor, self._one_root
        self._stepper.calm_degree = CALM_DEGREE if summation.automatic else summation.degree
        tapes = None if recurrence else Tapes(problem.recordings, summation.order, problem.args)
        self._source = Source(self._stepper, tapes, problem.warn)
        if self.t == self.t_bound:
            return

        # The first call is a plain one, so that the user's own errors come with plain numbers.
        f = self._step.first_call(self.t, self.y)
        if recurrence is not None:
            by_hand.check_first_term(recurrence, self.t, self.y, f, limits.residual_tol or 1e-9)
        else:
            self._stepper.aim(self.t, self.y, self.t_bound, self.max_step)
            self._source.load(self.t, self._stepper.current())
            if summation.automatic and self._one_root and tapes and tapes.recordings.obstacle:
                # Nothing keeps two roots of an opaque event apart but the length of the steps.
                self._stepper.limit_order(default_order(limits, MAX_SIZE))
        stiffness.watch(self)
        self.nfev = self._step.nfev

    def _step_impl(self) -> tuple[bool, str | None]:
        stepper = self._stepper
        stepper.aim(self.t, self.y, self.t_bound, self.max_step)
        if self._source.normals:
            self._source.check_sliding()
        averaged = self._source.noisy and self._noisy_step()
        if not averaged and not (self._monitor.stiff and self._stiffness.step(self)):
            outcome = stepper.take()
            if outcome != STEPPED and (message := self._recover(outcome)):
                self.nfev = self._step.nfev
                return False, message
        self.t, self.y = stepper.t, stepper.current()
        self.nfev = self._step.nfev
        return True, None

    def _noisy_step(self) -> bool:
        """A residual of noise would hold the steps far shorter than RK45's estimate does."""
        if self._averaging is None:
            first_step = self._stepper.planned_step / 10 or 1e-7 * min(
                abs(self.t_bound - self.t), 1
            )
            self._averaging = Phase(self, RK45, StiffSystem(self, None, None), first_step)
        self._source.noisy = self._averaging.step()
        return self._source.noisy

    def _dense_output_impl(self) -> LaplaceSum:
        if self._inherited is not None and not self._stepper.counts[0]:
            return self._inherited
        return LaplaceSum(self._stepper.last_sum(), self._form)

    def __copy__(self) -> Self:
        """A solver that starts afresh where this one stands, as the kernel cannot be copied."""
        twin = object.__new__(type(self))
        twin.__dict__ = {**vars(self), "y": self.y.copy()}
        recordings, limits = self._problem.recordings, self._limits._replace(max_step=self.max_step)
        twin._problem = Problem(Recordings(recordings.fun, recordings.events), ())
        if self.n and self.t_old is not None:
            limits = limits._replace(first_step=None)
            twin._inherited = self._dense_output_impl() if self.t != self.t_old else None
        twin._prepare(self._summation, limits, self._recurrence, self._stiffness.afresh())
        if self.n:
            twin._step.nfev = twin.nfev = self.nfev + twin._step.nfev
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # As with scipy's solvers, the copy calls the same function.
        return self.__copy__()

    def _follow_stepper(self) -> None:
        """Catch up with steps that were taken in the kernel."""
        stepper = self._stepper
        self.t_old, self.t, self.y = stepper.t_old, stepper.t, stepper.current()
        self.nfev = self._step.nfev
        if self.t == self.t_bound:
            self.status = "finished"

    def _recover(self, outcome: int) -> str | None:
        """Take the step that the kernel could not take by itself, or say why there is none."""
        traced = self._source.program is not None
        outcome = self._source.retry(outcome)
        if traced and self._source.program is None:
            self._stiffness.watch(self)
        if outcome == STEPPED or self._stiffness.rescue(self, outcome):
            return None
        return explain(self, outcome)


def _stages(limits: Limits) -> int:
    """The number of collocation points, for steps that have no series."""
    return min(max(round(2.5 + 0.27 * digits(limits.rtol, limits.residual_tol)), 4), 9)
