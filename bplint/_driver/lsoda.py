"""What `odeint` has from SciPy's: its arguments, its refusals, and LSODA for a sampled `func`."""

import math
import operator
import reprlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.integrate
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .._engine.problem import Problem
from .._engine.settings import Limits, Settings, check_settings, usual_settings
from .._engine.tapes import Recordings
from .._kernel.arguments import AsOdeint, real_vector
from .._kernel.recording.quiet import Silence
from .._options import MIN_RTOL
from .._warnings import warn

TOLERANCE = 1.49012e-8
SUCCESS = "Integration successful."
# Before SciPy 1.17, LSODA keeps its state in global variables, which a nested call would spoil.
IS_REENTRANT = np.lib.NumpyVersion(scipy.__version__) >= "1.17.0"
PATIENCE = 10_000  # steps between two output times; LSODA would follow chattering for ever
LOG = ("hu", "tcur", "tsw", "nst", "nfe", "nje", "nqu", "mused")  # the columns of a log
_COUNTS = slice(3, 6)
_NAMES = {
    "The limit `max_steps`": "Excess work done on this call. The limit `mxstep`",
    "`max_step`": "`hmax`",
    "`fun`": "`func`",
}


class IllegalInput(Exception):
    """LSODA answers such arguments with a warning, so a fit that strays there goes on."""


def refusal(message: str) -> Exception:
    """An error of the private class that SciPy's `odeint` raises for bad options."""
    try:
        scipy.integrate.odeint(None, 0, [0])
    except Exception as error:
        return type(error)(message)
    return TypeError(message)


def vector(values: ArrayLike, name: str) -> NDArray[np.float64]:
    if (plain := real_vector(values)) is not None:
        return plain
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise TypeError(
            f"{name} must be real, not {reprlib.repr(values)}. `bplint.solve` takes a complex "
            "state."
        )
    if array.ndim > 1:
        raise ValueError(f"{name} must be one-dimensional. The shape is {array.shape}.")
    return array.astype(float).ravel()


def problem(func: Any, args: Any, tfirst: bool, jacobian: Any) -> Problem:
    if not isinstance(args, tuple):
        raise refusal(f"Extra arguments must be in a tuple, such as ({reprlib.repr(args)},).")
    if not callable(func) or not (jacobian is None or callable(jacobian)):
        raise refusal(
            "The function and its Jacobian must be callable functions, not "
            f"{reprlib.repr(jacobian if callable(func) else func)}."
        )
    recordings = Recordings(AsOdeint(func, tfirst, ()))
    return Problem(recordings, args, warn, AsOdeint(func, tfirst, tuple(args)), _check_rates)


def _check_rates(value: Any, y: NDArray[Any]) -> NDArray[Any]:
    if value is None:
        raise RuntimeError("`func` returned None. It must return dy/dt; is a `return` missing?")
    if np.ndim(value) > 1:
        raise RuntimeError(
            f"The array returned by func must be one-dimensional, but got ndim={np.ndim(value)}."
        )
    rates = vector(value, "The result of `func`")
    if rates.size != y.size:
        raise RuntimeError(
            f"The size of the array returned by func ({rates.size}) does not match the size of "
            f"y0 ({y.size})."
        )
    return rates


def settings(
    y: NDArray[Any], span: float, rtol: Any, atol: Any, h0: Any, hmax: Any, mxstep: Any
) -> Settings:
    rtol, atol = TOLERANCE if rtol is None else rtol, TOLERANCE if atol is None else atol
    if not (type(h0) is type(hmax) is float and type(mxstep) is int):
        h0, hmax, mxstep = _real("h0", h0), _real("hmax", hmax), _integer("mxstep", mxstep)
    # LSODA asks only whether these are positive or negative, so NaN stands for none.
    h0, hmax = 0.0 if math.isnan(h0) else h0, 0.0 if math.isnan(hmax) else hmax
    usual = None if h0 else usual_settings(y, rtol, atol, hmax or math.inf)
    if usual is not None and mxstep >= 0:
        return usual._replace(limits=usual.limits._replace(max_steps=mxstep)) if mxstep else usual
    rtol, atol = _tolerance("rtol", rtol, len(y)), _tolerance("atol", atol, len(y))
    if np.any(rtol + atol == 0):
        raise IllegalInput("`rtol` and `atol` are both zero")
    for name, value in ("hmax", hmax), ("mxstep", mxstep):
        if value < 0:
            raise IllegalInput(f"`{name}` must not be negative, but is {value!r}")
    return check_settings(
        y, span, rtol=np.maximum(rtol, MIN_RTOL), atol=atol, max_step=hmax or math.inf,
        first_step=min(abs(h0), span) or None,
        max_steps=mxstep or None,
    )  # fmt: skip


class OptionError(TypeError, ValueError):
    """An option of the wrong type: a TypeError as in SciPy, and a ValueError as in `solve`."""


def _real(name: str, value: Any) -> float:
    try:
        return math.ldexp(value, 0)  # unlike float(), this takes no text
    except TypeError:
        raise OptionError(f"`{name}` must be a real number, not {value!r}.") from None


def _integer(name: str, value: Any) -> int:
    with suppress(TypeError):
        return operator.index(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    raise OptionError(f"`{name}` must be a whole number, not {value!r}.")


def _tolerance(name: str, value: Any, n: int) -> NDArray[np.float64]:
    array = None
    with suppress(TypeError, ValueError):
        array = np.asarray(value, float)
    if array is None or array.shape not in ((), (1,), (n,)):
        raise refusal(f"`{name}` must be a number or an array of shape ({n},), not {value!r}.")
    if not (array >= 0).all() or (name == "rtol" and np.isinf(array).any()):
        raise IllegalInput(f"`{name}` must be zero or a positive number, not {value!r}")
    return array


def stops(tcrit: ArrayLike, t0: float, t_bound: float) -> list[float]:
    """The times at which steps must end, last first."""
    try:
        times = vector(tcrit, "`tcrit`")
    except (TypeError, ValueError):
        raise refusal(f"`tcrit` must be a sequence of times, not {reprlib.repr(tcrit)}.") from None
    inside = times[(min(t0, t_bound) < times) & (times < max(t0, t_bound))]
    return [t_bound, *sorted(set(inside.tolist()), reverse=t_bound > t0)]


def jacobian(
    n: int, function: Any, args: tuple[Any, ...], tfirst: bool, by_columns: Any, ml: Any, mu: Any
) -> dict[str, Any]:
    """The option `jac` or `jac_sparsity`."""
    below, above = (-1 if x is None else int(x) for x in (ml, mu))
    banded, below, above = max(below, above) >= 0, max(below, 0), max(above, 0)
    if function is None:
        offsets = range(-min(below, n - 1), min(above, n - 1) + 1)
        pattern = (np.ones((len(offsets), n)), offsets)
        return {"jac_sparsity": sparse.dia_matrix(pattern, shape=(n, n))} if banded else {}
    shape = (below + above + 1 if banded else n, n)
    shape = shape[::-1] if by_columns else shape

    def jac(t: float, y: NDArray[np.float64]) -> Any:
        matrix = np.asarray(AsOdeint(function, tfirst, args)(t, y), float)
        if np.atleast_2d(matrix).shape != shape:
            raise RuntimeError(f"Expected a Jacobian array with shape {shape}, not {matrix.shape}.")
        matrix = matrix.reshape(shape).T if by_columns else matrix.reshape(shape)
        if banded:
            return sparse.dia_matrix((matrix, range(above, -below - 1, -1)), shape=(n, n)).tocsr()
        return matrix

    return {"jac": jac}


def sample(
    func: Callable[..., Any],
    t: float,
    y: NDArray[np.float64],
    times: NDArray[np.float64],
    stops: list[float],
    limits: Limits,
    before: NDArray[np.float64],
    options: dict[str, Any],
) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """The states and the log at `times`, which lie beyond t, by SciPy's `odeint` with `options`.

    `before` is the log's row at t. After any trouble this gives None, and the engine has its turn:
    that can take back a step to where `func` raises, and it explains a failure.
    """
    states, logs, silence = [], [], Silence(__name__)
    first_step, way = limits.first_step or 0.0, math.copysign(1, stops[0] - t)
    try:
        for stop in reversed(stops):
            due, times = np.split(times, [np.searchsorted(way * times, way * stop, "right")])
            found, info = scipy.integrate.odeint(
                func if way > 0 else _not_before(stop, func, options["tfirst"]),
                y, np.concatenate([[t], due, [stop]]), full_output=True,
                rtol=limits.rtol, atol=limits.atol, tcrit=[stop] if way > 0 else None,
                h0=way * first_step, hmax=limits.max_step if limits.max_step < math.inf else 0.0,
                mxstep=min(limits.max_steps or PATIENCE, 2**31 - 1), **options,
            )  # fmt: skip
            if info["message"] != SUCCESS or not np.isfinite(found).all():
                return None
            log = np.transpose([info[key] for key in LOG])
            log[:, _COUNTS] += before[_COUNTS]
            t, y, before, first_step = stop, found[-1], log[-1], 0.0
            states.append(found[1:-1])
            logs.append(log[:-1])
    except Exception:
        return None
    finally:
        silence.end()
    return np.concatenate(states), np.concatenate(logs)


def _not_before(stop: float, func: Callable[..., Any], tfirst: bool) -> Callable[..., Any]:
    """SciPy ignores `tcrit` when the times fall."""
    if tfirst:
        return lambda t, y, *args: func(max(t, stop), y, *args)
    return lambda y, t, *args: func(y, max(t, stop), *args)


def reworded(message: str) -> str:
    """A failure, in the names that `odeint` has for things."""
    for ours, theirs in _NAMES.items():
        message = message.replace(ours, theirs)
    return message
