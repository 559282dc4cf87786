"""
A bridge rectifier
==================

Kirchhoff's law at each node is one equation. Only the smoothing capacitor has a derivative, so the
mass matrix is singular, and the voltages of the floating source follow from algebraic equations.
They need no consistent start.
"""

import matplotlib.pyplot as plt
import numpy as np

import bplint

CAPACITY, LOAD, SOURCE, LEAK = 470e-6, 100.0, 1.0, 1e6


def mains(t):
    return 12 * np.sin(100 * np.pi * t)


def diode(voltage):
    return 1e-12 * np.expm1(voltage / 0.03) + voltage / LEAK


def currents(t, y):
    """Into the output, and into the two ends of the source."""
    out, a, b = y
    supplied = (mains(t) - (a - b)) / SOURCE
    return [
        diode(a - out) + diode(b - out) - out / LOAD,
        supplied + diode(-a) - diode(a - out),
        -supplied + diode(-b) - diode(b - out),
    ]


t = np.linspace(0, 0.06, 1201)
sol = bplint.solve(
    currents, (0, 0.06), [0, 0, 0], t_eval=t, mass_matrix=np.diag([CAPACITY, 0, 0]), rtol=1e-6
)
print(f"{sol.message} The ripple is {np.ptp(sol.y[0, t > 0.04]):.2f} V.")

fig, axes = plt.subplots(layout="constrained")
axes.plot(1000 * t, mains(t), color="0.7", label="source")
axes.plot(1000 * t, sol.y[0], label="output")
axes.set(xlabel="time (ms)", ylabel="voltage (V)")
axes.legend()
plt.show()
