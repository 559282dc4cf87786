r"""
A path past the poles of the Borel plane
========================================

When the terms of a divergent series all have one sign, its Borel transform is singular on the path
of the Laplace integral. An example is

.. math::

   F(t) = \frac{1}{\sqrt\pi} \int_0^\infty \frac{e^{-x} \, dx}{\sqrt x \, (1 - t x)}
        \sim \sum_k \frac{\Gamma(k + 1/2)}{\sqrt\pi} \, t^k.

The path must pass above or below the singularity. The two sums differ by a term that no power of
:math:`t` can show, and which is a rate of decay in many physical problems.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import dawsn, factorial, gamma

from bplint.summation import borel_sum, gevrey_order, robust_pade

k = np.arange(17)
coefficients = gamma(k + 0.5) / np.sqrt(np.pi)
print(f"Gevrey order: {gevrey_order(coefficients):.2f}")

# %%
# The transform has a branch cut from 1 to infinity, for which the approximant puts a row of poles.
# Every ray above them gives the same sum. ``direction="auto"`` gives the mean of both sides.

poles = robust_pade(coefficients[1:] / factorial(k[:-1]), 7, 8)[1].roots()
fig, (plane, sums) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for angle, style in (0.5, "-"), (-0.5, "--"):
    path = np.array([0, 7]) * np.exp(1j * angle)
    plane.plot(path.real, path.imag, style, color="C0", label=f"direction = {angle}")
plane.plot([0, 7], [0, 0], ":", color="gray", label="the real path")
plane.plot(poles.real, poles.imag, "x", color="C3", label="poles")
plane.set(xlabel="Re z", ylabel="Im z", xlim=(-0.3, 6), ylim=(-3.2, 3.2), title="Borel plane")
plane.legend(loc="lower left", fontsize="small")

t = np.linspace(0.02, 1.5, 60)
mean, half_jump = 2 * dawsn(t**-0.5) / np.sqrt(t), np.sqrt(np.pi / t) * np.exp(-1 / t)
sums.plot(t, np.c_[mean, half_jump], color="lightgray", linewidth=6, label=["exact", None])
sums.plot(t, borel_sum(coefficients, t, direction="auto"), "k", label='direction = "auto"')
sums.plot(t, borel_sum(coefficients, t, direction=0.5).imag, label="Im, direction = 0.5")
sums.set(xlabel="t", ylabel="F(t)", title="Sums of 17 terms")
sums.legend(loc="lower right")
plt.show()
