"""The problems, each written the way that is fastest for a solver that calls Python."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from .symbolic import heyoka, heyoka_integrator


@dataclass
class Problem:
    name: str
    fun: Callable[..., Any]
    span: tuple[float, float]
    y0: Any
    target: float  # the error at which times are compared
    end: Any = None  # the exact end state, if it is known
    symbolic: bool = True  # whether `fun` also runs on heyoka's expressions

    @cached_property
    def reference(self) -> Any:
        """The end state in extended precision by heyoka, or else by DOP853 at its limit."""
        if self.end is not None:
            return np.asarray(self.end)
        if heyoka is None or not self.symbolic:
            return solve_ivp(self.fun, self.span, self.y0, "DOP853", rtol=3e-14, atol=1e-16).y[
                :, -1
            ]
        integrator = heyoka_integrator(self, 0, compact=True, kind=np.longdouble)
        integrator.propagate_until(np.longdouble(self.span[1]))
        return integrator.state.astype(float)

    def error(self, result: tuple[Any, Any]) -> float:
        return float(abs(result[1][:, -1] - self.reference).max() / abs(self.reference).max())


class Conservative(Problem):
    """Its error is the paper's: the mean drift of Lotka-Volterra's first integral."""

    def error(self, result: tuple[Any, Any]) -> float:
        t, (u, v) = result
        integral = 4 / 3 * v + 2 * u - 2 / 3 * np.log(v) - 2 * np.log(u)
        return float(np.trapezoid(abs(integral - integral[0]), t) / (t[-1] - t[0]))


def lotka_volterra(t: Any, y: Any, growth: Any = 2 / 3) -> Any:
    u, v = y
    return [u * (growth - 4 / 3 * v), v * (2 * u - 2)]


def robertson(t: float, y: Any) -> Any:
    slow, medium, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [medium - slow, slow - medium - fast, fast]


def hires(t: float, y: Any) -> Any:
    a, b, c, d, e, f, g, h = y
    bound = 280 * f * h - 1.81 * g
    return [
        -1.71 * a + 0.43 * b + 8.32 * c + 0.0007, 1.71 * a - 8.75 * b,
        -10.03 * c + 0.43 * d + 0.035 * e, 8.32 * b + 1.71 * c - 1.12 * d,
        -1.745 * e + 0.43 * (f + g), -280 * f * h + 0.69 * (d + g) + 1.71 * e - 0.43 * f,
        bound, -bound,
    ]  # fmt: skip


def oregonator(t: float, y: Any) -> Any:
    a, b, c = y
    return [77.27 * (b + a * (1 - 8.375e-6 * a - b)), (c - (1 + a) * b) / 77.27, 0.161 * (a - c)]


def van_der_pol(mu: float) -> Callable[..., Any]:
    return lambda t, y: [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]]


def heat(t: float, u: Any) -> Any:
    return np.diff(u, 2, prepend=0, append=0) * (len(u) + 1) ** 2


def lorenz(t: float, y: Any) -> Any:
    return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]


def kepler(t: float, y: Any) -> Any:
    cube = (y[0] ** 2 + y[1] ** 2) ** 1.5
    return [y[2], y[3], -y[0] / cube, -y[1] / cube]


def brusselator(t: float, y: Any) -> Any:
    u, v = y.reshape(2, -1)
    diffusion = 0.02 * (u.size + 1) ** 2
    du = 1 + u * u * v - 4 * u + diffusion * np.diff(u, 2, prepend=1, append=1)
    dv = 3 * u - u * u * v + diffusion * np.diff(v, 2, prepend=3, append=3)
    return np.concatenate([du, dv])


def arenstorf(t: Any, y: Any) -> Any:
    moon, (x, z, vx, vz) = 0.012277471, y
    to_earth = (1 - moon) * ((x + moon) ** 2 + z * z) ** -1.5
    to_moon = moon * ((x - 1 + moon) ** 2 + z * z) ** -1.5
    ax = x + 2 * vz - to_earth * (x + moon) - to_moon * (x - 1 + moon)
    return [vx, vz, ax, z - 2 * vx - (to_earth + to_moon) * z]


FIRST, SECOND = np.triu_indices(7, 1)
PULLS = np.zeros((7, len(FIRST)))
PULLS[FIRST, np.arange(len(FIRST))] = SECOND + 1
PULLS[SECOND, np.arange(len(FIRST))] = -(FIRST + 1)


def pleiades(t: Any, y: Any) -> Any:
    x, z = y[:7], y[7:14]
    dx, dz = x[SECOND] - x[FIRST], z[SECOND] - z[FIRST]
    weight = (dx * dx + dz * dz) ** -1.5
    return np.concatenate([y[14:], PULLS @ (weight * dx), PULLS @ (weight * dz)])


def lorenz_96(t: Any, y: Any) -> Any:
    ring = np.concatenate([y[-2:], y, y[:1]])
    return (ring[3:] - ring[:-3]) * ring[1:-2] - y + 8


def lorenz_96_start(n: int) -> Any:
    return 2 + 3 * np.random.default_rng(0).normal(size=n)


GRID = np.linspace(-20, 20, 128, endpoint=False)
DERIVATIVE = 2j * np.pi * np.fft.rfftfreq(128, 40 / 128)


def korteweg_de_vries(t: Any, u: Any) -> Any:
    plain, squared = np.fft.rfft(np.array([u, u * u]))
    return np.fft.irfft(-(DERIVATIVE**3) * plain - 3 * DERIVATIVE * squared)


def dosing(t: Any, y: Any) -> Any:
    """Two compartments, with an infusion for two hours in every eight."""
    inflow = 40.0 if t % 8 < 2 else 0.0
    return [inflow - 0.5 * y[0] + 0.15 * y[1], 0.3 * y[0] - 0.15 * y[1]]


def dosing_end(days: int) -> Any:
    from scipy.linalg import expm

    on = np.array([[-0.5, 0.15, 40], [0.3, -0.15, 0], [0, 0, 0]])
    cycle = expm(6 * on * [1, 1, 0]) @ expm(2 * on)
    return np.linalg.matrix_power(cycle, 3 * days)[:2, 2]


ORBIT = [0.994, 0, 0, -2.00158510637908252240537862224]
STARS = [3, 3, -1, -3, 2, -2, 2, 3, -3, 2, 0, 0, -4, 4]
SPEEDS = [0, 0, 0, 0, 0, 1.75, -1.5, 0, 0, 0, -1.25, 1, 0, 0]

LOTKA_VOLTERRA = Conservative("Lotka-Volterra", lotka_volterra, (0, 1000), [2, 1], 1e-10)
PLEIADES = Problem("Pleiades", pleiades, (0, 3), STARS + SPEEDS, 1e-9)
LORENZ_96 = Problem("Lorenz-96", lorenz_96, (0, 2), lorenz_96_start(1000), 1e-9)
PROBLEMS = [
    LOTKA_VOLTERRA,
    Problem("Arenstorf", arenstorf, (0, 17.0652165601579625588917206249), ORBIT, 1e-7, ORBIT),
    PLEIADES,
    LORENZ_96,
    Problem("KdV", korteweg_de_vries, (0, 2), 0.5 / np.cosh(GRID / 2) ** 2, 1e-9, symbolic=False),
    Problem("Dosing", dosing, (0, 120), [0, 0], 1e-9, dosing_end(5), symbolic=False),
]


def crane(t: Any, x: Any, push: float) -> Any:
    s, c = math.sin(x[1]), math.cos(x[1])
    trolley = (push + 0.4 * s * (9.81 * c + 0.8 * x[3] ** 2)) / (2 + 0.4 * s * s)
    return np.array([x[2], x[3], trolley, -(trolley * c + 9.81 * s) / 0.8])
