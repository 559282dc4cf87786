r"""
Summing a divergent series
==========================

Perturbation theory often gives a series that diverges for every value of the coupling. The simplest
case is the partition function of a quartic oscillator in zero dimensions,

.. math::

   Z(g) = \frac{1}{\sqrt{2\pi}} \int_{-\infty}^{\infty} e^{-x^2/2 - g x^4} \, dx
        \sim \sum_k \frac{(4k - 1)!!}{k!} \, (-g)^k.

:func:`~bplint.summation.borel_sum` recovers :math:`Z` from the coefficients alone.
"""

from math import factorial, prod

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import kve

from bplint.summation import borel_sum

coefficients = [(-1) ** k * prod(range(1, 4 * k, 2)) / factorial(k) for k in range(21)]
print(", ".join(f"{term:.4g}" for term in coefficients[:8]), "...")


def exact(g):
    return kve(0.25, 1 / (32 * g)) / np.sqrt(16 * np.pi * g)


# %%
# More terms make a partial sum fail sooner, and make the Borel sum better.

g = np.linspace(0.001, 0.25, 300)
fig, (sums, errors) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
sums.plot(g, exact(g), color="lightgray", linewidth=6, label="exact")
for order in 2, 5, 20:
    sums.plot(g, polyval(g, coefficients[: order + 1]), "--", label=f"partial sum, K = {order}")
sums.plot(g, borel_sum(coefficients, g), color="black", label="Borel sum, K = 20")
sums.set(xlabel="coupling g", ylabel="Z(g)", ylim=(0.7, 1.1))
sums.legend(loc="upper right")

orders = range(2, 21)
partial = [polyval(0.05, coefficients[: order + 1]) for order in orders]
summed = [borel_sum(coefficients[: order + 1], 0.05) for order in orders]
errors.semilogy(orders, abs(partial - exact(0.05)), "o--", label="partial sum")
errors.semilogy(orders, abs(summed - exact(0.05)), "o-", color="black", label="Borel sum")
errors.set(xlabel="last power K", ylabel="error at g = 0.05", xticks=range(2, 21, 3))
errors.legend()
plt.show()
