"""
A bouncing ball
===============

The ball keeps a share of its speed at each bounce, so the bounces pile up at a finite time. Left
alone, the solve ends there and says so.
"""

import matplotlib.pyplot as plt
import numpy as np

import bplint

GRAVITY = 9.81
KEPT = 0.8


def flight(t, y):
    _, speed, airborne = y
    return [speed, -GRAVITY * airborne, 0]


def floor(t, y):
    return y[0]


floor.direction = -1


def bounce(t, y):
    return [0, -KEPT * y[1], 1]


sol = bplint.solve(flight, (0, 5), [1, 0, 1], jumps=[(floor, bounce)])
print(f"{len(sol.t_jumps[0])} bounces, status {sol.status}")
print(f"ended at {sol.t[-1]:.8f}")
print(f"exact    {np.sqrt(2 / GRAVITY) * (1 + KEPT) / (1 - KEPT):.8f}")

# %%
# A real ball comes to rest. The third component says whether it is in the air, and the action
# clears it once the ball is slow.


def bounce_or_rest(t, y):
    return bounce(t, y) if y[1] < -0.05 else [0, 0, 0]


sol = bplint.solve(flight, (0, 5), [1, 0, 1], dense_output=True, jumps=[(floor, bounce_or_rest)])

t = np.linspace(0, 5, 2001)
fig, (above, below) = plt.subplots(2, sharex=True, layout="constrained")
above.plot(t, sol.sol(t)[0])
above.plot(sol.t_jumps[0], 0 * sol.t_jumps[0], ".", color="black")
above.set(ylabel="height (m)")
below.plot(sol.t, sol.y[1])
below.set(xlabel="time (s)", ylabel="velocity (m/s)")
plt.show()
