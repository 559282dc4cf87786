"""Random array code on the array tape: its values against NumPy's, its series against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import bplint

SHAPE = (30, 70)
REAL = [
    "a + b", "a * b", "0.3 * a - b / 7", "a / (2 + b * b)", "np.tanh(a) * c", "np.cos(a - t)",
    "np.roll(a, 3, 1)", "np.roll(a, -1, 0) * b", "a[::-1, ::-1]", "a - b.mean(0)", "c - a",
    "a * b.mean(1, keepdims=True)", "a * b[3, 5]", "np.sin(2 * t) * a + t * c", "a @ m",
    "np.hstack([a[:, 20:], b[:, :20]])", "np.pad(a[1:-1, ::2], [(1, 1), (5, 30)])", "a * c[0]",
    "(a.reshape(-1, 3) * b.reshape(-1, 3)[:, :1]).reshape(a.shape)", "(a @ b.T) @ a / 2000",
    "np.where(c > 0, a, b)", "(1 + a * a) ** -1.5", "a.T.reshape(a.shape)", "(t > 0.05) * a",
    "np.fft.ifft(np.fft.fft(a) * (0.5 - 0.5j * c)).imag", "((a + 1j * b) * np.exp(1j * t)).real",
    "(np.fft.fft2(a) / 99j - 0.01 * t * np.fft.fft2(b)).real", "np.diff(a, axis=0, append=b[:1])",
]  # fmt: skip


def model(seed):
    random = np.random.default_rng(seed)
    lines = ["def fun(t, y):", "    x0 = y.reshape(c.shape) * 1", "    x1 = np.sin(x0) * x0 * c"]
    for i in range(2, 9):
        lines.append(f"    a, b = x{i - 1}, x{random.integers(i)}")
        lines.append(f"    x{i} = {random.choice(REAL)}")
    lines.append("    return (x8 - x1).ravel()")
    names = {"np": np, "c": random.uniform(-1, 1, SHAPE), "m": random.normal(size=(70, 70)) / 9}
    exec("\n".join(lines), names)
    return names["fun"], random.uniform(-1, 1, SHAPE).ravel()


@pytest.mark.parametrize("seed", range(24))
def test_a_random_model(seed):
    fun, y0 = model(seed)
    right = y0
    for span in ((0, 0.05), (np.nextafter(0.05, 1), 0.1)):
        right = solve_ivp(fun, span, right, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    options = {"stiff_method": None} if seed % 2 else {}
    solver = bplint.BorelPadeLaplace(fun, 0, y0, 0.1, rtol=1e-9, atol=1e-9, **options)
    while solver.status == "running":
        solver.step()
    assert_allclose(solver.y, right, rtol=1e-7, atol=1e-7)
    assert solver._engine.arrays is not None
