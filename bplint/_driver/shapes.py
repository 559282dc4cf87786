"""A state of any shape. The solvers see it flattened, and the user's functions and results do not.

The tracer copies the wrappers here along with the user's functions, so they are plain closures.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import DenseOutput, OdeSolution

from .job import Job, Result

Function = Callable[..., Any]
Shape = tuple[int, ...]


def flatten(job: Job, y0: ArrayLike) -> tuple[NDArray[Any], Shape]:
    """Turn a job for the shape of `y0` into one for a vector. Return that vector, and the shape."""
    y = np.asarray(y0)
    shape = y.shape
    if y.ndim == 1:
        return y, shape
    job.fun = _rates(job.fun, shape, job.vectorized)
    if job.events:
        job.events = [_event(event, shape) for event in job.events]
    if (jumps := job.jumps) is not None:
        jumps.conditions = {entry: _event(g, shape) for entry, g in jumps.conditions.items()}
        jumps.actions = [_action(action, shape, i) for i, action in enumerate(jumps.actions)]
    options = job.options
    for name in {"rtol", "atol", "var_index"} & options.keys():
        options[name] = _for_each_component(name, options[name], shape)
    for name in {"jac", "jac_sparsity", "mass_matrix", "linear"} & options.keys():
        options[name] = _matrix(options[name], shape)
    if callable(recurrence := options.get("recurrence")):
        options["recurrence"] = lambda t, u: np.ravel(recurrence(t, u.reshape(len(u), *shape)))
    return y.ravel(), shape


def restore(result: Result, shape: Shape) -> Result:
    """Give the result of such a job the shape in place of the vector's length."""
    if len(shape) == 1:
        return result
    for name in "y", "dy_dargs", "dy_dy0":
        if result.get(name) is not None:
            result[name] = result[name].reshape(shape + result[name].shape[1:])
    if result["y_events"] is not None:
        result["y_events"] = [y.reshape(len(y), *shape) for y in result["y_events"]]
    if result["sol"] is not None:
        result["sol"] = ShapedSolution(result["sol"], shape)
    return result


class ShapedStep(DenseOutput):
    """The dense output of one step, in the shape of the state."""

    def __init__(self, flat: DenseOutput, shape: Shape) -> None:
        super().__init__(flat.t_old, flat.t)
        self.flat, self.shape = flat, shape

    def _call_impl(self, t: NDArray[np.float64]) -> Any:
        return self.flat(t).reshape(self.shape + t.shape)


class ShapedSolution(OdeSolution):
    """The dense output in the shape of the state. Pickles name this module and class."""

    def __init__(self, flat: OdeSolution, shape: Shape) -> None:
        super().__init__(flat.ts, range(flat.n_segments))
        del self.interpolants
        self.flat, self.shape = flat, shape

    @cached_property
    def interpolants(self) -> list[ShapedStep]:
        return [ShapedStep(step, self.shape) for step in self.flat.interpolants]

    def __call__(self, t: ArrayLike) -> Any:
        return self.flat(t).reshape(self.shape + np.shape(t))[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return ShapedSolution, (self.flat, self.shape)


def _rates(fun: Function, shape: Shape, vectorized: bool) -> Function:
    allowed = shape, (math.prod(shape),), (), (1,)

    def on_vector(t: float, y: Any, *args: Any) -> Any:
        result = fun(t, y.reshape(shape) if shape else y[0], *args)
        if result is None:
            return None
        result = np.asarray(result)
        if result.shape not in allowed:
            raise ValueError(
                f"`fun` returned shape {result.shape} for a state of shape {shape}. It must "
                "return one derivative for each component of `y0`."
            )
        return result.ravel()

    def on_columns(t: float, y: Any, *args: Any) -> Any:
        result = np.asarray(fun(t, y.reshape(shape + y.shape[1:]), *args))
        if result.shape not in (shape + y.shape[1:], y.shape):
            raise ValueError(
                f"`fun` returned shape {result.shape} for states of shape {shape + y.shape[1:]}. "
                "With `vectorized`, it must keep that shape."
            )
        return result.reshape(y.shape)

    return on_columns if vectorized else on_vector


def _reader(function: Function, shape: Shape) -> Function:
    return lambda t, y, *args: function(t, y.reshape(shape) if shape else y[0], *args)


def _event(function: Function, shape: Shape) -> Function:
    reader = _reader(function, shape)
    # An action may change the direction, so that is read from the user's own function.
    vars(reader).update(terminal=getattr(function, "terminal", None), unshaped=function)
    return reader


def _action(action: Function, shape: Shape, entry: int) -> Function:
    def on_vector(t: float, y: Any, *args: Any) -> Any:
        result = action(t, y.reshape(shape) if shape else y[0], *args)
        if result is None:
            return None
        result = np.asarray(result)
        if result.shape not in (shape, y.shape):
            raise ValueError(
                f"The action of `jumps[{entry}]` returned shape {result.shape} at t={t!r}. It "
                f"must return the new state: finite numbers of shape {shape}."
            )
        return result.ravel()

    return on_vector


def _for_each_component(name: str, value: Any, shape: Shape) -> Any:
    if np.shape(value) in ((), (math.prod(shape),)):
        return value
    try:
        return np.broadcast_to(value, shape).ravel()
    except ValueError:
        raise ValueError(
            f"`{name}` has shape {np.shape(value)}. It must broadcast to {shape}, that of `y0`."
        ) from None


def _matrix(value: Any, shape: Shape) -> Any:
    """A matrix on the flattened state, or a function for one. It may have the shape twice."""
    n, twice = math.prod(shape), 2 * shape
    if not callable(value) or hasattr(value, "shape"):
        is_shaped = value is not None and np.shape(value) == twice
        return np.reshape(value, (n, n)) if is_shaped else value
    reader = _reader(value, shape)

    def on_vector(t: float, y: Any, *args: Any) -> Any:
        result = reader(t, y, *args)
        return np.reshape(result, (n, n)) if np.shape(result) == twice else result

    return on_vector
