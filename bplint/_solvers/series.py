"""What BorelPadeLaplace and Taylor share: the engine behind SciPy's interface."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import OdeSolver

from .._engine.engine import Engine
from .._engine.laplace_sum import LaplaceSum
from .._engine.problem import Problem, on_one_column
from .._engine.settings import Settings, check_settings
from .._engine.tapes import Recordings
from .._options import check_derivative, check_span, warn_unused
from .callers_events import Zeros, callers_events


class SeriesSolver(OdeSolver):
    """Steps by summing a series. `options` are those of `check_settings`."""

    t: float
    y: NDArray[Any]
    direction: float
    nfev: int
    njev: int
    nlu: int
    _engine: Engine
    _inherited: LaplaceSum | None = None  # a copy's last step, until it takes its own
    _zeros: Zeros | None = None

    def __init__(
        self,
        fun: Callable[..., Any],
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        vectorized: bool,
        extraneous: dict[str, Any],
        **options: Any,
    ) -> None:
        warn_unused(extraneous)
        t0, t_bound = check_span(t0, t_bound)
        super().__init__(fun, t0, y0, t_bound, vectorized, support_complex=True)
        self.direction = float(self.direction)
        # scipy's versions of these refer to the solver. That cycle would keep the tape, which may
        # take gigabytes, until the garbage collector comes by.
        del self.fun, self.fun_single, self.fun_vectorized
        self._one_root = type(fun) is not Problem  # `solve` can find many in a step
        if type(fun) is Problem:
            self._problem = fun
        else:
            fun = on_one_column(fun) if vectorized else fun
            events = callers_events(type(self))
            self._problem = Problem(Recordings(fun, events), ())
            self._zeros = Zeros(type(self)) if events else None
        self._start(check_settings(self.y, abs(t_bound - t0), **options))

    def fun(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        self.nfev += 1
        return self.fun_single(t, y)

    def fun_single(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        return check_derivative(self._problem(t, y), self.y)

    def fun_vectorized(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        return np.transpose([self.fun_single(t, column) for column in y.T])

    def _start(self, settings: Settings) -> None:
        self._settings, self.max_step = settings, settings.limits.max_step
        self._earlier_work = self.nfev, self.njev, self.nlu
        if self.n:
            self._engine = Engine(
                self._problem, self.t, self.y, self.t_bound, settings, self._one_root
            )
            self._count_work()

    def _count_work(self) -> None:
        (nfev, njev, nlu), earlier = self._engine.work(), self._earlier_work
        self.nfev, self.njev, self.nlu = earlier[0] + nfev, earlier[1] + njev, earlier[2] + nlu

    def _step_impl(self) -> tuple[bool, str | None]:
        engine = self._engine
        if self._zeros is not None:
            self._zeros.hide()
        engine.aim(self.t, self.y, self.t_bound, self.max_step)
        message = engine.advance()
        self._count_work()
        if message is not None:
            return False, message
        self.t, self.y, self._inherited = engine.t, engine.state(), None
        return True, None

    def _dense_output_impl(self) -> LaplaceSum:
        return self._inherited or self._engine.last_sum()

    def __copy__(self) -> Self:
        """A solver that starts afresh where this one stands, as the kernel cannot be copied."""
        twin = object.__new__(type(self))
        twin.__dict__ = {**vars(self), "y": self.y.copy(), "_zeros": None}
        recordings = self._problem.recordings
        limits = self._settings.limits._replace(max_step=self.max_step)
        twin._problem = Problem(Recordings(recordings.fun, recordings.events), ())
        if self.n and self.t_old is not None:
            limits = limits._replace(first_step=None)
            twin._inherited = self._dense_output_impl() if self.t != self.t_old else None
        twin._start(self._settings._replace(limits=limits))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # As with scipy's solvers, the copy calls the same function.
        return self.__copy__()


def steps_by_engine(method: type[OdeSolver]) -> bool:
    """Whether a driver may go past this class to its engine. One with its own step forbids it."""
    return bool(method.step is SeriesSolver.step and method._step_impl is SeriesSolver._step_impl)


def engine_of(solver: SeriesSolver) -> Engine:
    """The engine of a solver that is not stepped again, aimed as the solver is."""
    solver._engine.aim(solver.t, solver.y, solver.t_bound, solver.max_step)
    return solver._engine
