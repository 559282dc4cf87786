"""Mass matrices and algebraic equations beside IDA, at equal error.

Akzo Nobel and the amplifier are from the Test Set for IVP Solvers (Mazzia and Magherini).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from paper_experiments.report import Report, scientific
from scipy import linalg, sparse

import bplint

from .measure import figure, ladder, table, times_at
from .symbolic import casadi

try:
    from sksundae.ida import IDA
except ImportError:
    IDA = None

TOLERANCES = 10.0 ** -np.arange(3, 11, 0.5)


class Model(NamedTuple):
    name: str
    fun: Callable[..., Any]
    end: float
    y0: Any
    mass: Any
    right: Any
    error: float
    share: float  # of rtol, for atol
    slope: Any  # a consistent one at the start, which only IDA needs


def akzo_nobel() -> Model:
    def fun(t: float, y: Any) -> Any:
        a, b, c, d, e, g = (y[i] for i in range(6))
        r1, r2, r3 = 18.7 * a**4 * b**0.5, 0.58 * c * d, 0.58 / 34.4 * a * e
        r4, r5, inflow = 0.09 * a * d * d, 0.42 * g * g * b**0.5, 3.3 * (0.9 / 737 - b)
        return [r2 - 2 * r1 - r3 - r4, inflow - (r1 + r5) / 2 - r4, r1 - r2 + r3,
                r3 - r2 - 2 * r4, r2 - r3 + r5, 115.83 * a * d - g]  # fmt: skip

    y0 = np.array([0.444, 0.00123, 0, 0.007, 0, 115.83 * 0.444 * 0.007])
    right = [0.1150794920661702, 0.1203831471567715e-2, 0.1611562887407974,
             0.3656156421249283e-3, 0.1708010885264404e-1, 0.4873531310307455e-2]  # fmt: skip
    mass = np.diag([1.0] * 5 + [0])
    return Model("Akzo Nobel", fun, 180, y0, mass, right, 1e-7, 1e-3, fun(0, y0))


def amplifier() -> Model:
    def fun(t: float, y: Any) -> Any:
        rates = [(y[0] - 0.1 * np.sin(200 * np.pi * t)) / 1000]
        for i in 1, 4:
            g = 1e-6 * (np.exp((y[i] - y[i + 1]) / 0.026) - 1)
            rates += [(2 * y[i] - 6) / 9000 + g / 100, y[i + 1] / 9000 - g]
            rates += [(y[i + 2] - 6) / 9000 + 0.99 * g]
        return [*rates, y[7] / 9000]

    pair = np.array([[-1, 1], [1, -1]])
    mass = 1e-6 * linalg.block_diag(pair, -2, 3 * pair, -4, 5 * pair)
    right = [-0.5562145012262709e-2, 3.006522471903042, 2.849958788608128, 2.926422536206241,
             2.704617865010554, 2.761837778393145, 4.770927631616772,
             1.236995868091548]  # fmt: skip
    slope = np.repeat([51.338775, -166.66667, -24.975767, -83.333333, -10.005645], [2, 1, 2, 1, 2])
    y0 = np.array([0.0, 3, 3, 6, 3, 3, 6, 0])
    return Model("Transistor amplifier", fun, 0.2, y0, mass, right, 1e-4, 1, slope)


def finite_elements(n: int) -> Model:
    """The start has the slowest mode and the fastest."""
    h = 1 / (n + 1)
    mass = sparse.diags([h / 6, 4 * h / 6, h / 6], [-1, 0, 1], (n, n), "csr")
    stiffness = sparse.diags([-1 / h, 2 / h, -1 / h], [-1, 0, 1], (n, n), "csr")
    waves = np.array([1, n])
    c = 2 * np.sin(np.pi * h * waves / 2) ** 2
    rates = 6 * c / (3 - c) / h**2
    modes = np.sin(np.pi * h * np.outer(np.arange(1, n + 1), waves)) * [1, 0.1]
    return Model(f"Finite elements, {n:,} nodes", lambda t, y: -(stiffness @ y), 0.2,
                 modes.sum(axis=1), mass, modes @ np.exp(-0.2 * rates), 1e-6, 1e-3,
                 -modes @ rates)  # fmt: skip


def ours(model: Model, tolerance: float) -> Callable[[], Any]:
    options = {"mass_matrix": model.mass, "rtol": tolerance, "atol": model.share * tolerance}
    span = 0, model.end
    return lambda: bplint.solve(model.fun, span, model.y0, t_eval=span[1:], **options).y[:, -1]


def ida(model: Model, tolerance: float) -> Callable[[], Any]:
    def residual(t: float, y: Any, slope: Any, out: Any) -> None:
        out[:] = model.mass @ slope - model.fun(t, y)

    band = {"linsolver": "band", "lband": 1, "uband": 1} if sparse.issparse(model.mass) else {}
    atol = model.share * tolerance
    solver = IDA(residual, rtol=tolerance, atol=atol, max_num_steps=10**6, **band)
    return lambda: solver.solve([0, model.end / 2, model.end], model.y0, model.slope).y[-1]


def idas(model: Model, tolerance: float) -> Callable[[], Any]:
    """For a model whose last equation is the algebraic one. Building it is not timed."""
    y = casadi.SX.sym("y", len(model.y0))
    rates = casadi.vertcat(*model.fun(0, y))
    system = {"x": y[:-1], "z": y[-1], "ode": rates[:-1], "alg": rates[-1]}
    options = {"reltol": tolerance, "abstol": model.share * tolerance, "max_num_steps": 10**6}
    run = casadi.integrator("run", "idas", system, 0, model.end, options)
    return lambda: np.append(*map(run(x0=model.y0[:-1], z0=model.y0[-1]).get, ("xf", "zf")))


def measure(report: Report) -> None:
    rows = []
    for model in akzo_nobel(), amplifier(), *map(finite_elements, (1000, 10_000, 100_000)):
        is_symbolic = casadi is not None and model.name == "Akzo Nobel"
        solvers = [ours, IDA and ida, idas if is_symbolic else None]

        def error_of(y: Any, right: Any = model.right) -> float:
            return float(abs(y / right - 1).max())

        curves = [
            ladder(partial(solver, model), error_of, TOLERANCES, model.error) if solver else []
            for solver in solvers
        ]
        own, *others = times_at(curves, model.error)
        ratios = [figure(other / own if own else math.nan) for other in others]
        rows.append([model.name, scientific(model.error), figure(1000 * own), *ratios])
    header = "Problem", "Error", "bplint (ms)", "IDA, Python model", "IDAS, symbolic model"
    table(report, "algebraic", header, rows)
