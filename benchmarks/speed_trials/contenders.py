"""Each contender turns a problem and a tolerance into a call that gives (t, y), or None."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp

import bplint

from .measure import Point, timed
from .problems import Conservative, Problem
from .symbolic import heyoka, heyoka_integrator

try:
    from CyRK import pysolve_ivp
except ImportError:
    pysolve_ivp = None

Call = Callable[[], Any]
UNROLLED_LIMIT = 100  # states; beyond it heyoka's default mode takes minutes to compile


def through(driver: Any, method: Any, problem: Problem, tolerance: float) -> Call:
    def call() -> Any:
        sol = driver(problem.fun, problem.span, problem.y0, method, rtol=tolerance, atol=tolerance)
        return (sol.t, sol.y) if sol.success else None

    return call


def on_a_grid(solver: Any, problem: Problem, tolerance: float) -> Call:
    """An `odeint`. The drift of a first integral needs more times than the last."""
    t = np.linspace(*problem.span, 201 if isinstance(problem, Conservative) else 2)
    options = {"rtol": tolerance, "atol": tolerance, "mxstep": 10**6, "tfirst": True}
    return lambda: (t, solver(problem.fun, problem.y0, t, **options).T)


def cyrk(in_place: bool, problem: Problem, tolerance: float) -> Call:
    """CyRK's DOP853, on a function that returns an array, or on one rewritten to fill its own."""

    def returning(t: float, y: Any) -> Any:
        return np.asarray(problem.fun(t, y))

    def into(dy: Any, t: float, y: Any) -> None:
        dy[:] = problem.fun(t, y)

    def lotka_volterra(dy: Any, t: float, y: Any) -> None:
        u, v = y[0], y[1]
        dy[0], dy[1] = u * (2 / 3 - 4 / 3 * v), v * (2 * u - 2)

    filling = lotka_volterra if isinstance(problem, Conservative) else into

    def call() -> Any:
        sol = pysolve_ivp(
            filling if in_place else returning,
            tuple(map(float, problem.span)), np.array(problem.y0, dtype=float), "DOP853",
            rtol=tolerance, atol=tolerance, pass_dy_as_arg=in_place,
        )  # fmt: skip
        return (np.array(sol.t), np.array(sol.y)) if sol.success else None

    return call


def heyoka_run(problem: Problem, integrator: Any) -> Call:
    """A run of an integrator that is already compiled."""

    def call() -> Any:
        integrator.time, integrator.state[:] = float(problem.span[0]), problem.y0
        if not isinstance(problem, Conservative):
            integrator.propagate_until(float(problem.span[1]))
            return None, integrator.state[:, None].copy()
        t = np.linspace(*problem.span, 201)
        return t, integrator.propagate_grid(t)[-1].T

    return call


def heyoka_compiled(problem: Problem, tolerance: float) -> Call:
    """Compact mode beyond a few states, where the default takes seconds for each tolerance."""
    return heyoka_run(problem, heyoka_integrator(problem, tolerance, len(problem.y0) > 4))


def heyoka_first(problem: Problem, tolerance: float) -> Call:
    return lambda: heyoka_compiled(problem, tolerance)()


def heyoka_modes(problem: Problem, tolerance: float) -> dict[str, tuple[float, Point]]:
    """For each mode, the time to compile and a run of what was compiled."""
    found = {}
    for mode in ("compact", "default")[: 1 + (len(problem.y0) <= UNROLLED_LIMIT)]:
        compile_it = partial(heyoka_integrator, problem, tolerance, mode == "compact")
        set_up, integrator = timed(compile_it, 1)
        call = heyoka_run(problem, integrator)
        seconds, result = timed(call)
        found[mode] = set_up, Point(tolerance, problem.error(result), seconds, call)
    return found


OURS = "BorelPadeLaplace, solve_ivp"
OURS_IN_KERNEL = "BorelPadeLaplace, solve"


def contenders(problem: Problem) -> dict[str, Callable[[float], Call]]:
    found: dict[str, Any] = {
        OURS: partial(through, solve_ivp, bplint.BorelPadeLaplace),
        OURS_IN_KERNEL: partial(through, bplint.solve, bplint.BorelPadeLaplace),
        "Taylor, solve_ivp": partial(through, solve_ivp, bplint.Taylor),
        "Taylor, solve": partial(through, bplint.solve, bplint.Taylor),
        **{
            name: partial(through, solve_ivp, name) for name in ("RK45", "DOP853", "LSODA", "Radau")
        },
    }
    if not np.iscomplexobj(problem.y0):
        found["odeint"] = partial(on_a_grid, odeint)
    if pysolve_ivp is not None:
        found["CyRK"], found["CyRK, in place"] = partial(cyrk, False), partial(cyrk, True)
    if heyoka is not None and problem.symbolic:
        found["heyoka, first answer"] = heyoka_first
        found["heyoka, compiled"] = heyoka_compiled
    return {name: partial(prepare, problem) for name, prepare in found.items()}
