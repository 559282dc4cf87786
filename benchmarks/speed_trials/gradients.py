"""The gradient of a loss by many parameters, beside the adjoints of CVODES and of diffrax.

Each runs at the loosest tolerance that gives the gradient to four digits. The peers have been built
or compiled beforehand, and that time is shown apart. Ours traces `fun` within every call.
"""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

import numpy as np
from paper_experiments.report import Report

import bplint

from .measure import figure, ladder, table, times_at
from .symbolic import casadi

ERROR = 1e-4  # of the gradient by the logarithms of the parameters, in its largest entry
OUTPUTS = 20
Gradient = Callable[[float], Any]  # from the tolerance


@dataclass
class Model:
    """`fun(xp, y, p)` is written for any array library `xp`."""

    name: str
    fun: Callable[..., Any]
    y0: Any
    p: Any
    end: float
    is_stiff: bool

    def __post_init__(self) -> None:
        self.times = np.linspace(0, self.end, OUTPUTS + 1)[1:]
        self.w = np.random.default_rng(0).normal(size=(len(self.y0), OUTPUTS))


def chain(xp: Any, y: Any, k: Any) -> Any:
    flow = k * y * (1 + y)
    return xp.concatenate([flow[-1:], flow[:-1]]) - flow


def network(width: int, xp: Any, y: Any, p: Any) -> Any:
    x, used = y, 0
    for rows, columns in (width, 2), (width, width), (2, width):
        size = rows * columns
        weights, bias = p[used : used + size], p[used + size : used + size + rows]
        x, used = xp.reshape(weights, (rows, columns)) @ x + bias, used + size + rows
        x = xp.tanh(x) if rows == width else x
    return x - y


def models() -> list[Model]:
    random = np.random.default_rng(0)
    found = []
    for n in 20, 200:
        y0, rates = np.linspace(0.1, 1, n), np.geomspace(0.1, 1e6, n)
        found.append(Model(f"Stiff chain of {n}", chain, y0, rates, 2, True))
    for width in 16, 64:
        weights = random.normal(size=width * (width + 6) + 2) / math.sqrt(width)
        fun = partial(network, width)
        found.append(Model(f"Network, {width} wide", fun, np.array([1, 0.5]), weights, 10, False))
    return found


def ours(model: Model) -> Gradient:
    def gradient(tolerance: float) -> Any:
        _, pullback = bplint.solve_vjp(
            lambda t, y, p: model.fun(np, y, p), (0, model.end), model.y0, t_eval=model.times,
            args=(model.p,), sensitivity="args", rtol=tolerance, atol=tolerance / 1000,
        )  # fmt: skip
        return pullback(model.w)[1]

    return gradient


def cvodes(model: Model) -> Gradient:
    xp = SimpleNamespace(
        concatenate=casadi.vcat, tanh=casadi.tanh, reshape=lambda x, s: casadi.reshape(x, s[::-1]).T
    )
    y, p = casadi.SX.sym("y", len(model.y0)), casadi.SX.sym("p", len(model.p))
    equation, built = {"x": y, "p": p, "ode": model.fun(xp, y, p)}, {}

    def gradient(tolerance: float) -> Any:
        if tolerance not in built:
            options = {"reltol": tolerance, "abstol": tolerance / 1000, "max_num_steps": 10**6}
            if not model.is_stiff:
                options["linear_multistep_method"] = "adams"
            run = casadi.integrator("run", "cvodes", equation, 0, model.times, options)
            q = casadi.MX.sym("q", len(model.p))
            loss = casadi.dot(casadi.DM(model.w), run(x0=model.y0, p=q)["xf"])
            built[tolerance] = casadi.Function("gradient", [q], [casadi.gradient(loss, q)])
        try:
            return built[tolerance](model.p).full().ravel()
        except RuntimeError:
            return None

    return gradient


def diffrax(model: Model) -> Gradient:
    # A rejected step may meet a singular matrix, which is then no reason to stop.
    os.environ.setdefault("EQX_ON_ERROR", "nan")
    import diffrax as dx
    import jax

    jax.config.update("jax_enable_x64", True)

    def loss(p: Any, tolerance: Any) -> Any:
        sol = dx.diffeqsolve(
            dx.ODETerm(lambda t, y, p: model.fun(jax.numpy, y, p)),
            dx.Kvaerno5() if model.is_stiff else dx.Tsit5(), 0, model.end, None, model.y0, p,
            saveat=dx.SaveAt(ts=model.times), throw=False,
            stepsize_controller=dx.PIDController(tolerance, tolerance / 1000),
        )  # fmt: skip
        return (model.w * sol.ys.T).sum()

    compiled = jax.jit(jax.grad(loss))

    def gradient(tolerance: float) -> Any:
        try:
            return np.asarray(compiled(model.p, tolerance))
        except (RuntimeError, ValueError):
            return None

    return gradient


def measure(report: Report) -> None:
    makers = {"Ours": ours}
    makers |= {"CVODES": cvodes} if casadi else {}
    makers |= {"diffrax": diffrax} if find_spec("diffrax") else {}
    rows = []
    for model in models():
        right, curves, firsts = ours(model)(1e-11) * model.p, [], []

        def error(found: Any, right: Any = right, p: Any = model.p) -> float:
            return abs(found * p - right).max() / abs(right).max()

        def prepare(gradient: Gradient, tolerance: float) -> Callable[[], Any]:
            gradient(tolerance)
            return partial(gradient, tolerance)

        for make in makers.values():
            start = time.perf_counter()
            (gradient := make(model))(1e-4)
            firsts.append(time.perf_counter() - start)
            tolerances = 10.0 ** -np.arange(2, 11)
            curves.append(ladder(partial(prepare, gradient), error, tolerances, ERROR))
        pairs = zip(times_at(curves, ERROR), firsts, strict=True)
        cells = [f"{figure(1e3 * later)} ({figure(1e3 * first)})" for later, first in pairs]
        rows.append([model.name, str(len(model.p)), *cells])
    table(report, "gradients", ["", "Parameters", *(f"{name} (ms)" for name in makers)], rows)
