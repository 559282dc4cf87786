"""What `solve` and the members of an ensemble have in common: the arguments and their checks."""

import importlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.integrate
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import OdeSolver
from scipy.optimize import OptimizeResult

from .._engine.mass.form import is_function
from .._engine.problem import Problem, on_one_column
from .._engine.settings import Settings, usual_settings
from .._engine.solution import Times
from .._engine.tapes import Recordings
from .._kernel.arguments import is_ordered
from .._options import check_span, real_number, refuse_mass, whole_number
from .._refinement import check_refine
from .._solvers.borel_pade_laplace import BorelPadeLaplace
from .._solvers.series import SeriesSolver, steps_by_engine
from .._solvers.taylor import Taylor
from .._tracing.record import Varying
from .events.functions import check_events
from .jumps import Jumps
from .sensitivities.request import Request

SERIES = {"BorelPadeLaplace": BorelPadeLaplace, "Taylor": Taylor}
CLASSICAL = ("RKF45", "GAU", "BDF4", "ETDRK4")
SCIPY = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
USUAL_OPTIONS = frozenset({"rtol", "atol", "max_step"})


class Result(OptimizeResult):
    """A dict whose keys are also attributes. Pickles name this module and class."""


def check_args(args: Any, name: str = "args") -> tuple[Any, ...]:
    try:
        return () if args is None else tuple(args)
    except TypeError:
        raise TypeError(
            f"Supplied '{name}' cannot be unpacked. Pass a tuple, such as ({args!r},)."
        ) from None


def _check_method(method: Any) -> type[OdeSolver]:
    if isinstance(method, type) and issubclass(method, OdeSolver):
        return method
    names = (*SERIES, *CLASSICAL, *SCIPY)
    if not isinstance(method, str) or method not in names:
        raise ValueError(f"`method` must be one of {names} or an OdeSolver class, not {method!r}.")
    if method in CLASSICAL:
        return getattr(importlib.import_module(f"bplint._classical.{method.lower()}"), method)
    return SERIES.get(method) or getattr(scipy.integrate, method)


def _check_t_span(t_span: Any) -> tuple[float, float]:
    try:
        t0, t_bound = map(float, t_span)
    except (TypeError, ValueError):
        raise ValueError(f"`t_span` must be a pair of numbers (t0, tf), not {t_span!r}.") from None
    return check_span(t0, t_bound)


def _check_t_eval(t_eval: ArrayLike | None, t0: float, t_bound: float) -> Times | None:
    if t_eval is None:
        return None
    times = np.array(t_eval, dtype=float)
    if times.ndim != 1:
        raise ValueError(f"`t_eval` must be 1-dimensional, not of shape {times.shape}.")
    if is_ordered(times, t0, t_bound, True):
        return times
    inside = (times >= min(t0, t_bound)) & (times <= max(t0, t_bound))
    if not inside.all():
        raise ValueError(
            f"Values in `t_eval` are not within `t_span`: {times[~inside][0]} is outside "
            f"({t0}, {t_bound})."
        )
    ordered = times[1:] > times[:-1] if t_bound > t0 else times[1:] < times[:-1]
    if not ordered.all() and t0 != t_bound:
        raise ValueError(
            f"Values in `t_eval` are not properly sorted: {times[1:][~ordered][0]} must lie "
            "further towards the end of `t_span` than the value before it."
        )
    return times


class Job:
    """Everything about a solve but its initial state and its `args`."""

    def __init__(
        self,
        fun: Callable[..., Any],
        t_span: Sequence[float],
        method: Any,
        t_eval: ArrayLike | None,
        dense_output: bool,
        events: Any,
        vectorized: bool,
        jumps: Any,
        options: dict[str, Any],
        sensitivity: Any = None,
    ) -> None:
        self.fun, self.method, self.dense_output = fun, _check_method(method), bool(dense_output)
        self.t0, self.t_bound = _check_t_span(t_span)
        self.t_eval = _check_t_eval(t_eval, self.t0, self.t_bound)
        self.events = None if events is None else check_events(events)
        self.jumps = None if jumps is None else Jumps(jumps, self.t0, self.t_bound)
        refine = check_refine(options.pop("refine")) if "refine" in options else 1
        self.refine = refine if t_eval is None else 1
        self.vectorized, self.options = vectorized, options
        self.in_kernel = method is BorelPadeLaplace or steps_by_engine(self.method)
        if not self.in_kernel and not issubclass(self.method, SeriesSolver):
            refuse_mass(options)
        self.sensitivity = None
        if sensitivity is not None:
            self.sensitivity = Request(sensitivity, fun, self.method, self.in_kernel, options)
        # The limit on the steps of all the solvers that jumps make, one after the other.
        self.max_steps = None
        if jumps is not None and not self.in_kernel and options.get("max_steps") is not None:
            self.max_steps = whole_number("max_steps", options.pop("max_steps"), 1)

    @property
    def keeps_curves(self) -> bool:
        """Whether the dense output of every step is needed at the end."""
        return self.dense_output or self.refine > 1

    def event_functions(self) -> list[Callable[..., Any]]:
        """The events, and then the conditions of the jumps."""
        return [*(self.events or ()), *(self.jumps.conditions.values() if self.jumps else ())]

    def traced_functions(self) -> list[Callable[..., Any]]:
        mass = [self.options["mass_matrix"]] if is_function(self.options.get("mass_matrix")) else []
        return [self.fun, *mass, *self.event_functions()] if self.in_kernel else []

    def recordings(self, varying: Varying = ()) -> Recordings:
        fun = on_one_column(self.fun) if self.vectorized else self.fun
        return Recordings(fun, self.event_functions(), varying)

    def usual_settings(self, y: NDArray[Any]) -> Settings | None:
        """If there are such, an engine can be started without the cost of a solver object."""
        if self.method is not BorelPadeLaplace or not len(y) or self.t0 == self.t_bound:
            return None
        if self.options.keys() <= USUAL_OPTIONS:
            return usual_settings(y, **self.options)
        options = self.options.copy()
        mass, most = options.pop("mass_matrix", None), options.pop("max_steps", None)
        usual = usual_settings(y, **options) if options.keys() <= USUAL_OPTIONS else None
        most = None if most is None else whole_number("max_steps", most, 1)
        return usual and usual._replace(
            limits=usual.limits._replace(max_steps=most), mass_matrix=mass
        )

    def solver(self, problem: Problem, t: float, y: NDArray[Any], bound: float) -> OdeSolver:
        """A solver from t to `bound`, which is the end or the time of the next jump."""
        options, args, jac = self.options, problem.args, self.options.get("jac")
        if args and callable(jac):
            options = {**options, "jac": lambda t, y: jac(t, y, *args)}
        if (t != self.t0 or bound != self.t_bound) and options.get("first_step") is not None:
            first_step = min(real_number("first_step", options["first_step"]), abs(bound - t))
            options = {**options, "first_step": first_step}
        fun = problem if self.in_kernel else lambda t, y: self.fun(t, y, *args)
        return self.method(fun, t, y, bound, vectorized=self.vectorized, **options)
