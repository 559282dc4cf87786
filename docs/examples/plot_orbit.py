"""
A periodic orbit around the Earth and the Moon
==============================================

Arenstorf's orbit of a light satellite closes exactly after one period. It passes so near the Moon
that small errors grow quickly, which makes the gap at the end a sharp test of a solver.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace

MOON = 0.012277471  # its share of the total mass
EARTH = 1 - MOON
PERIOD = 17.0652165601579625588917206249
START = [0.994, 0, 0, -2.00158510637908252240537862224]


def satellite(t, state):
    x, y, vx, vy = state
    earth = EARTH / np.hypot(x + MOON, y) ** 3
    moon = MOON / np.hypot(x - EARTH, y) ** 3
    ax = x + 2 * vy - earth * (x + MOON) - moon * (x - EARTH)
    ay = y - 2 * vx - (earth + moon) * y
    return [vx, vy, ax, ay]


# %%
# Only ``method`` differs from a call with one of scipy's solvers. The dense output is the sum that
# each step computed, so the curve is as accurate between the dots as at them.

sol = solve_ivp(
    satellite, (0, PERIOD), START, BorelPadeLaplace, rtol=1e-10, atol=1e-10, dense_output=True
)

fig, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
ax.plot(*sol.sol(np.linspace(0, PERIOD, 2000))[:2], label="dense output")
ax.plot(*sol.y[:2], ".", color="black", label="step ends")
ax.plot(-MOON, 0, "o", color="tab:green", markersize=10, label="Earth")
ax.plot(EARTH, 0, "o", color="gray", markersize=7, label="Moon")
ax.set(xlabel="x, in the rotating frame", ylabel="y", xlim=(-1.5, 1.6), aspect="equal")
ax.legend(loc="upper right")
plt.show()

# %%
# The order rises as the tolerance falls, so more digits cost few more steps.

print("tolerance  method            steps  gap in position")
for tolerance in 1e-7, 1e-10, 1e-13:
    for name, method in ("BorelPadeLaplace", BorelPadeLaplace), ("DOP853", "DOP853"):
        sol = solve_ivp(satellite, (0, PERIOD), START, method, rtol=tolerance, atol=tolerance)
        gap = np.linalg.norm(sol.y[:2, -1] - START[:2])
        print(f"{tolerance:<11.0e}{name:<18}{sol.t.size - 1:>5}  {gap:.1e}")
