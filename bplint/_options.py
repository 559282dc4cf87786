"""Checks of the options that every solver takes, and of what ``fun`` returns."""

import math
import operator
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._kernel.arguments import is_finite, real_vector
from ._warnings import warn

Tolerance = float | NDArray[np.float64]

MIN_RTOL = 100 * 2.0**-52


def real_number(name: str, value: Any) -> float:
    """Return `value` as a float, refusing NaN and anything that is not a real number."""
    if type(value) is float and value == value:
        return value
    try:
        number = math.nan if isinstance(value, str | complex) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        raise ValueError(f"`{name}` must be a real number, not {value!r}.")
    return number


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` as an int between `low` and `high`. A float such as 1e6 is accepted."""
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else value
        number = operator.index(number)
    except TypeError:
        number = low - 1
    if isinstance(value, bool) or not low <= number <= high:
        allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"`{name}` must be an integer {allowed}, not {value!r}.")
    return int(number)


def check_span(t0: float, t_bound: float) -> tuple[float, float]:
    """Return both ends as floats. Only the far end may be infinite."""
    if type(t0) is type(t_bound) is float and math.isfinite(t_bound - t0):
        return t0, t_bound
    start, end = real_number("t0", t0), real_number("t_bound", t_bound)
    if math.isinf(start):
        raise ValueError(f"`t0` must be finite, not {t0!r}.")
    return start, end


def check_state(y0: ArrayLike) -> NDArray[Any]:
    """Return `y0` as a new vector of finite floats or complex numbers, with SciPy's messages."""
    y: Any = real_vector(y0)
    if y is None:
        y = np.asarray(y0)
        y = y.astype(complex if y.dtype.kind == "c" else float)
    if y.ndim != 1:
        raise ValueError(f"`y0` must be 1-dimensional. Its shape is {y.shape}.")
    if not is_finite(y):
        raise ValueError(
            f"All components of the initial state `y0` must be finite. It holds "
            f"{y[~np.isfinite(y)][0]}."
        )
    return y


def _tolerance(name: str, value: ArrayLike, n: int) -> Tolerance:
    if type(value) is float and 0 <= value < math.inf:
        return value
    array = np.asarray(value)
    if array.dtype.kind == "O" and value is not None:
        # Fractions, decimals, and the numbers of mpmath and SymPy.
        with suppress(TypeError, ValueError):
            array = array.astype(float)
    if array.shape == (1,):
        array = array[0]
    if array.dtype.kind not in "biuf" or array.shape not in ((), (n,)):
        raise ValueError(
            f"`{name}` must be a real number or an array of shape ({n},), not {value!r}."
        )
    # An infinite atol is the usual way to leave a component out of the error control.
    # SciPy raises a negative rtol to the least that it allows.
    if not (np.isfinite(array) if name == "rtol" else array >= 0).all():
        raise ValueError(f"`{name}` must be zero or a positive number, not {value!r}.")
    return array.astype(float) if array.ndim else float(array)


def check_tolerances(rtol: ArrayLike, atol: ArrayLike, n: int) -> tuple[Tolerance, Tolerance]:
    """Return `rtol` and `atol`, each as a float or an array of shape (n,)."""
    relative = _tolerance("rtol", rtol, n)
    if relative < MIN_RTOL if isinstance(relative, float) else (relative < MIN_RTOL).any():
        warn(
            f"At least one element of `rtol` is too small ({rtol!r}); using {MIN_RTOL:.3g} there.",
            UserWarning,
        )
        relative = MIN_RTOL if isinstance(relative, float) else np.maximum(relative, MIN_RTOL)
    return relative, _tolerance("atol", atol, n)


def check_step_limits(
    first_step: float | None,
    min_step: float | None,
    max_step: float,
    max_steps: int | None,
    span: float,
) -> tuple[float | None, float, float, int | None]:
    """Return the four limits in the order given, for an interval of length `span`."""
    max_step = real_number("max_step", max_step)
    if max_step <= 0:
        raise ValueError(f"`max_step` must be positive, not {max_step!r}.")
    min_step = 0.0 if min_step is None else real_number("min_step", min_step)
    if not 0 <= min_step <= max_step or math.isinf(min_step):
        raise ValueError(
            f"`min_step` must be finite and from 0 to `max_step` ({max_step!r}), not {min_step!r}."
        )
    if first_step is not None:
        first_step = real_number("first_step", first_step)
        if not 0 < first_step <= span or math.isinf(first_step):
            raise ValueError(
                "`first_step` must be positive and at most the length of the interval "
                f"({span!r}), not {first_step!r}."
            )
        first_step = max(first_step, min(min_step, span))
    if max_steps is not None:
        max_steps = whole_number("max_steps", max_steps, 1)
    return first_step, min_step, max_step, max_steps


def refuse_mass(options: Mapping[str, Any]) -> None:
    """For options that a solver would ignore. Without its matrix, the equation is another one."""
    if options.get("mass") is not None:
        raise ValueError(
            "There is no option `mass`. For M y' = f(t, y), pass `mass_matrix` to the method "
            "BorelPadeLaplace or Taylor. For a parameter of `fun`, use `args`."
        )
    if options.get("mass_matrix") is not None:
        raise ValueError(
            "This method cannot take a `mass_matrix`. Use BorelPadeLaplace or Taylor, which serve "
            "stiff problems too."
        )


def warn_unused(options: Mapping[str, Any]) -> None:
    """Warn, in scipy's words, of options that the solver does not know."""
    if options:
        refuse_mass(options)
        if "jumps" in options:
            raise ValueError(
                "`solve_ivp` cannot store a state that jumps. Pass `jumps` to `bplint.solve`, "
                "which takes the same arguments."
            )
        if "sensitivity" in options:
            raise ValueError(
                "`solve_ivp` cannot return derivatives. Pass `sensitivity` to `bplint.solve`, "
                "which takes the same arguments."
            )
        names = ", ".join(f"`{name}`" for name in options)
        warn(f"The following arguments have no effect for a chosen solver: {names}.", UserWarning)


def check_derivative(value: Any, y: NDArray[Any]) -> NDArray[Any]:
    """Return what ``fun`` gave for the state `y` as a new array of the same shape and type."""
    if value is None:
        raise TypeError("`fun` returned None. It must return dy/dt; is a `return` missing?")
    try:
        result = np.asarray(value)
    except ValueError as error:
        raise ValueError(
            f"`fun` must return {y.size} numbers, but its result is ragged: {value!r}."
        ) from error
    if result.dtype.kind == "c" and y.dtype.kind != "c":
        if np.any(result.imag != 0):
            raise ValueError(
                f"`fun` returned complex values ({result!r}) for a real state. "
                "Pass a complex `y0` to integrate in the complex domain."
            )
        result = result.real
    # scipy's solvers broadcast a single number over all components.
    if result.size == 1:
        return np.full(y.shape, result.astype(y.dtype).item())
    if result.size != y.size or result.size not in result.shape:
        raise ValueError(
            f"`fun` returned shape {result.shape} for a state of shape {y.shape}. "
            "It must return one derivative for each component of `y0`."
        )
    return result.astype(y.dtype).reshape(y.shape)
