"""What BorelPadeLaplace and Taylor share: the engine behind SciPy's interface."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import OdeSolver

from .._engine.engine import Engine
from .._engine.laplace_sum import LaplaceSum
from .._engine.mass.form import is_function
from .._engine.problem import Problem, on_one_column
from .._engine.settings import Settings
from .._engine.tapes import Recordings
from .._options import check_derivative, check_span, check_state, warn_unused
from .._refinement import Refinement
from .callers_events import Zeros, as_called, is_in_solve_ivp

# What `OdeSolver.__init__` sets, which takes longer than the steps of a short call. Its functions
# are left out, as they refer to the solver: that cycle would keep the tape, which may take
# gigabytes, until the garbage collector comes by.
_OWN = ("t", "t_bound", "y", "vectorized", "n", "direction", "nfev", "njev", "nlu")
_FRESH = [
    (name, value)
    for name, value in vars(OdeSolver(None, 0.0, [0.0], 1.0, False)).items()
    if not callable(value) and name not in _OWN
]


def _count(index: int, doc: str) -> Any:
    """The engine keeps the counts. To copy them at each step would cost as much as a small step."""

    def get(self: "SeriesSolver") -> int:
        return self._earlier_work[index] + (self._is_started and self._engine.work()[index])

    def put(self: "SeriesSolver", value: int) -> None:
        earlier = list(self._earlier_work)
        earlier[index] += value - get(self)
        self._earlier_work = earlier

    return property(get, put, doc=doc)


class SeriesSolver(OdeSolver):
    """Steps by summing a series. A subclass calls `_start` with its settings."""

    t: float
    y: NDArray[Any]
    _engine: Engine
    _earlier_work: Sequence[int] = (0, 0, 0)
    _is_started = False
    _inherited: LaplaceSum | None = None  # a copy's last step, until it takes its own
    _zeros: Zeros | None = None
    _refinement: Refinement | None = None

    def __init__(
        self,
        fun: Callable[..., Any],
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        vectorized: bool,
        refine: int,
        extraneous: dict[str, Any],
    ) -> None:
        if extraneous:
            warn_unused(extraneous)
        if type(refine) is not int or refine != 1:
            self._refinement = Refinement(refine)
        for name, value in _FRESH:
            setattr(self, name, value)
        self.t, self.t_bound = t0, t_bound = check_span(t0, t_bound)
        self.y, self.vectorized = check_state(y0), vectorized
        self.n, self.direction = len(self.y), 1.0 if t_bound >= t0 else -1.0
        self._one_root = type(fun) is not Problem  # `solve` can find many in a step
        if type(fun) is Problem:
            self._problem = fun
        else:
            fun, events, args = as_called(type(self), fun)
            fun = on_one_column(fun) if vectorized else fun
            self._problem = Problem(Recordings(fun, events), args)
            if events:
                self._zeros = Zeros(type(self))

    nfev = _count(0, "Calls of `fun`.")
    njev = _count(1, "Jacobians.")
    nlu = _count(2, "Factorisations.")

    def fun(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        self.nfev += 1
        return self.fun_single(t, y)

    def fun_single(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        return check_derivative(self._problem(t, y), self.y)

    def fun_vectorized(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        return np.transpose([self.fun_single(t, column) for column in y.T])

    def _start(self, settings: Settings) -> None:
        self._settings, self.max_step = settings, settings.limits.max_step
        mass = settings.mass_matrix
        if self._one_root and is_function(mass):
            # solve_ivp passes `args` on to none of the options.
            settings = settings._replace(mass_matrix=lambda t, y, *_: mass(t, y))
        if self.n:
            self._engine = Engine(
                self._problem, self.t, self.y, self.t_bound, settings, self._one_root
            )
            self._is_started = True
            if self._engine.arrays is not None:
                is_driven = not self._one_root or is_in_solve_ivp(type(self))
                self._engine.arrays.is_changeable |= not (is_driven and steps_by_engine(type(self)))
            if self._engine.source.kind == "sampled" and is_in_solve_ivp(type(self)):
                self._engine.source.allow_changes(not steps_by_engine(type(self)))
            if self._engine.algebraic is not None:
                self.y = self._engine.state()
                if self._zeros is not None:
                    self._zeros.start = self.t, self.y

    def _step_impl(self) -> tuple[bool, str | None]:
        if self._zeros is not None:
            self._zeros.hide()
        if self._refinement is None:
            message = self._whole_step()
        else:
            message = self._refinement.step(self, self._whole_step, self._dense_output_impl)
        return message is None, message

    def _whole_step(self) -> str | None:
        engine = self._engine
        engine.aim(self.t, self.y, self.t_bound, self.max_step)
        message = engine.advance()
        if message is None:
            self.t, self.y, self._inherited = engine.t, engine.state(), None
        return message

    def _dense_output_impl(self) -> LaplaceSum:
        return self._inherited or self._engine.last_sum()

    def __copy__(self) -> Self:
        """A solver that starts afresh where this one stands, as the kernel cannot be copied."""
        twin = object.__new__(type(self))
        twin.__dict__ = {**vars(self), "y": self.y.copy(), "_zeros": None}
        twin._refinement = self._refinement and Refinement(self._refinement.refine)
        recordings = self._problem.recordings
        limits = self._settings.limits._replace(max_step=self.max_step)
        twin._problem = Problem(Recordings(recordings.fun, recordings.events), self._problem.args)
        twin._earlier_work = self.nfev, self.njev, self.nlu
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
