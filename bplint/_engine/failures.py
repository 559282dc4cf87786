"""Says why a series solver could not go on."""

import math

import numpy as np
from scipy.integrate import OdeSolver

from .._kernel.control.loop import Outcome
from .._kernel.control.stepper import Stepper
from .._tracing.values.places import definition
from .problem import Problem
from .settings import Limits
from .source import Source


def _roughest(stepper: Stepper, limits: Limits) -> int:
    """The component whose rate changes most, in tolerances, over the next few steps."""
    t, y, rates = stepper.t, stepper.current(), stepper.function.trial_call
    h, change = math.copysign(stepper.planned_step, stepper.t_bound - t), np.zeros(len(y))
    with np.errstate(all="ignore"):
        f = rates(t, y.view(float))
        for ahead in h * 4.0 ** np.arange(3):
            later = rates(t + ahead, y.view(float) + ahead * f)
            change += np.nan_to_num(abs((later - f).view(y.dtype)), nan=1e200, posinf=1e200)
        return int(np.argmax(change / (limits.atol + limits.rtol * abs(y) + 1e-100)))


def explain(outcome: int, source: Source, limits: Limits, problem: Problem) -> str:
    """The message for a failed step. An exception that `fun` raised just ahead is raised again."""
    stepper = source.stepper
    at = f"at t={stepper.t!r}"
    if outcome == Outcome.TOO_MANY_STEPS:
        return (
            f"The limit `max_steps`={limits.max_steps!r} was reached {at}. "
            "Raise it, or loosen the tolerances."
        )
    if outcome == Outcome.BELOW_MIN_STEP:
        return (
            f"The step fell below `min_step`={limits.min_step!r} {at}. "
            "Lower it, or loosen the tolerances."
        )
    if outcome == Outcome.CHATTERING:
        places = source.switch_places()
        lines = "; ".join(map(str, places)) or definition(problem.recordings.fun)
        return (
            f"The solution chatters {at}: it crosses a switch{f' ({lines})' if lines else ''} "
            "ever faster, and no single motion along it follows from the rates on its sides. "
            "Smooth the switch, for example with tanh(x / width) for sign(x), or give that motion "
            "its own branch."
        )
    if outcome == Outcome.STALLED:
        y = stepper.current()
        i = _roughest(stepper, limits)
        return (
            f"The steps have stalled {at}: thousands of them covered next to no time. The rate "
            f"of y[{i}], which is {y[i]:.6g}, changes fastest. `fun` may be singular or noisy "
            "there, or chatter about a discontinuity."
        )
    if stepper.function.error is not None:
        raise stepper.function.error

    t, y = stepper.position()
    with np.errstate(all="ignore"):
        f = stepper.function.first_call(t, y)
        if not np.isfinite(f).all():
            i = int(np.argmin(np.isfinite(f)))
            return (
                f"`fun` is not finite {at}: it gives {f[i]} for component {i}, where y[{i}] is "
                f"{y[i]}. Check that the state is within its domain."
            )
        i = int(np.argmax(abs(f) / (limits.atol + limits.rtol * abs(y) + 1e-300)))
    state = f"y[{i}] is {y[i]:.6g} and its rate {f[i]:.6g}"
    if outcome == Outcome.NOT_FINITE:
        cause = "`fun` is not finite just beyond: the solution overflows or leaves its domain"
    elif stepper.max_step < 10 * np.spacing(abs(t)):
        cause = f"`max_step`={stepper.max_step!r} is too small for times of this size"
    elif source.kind == "recurrence":
        cause = "the solution is singular there, or `recurrence` does not match `fun`"
    else:
        cause = "the solution probably blows up there, or `fun` is singular"
    return f"{OdeSolver.TOO_SMALL_STEP} This happened {at}, where {state}; {cause}."
