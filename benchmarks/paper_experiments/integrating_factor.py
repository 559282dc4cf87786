"""Whether an integrating factor around the paper's series frees its KdV step from the size D."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bplint import BorelPadeLaplace
from bplint.problems import KortewegDeVries

Array = NDArray[Any]
ORDER = 10


def mean_step(size: int, tolerance: float, most_steps: int) -> float:
    """Of the published method on v = exp(-L s) u, where s is the time since the step began."""
    model = KortewegDeVries(size)
    linear, end = model.linear, model.t_span[1]
    forwards = np.array([linear**j / math.factorial(j) for j in range(ORDER + 1)])
    backwards = forwards * (-1) ** np.arange(ORDER + 1)[:, None]
    points = 2 * size  # enough to keep products from folding back
    advection = -0.75j * math.sqrt(5) * np.arange(linear.size) / 12 * points

    def fun(s: float, v: Array) -> Array:
        square = np.fft.irfft(np.exp(linear * s) * v, points) ** 2
        return np.exp(-linear * s) * advection * np.fft.rfft(square)[: linear.size]

    def recurrence(s: float, v: Array) -> Array:
        fields = np.fft.irfft(cauchy(forwards, v), points)
        squares = np.fft.rfft(cauchy(fields, fields))[:, : linear.size]
        return cauchy(backwards, advection * squares)[-1]

    t, u, steps = 0.0, model.y0, 0
    np.testing.assert_allclose(linear * u + fun(0, u), model.fun(0, u), atol=1e-12)
    while steps < most_steps and t < end * (1 - 1e-9):
        solver = BorelPadeLaplace(fun, 0, u, end - t, order=ORDER, denominator="per_component",
                                  residual_tol=tolerance, recurrence=recurrence)  # fmt: skip
        solver.step()
        t, u, steps = t + solver.t, np.exp(linear * solver.t) * solver.y, steps + 1
    return t / steps


def cauchy(a: Array, b: Array) -> Array:
    """The product of two series, with as many terms as b."""
    return np.array([(a[: k + 1] * b[k::-1]).sum(axis=0) for k in range(len(b))])
