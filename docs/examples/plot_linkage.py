"""
A four-bar linkage
==================

Two joints with mass are held by three rods, and a motor turns the first rod. Each rod is a
constraint on positions, so its force has index 3. The equations are solved as they are written, and
the lengths do not drift.
"""

import matplotlib.pyplot as plt
import numpy as np

import bplint

PIVOT = np.array([4.0, 0])
LENGTHS = np.array([1, 4, np.sqrt(17) - 1])
MASSES = 1.0, 2.0
WEIGHT = np.array([0, -9.81])
TORQUE, DRAG = 40.0, 6.0


def linkage(t, y):
    (a, b), speeds, tensions = y[:4].reshape(2, 2), y[4:8], y[8:]
    rods = np.array([a, b - a, b - PIVOT])
    pulls = tensions[:, None] * rods
    motor = TORQUE * np.array([-a[1], a[0]]) - DRAG * speeds[:2]
    on_a = MASSES[0] * WEIGHT + motor - pulls[0] + pulls[1]
    on_b = MASSES[1] * WEIGHT - pulls[1] - pulls[2]
    return np.concatenate([speeds, on_a, on_b, (rods**2).sum(axis=1) - LENGTHS**2])


# The second joint starts where the circles about the first joint and the pivot meet.
along = (LENGTHS[1] ** 2 - LENGTHS[2] ** 2 + 9) / 6
start = [1, 0, 1 + along, np.sqrt(LENGTHS[1] ** 2 - along**2), *[0] * 7]
mass = np.diag([1] * 4 + [MASSES[0]] * 2 + [MASSES[1]] * 2 + [0] * 3)
t = np.linspace(0, 4, 801)
sol = bplint.solve(linkage, (0, 4), start, t_eval=t, mass_matrix=mass, rtol=1e-8, atol=1e-8)
print(f"{sol.message} The crank's length is off by {abs(np.hypot(*sol.y[:2]) - 1).max():.0e}.")

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.plot(*(sol.y[:2] + sol.y[2:4]) / 2, label="middle of the coupler")
left.plot([0, *sol.y[[0, 2], -1], PIVOT[0]], [0, *sol.y[[1, 3], -1], 0], "o-", color="black")
left.set(aspect="equal", xlabel="x (m)", ylabel="height (m)")
left.legend()
right.plot(t, sol.y[8:].T * LENGTHS, label=["crank", "coupler", "rocker"])
right.set(xlabel="time (s)", ylabel="tension (N)")
right.legend()
plt.show()
