"""Large stiff systems by size, with no hints, beside solvers that are told the structure."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from paper_experiments.report import Report
from scipy.integrate import solve_ivp

import bplint
from bplint.problems import KortewegDeVries

from .measure import figure, ladder, table, times_at

Array = NDArray[Any]
ERROR = 1e-4
TOLERANCES = 10.0 ** -np.arange(2, 8, 0.5)


class Model(NamedTuple):
    name: str
    fun: Callable[[float, Array], Array]
    end: float
    y0: Array
    linear: Array | None = None  # a diagonal part, for the exponential peer


def laplacian(u: Array) -> Array:
    """Of a periodic grid on the unit square or cube."""
    near = sum(np.roll(u, by, axis) for axis in range(u.ndim) for by in (1, -1))
    return len(u) ** 2 * (near - 2 * u.ndim * u)


def waves(n: int, dimensions: int) -> Array:
    x = 2 * np.pi * np.indices((n,) * dimensions) / n
    return np.sin(x[0]) * np.cos(2 * x[-1]) + 0.5 * np.cos(x.sum(axis=0))


def predator_and_prey(n: int) -> Model:
    def fun(t: float, y: Array) -> Array:
        prey, predators = y.reshape(2, n, n)
        eaten = prey * predators / (0.3 + prey)
        return np.ravel([0.02 * laplacian(prey) + prey * (1 - prey) - eaten,
                         0.01 * laplacian(predators) + 2 * eaten - 0.8 * predators])  # fmt: skip

    y0 = np.ravel([0.5 + 0.2 * waves(n, 2), 0.3 - 0.1 * waves(n, 2).T])
    return Model("Predator and prey, 2-D", fun, 10, y0)


def allen_cahn(n: int) -> Model:
    def fun(t: float, y: Array) -> Array:
        return 0.01 * laplacian(y.reshape(n, n, n)).ravel() + 3 * y * (1 - y * y)

    return Model("Allen-Cahn, 3-D", fun, 10, 0.3 * waves(n, 3).ravel())


def kuramoto_sivashinsky(n: int) -> Model:
    k, x = np.arange(n // 2 + 1) / 10, 2 * np.pi * np.arange(n) / n
    linear = k**2 - k**4 + 0j

    def fun(t: float, y: Array) -> Array:
        return linear * y - 0.5j * n * k * np.fft.rfft(np.fft.irfft(y) ** 2)

    y0 = np.fft.rfft(np.exp(np.sin(x)) - 1.25) / n
    return Model("Kuramoto-Sivashinsky", fun, 25, y0, linear)


def models() -> Iterator[Model]:
    yield from map(predator_and_prey, (32, 64, 128))
    yield from map(allen_cahn, (16, 32, 48))
    yield from map(kuramoto_sivashinsky, (256, 1024, 4096))
    for size in (128, 512, 2048):
        soliton = KortewegDeVries(size)
        yield Model("KdV", soliton.fun, soliton.t_span[1], soliton.y0, soliton.linear)


def by_bplint(model: Model, tolerance: float) -> Array:
    return solve_ivp(model.fun, (0, model.end), model.y0, bplint.BorelPadeLaplace, [model.end],
                     rtol=tolerance, atol=tolerance / 100).y[:, -1]  # fmt: skip


def by_cvode(model: Model, tolerance: float) -> Array:
    from sksundae.cvode import CVODE

    def rates(t: float, y: Array, out: Array) -> None:
        out[:] = model.fun(t, y)

    solver = CVODE(rates, rtol=tolerance, atol=tolerance / 100, linsolver="gmres", krylov_dim=20,
                   max_num_steps=10**6)  # fmt: skip
    return solver.solve(np.linspace(0, model.end, 3), model.y0).y[-1]


def by_rkstiff(model: Model, tolerance: float) -> Array:
    from rkstiff.etd35 import ETD35
    from rkstiff.solveras import SolverConfig

    solver = ETD35(model.linear, lambda y: model.fun(0, y) - model.linear * y,
                   config=SolverConfig(epsilon=tolerance))  # fmt: skip
    return solver.evolve(model.y0, 0, model.end, store_data=False)


def compare(model: Model, peer: Callable[[Model, float], Array]) -> list[float]:
    """Our time and the peer's. It must reach our tight solution too, which confirms that."""
    right = by_bplint(model, 1e-9)
    curves = [
        ladder(
            lambda tolerance, run=run: lambda: run(model, tolerance),
            lambda y: abs(y - right).max() / abs(right).max(),
            TOLERANCES,
            ERROR,
        )
        for run in (by_bplint, peer)
    ]
    return times_at(curves, ERROR)


def measure(report: Report) -> None:
    rows = []
    for model in models():
        name, module, peer = (
            ("CVODE, GMRES", "sksundae", by_cvode)
            if model.linear is None
            else ("rkstiff, ETD35", "rkstiff", by_rkstiff)
        )
        if find_spec(module):
            ours, theirs = compare(model, peer)
            rows.append([model.name, f"{model.y0.size:,}", figure(1e3 * ours), name,
                         figure(theirs / ours)])  # fmt: skip
    table(report, "large_stiff", ["Model", "States", "Ours (ms)", "Peer", "Its multiple"], rows)
