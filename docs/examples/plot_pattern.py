"""
A pattern on a grid
===================

The Gray-Scott reaction on 128 by 128 points has 32,768 states. The solver keeps its arrays
:ref:`whole <whole-arrays>`, and runs the stencil and the reaction as one loop.
"""

import matplotlib.pyplot as plt
import numpy as np

import bplint


def laplacian(u):
    return np.roll(u, 1, 0) + np.roll(u, -1, 0) + np.roll(u, 1, 1) + np.roll(u, -1, 1) - 4 * u


def gray_scott(t, y):
    food, feeder = y
    eaten = food * feeder**2
    return [
        0.16 * laplacian(food) - eaten + 0.04 * (1 - food),
        0.08 * laplacian(feeder) + eaten - 0.1 * feeder,
    ]


x = np.linspace(-1, 1, 128)
seed = np.exp(-40 * ((x[:, None] - 0.1) ** 2 + 2 * (x + 0.3 * x[:, None]) ** 2))
result = bplint.solve(gray_scott, (0, 3000), [1 - seed / 2, seed / 3], t_eval=[300, 1200, 3000])
print(result.stats.steps_by_method)

fig, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for k, panel in enumerate(panels):
    panel.imshow(result.y[1, ..., k])
    panel.set(title=f"t = {result.t[k]:.0f}", xticks=[], yticks=[])
plt.show()
