"""
An arm with dry friction
========================

A planar arm of three links falls from the horizontal, with Coulomb friction in every joint. The
mass matrix couples the joints, so whether one sticks depends on what the others do. The solver
decides them together, and a stuck joint has a speed of exactly zero.
"""

import matplotlib.pyplot as plt
import numpy as np

import bplint

MASSES = np.array([3.0, 2, 1])  # at and beyond the end of each link of unit length
FRICTION = np.array([6.0, 2.5, 0.8])
SUMS = np.tril(np.ones((3, 3)))  # from the angles of the joints to those of the links
INERTIA = np.minimum.outer(MASSES, MASSES)


def arm(t, y):
    angles, turning = SUMS @ y[:3], SUMS @ y[3:]
    between = angles[:, None] - angles
    mass = SUMS.T @ (INERTIA * np.cos(between)) @ SUMS
    torques = -(INERTIA * np.sin(between)) @ turning**2 - 9.81 * MASSES * np.sin(angles)
    friction = FRICTION * np.sign(y[3:])
    return np.concatenate([y[3:], np.linalg.solve(mass, SUMS.T @ torques - friction)])


times = np.linspace(0, 7, 1400)
result = bplint.solve(arm, (0, 7), [np.pi / 2, 0, 0, 0, 0, 0], t_eval=times, rtol=1e-8)
print(result.message, f"{result.stats.steps} steps, {result.stats.switches} switches")

figure, axes = plt.subplots(3, sharex=True, layout="constrained")
for axis, speed, name in zip(axes, result.y[3:], ["shoulder", "elbow", "wrist"], strict=True):
    axis.plot(times, speed)
    stuck = speed == 0
    axis.fill_between(times, 0, 1, stuck, transform=axis.get_xaxis_transform(), color="0.88")
    axis.set_ylabel(name)
axes[0].set_title("Speeds of the joints, shaded while they stick")
axes[-1].set_xlabel("t")
plt.show()
