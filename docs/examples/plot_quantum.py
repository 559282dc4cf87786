r"""
A qubit swept through resonance
===============================

Schrödinger's equation :math:`i \psi' = H(t) \psi` has a complex state. Here two levels, coupled
with strength :math:`g`, cross at the rate :math:`v`:

.. math:: H(t) = \begin{pmatrix} vt/2 & g \\ g & -vt/2 \end{pmatrix}.

By the Landau-Zener formula, the system stays in its first level with probability
:math:`e^{-2 \pi g^2 / v}` after an endless sweep.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace

SIGMA_X = np.array([[0, 1], [1, 0]])
SIGMA_Z = np.array([[1, 0], [0, -1]])
RATE = 1.0


def schrodinger(t, psi, coupling):
    return -1j * (RATE * t / 2 * SIGMA_Z + coupling * SIGMA_X) @ psi


# %%
# A complex ``y0`` selects complex arithmetic, as with scipy's solvers.

t = np.linspace(-40, 40, 4001)
fig, ax = plt.subplots(layout="constrained")
for coupling in 0.2, 0.35, 0.6:
    sol = solve_ivp(
        schrodinger,
        (t[0], t[-1]),
        [1 + 0j, 0],
        BorelPadeLaplace,
        t_eval=t,
        args=(coupling,),
        rtol=1e-12,
        atol=1e-12,
    )
    probabilities = abs(sol.y) ** 2
    ax.plot(t, probabilities[0], linewidth=1, label=f"g = {coupling}")
    limit = ax.axhline(np.exp(-2 * np.pi * coupling**2 / RATE), color="black", ls=":", lw=1)
    drift = abs(probabilities.sum(axis=0) - 1).max()
    print(f"g = {coupling:<5} largest drift of the norm: {drift:.1e}")
limit.set_label("Landau-Zener limit")
ax.set(xlabel="time t", ylabel="probability of the first level", ylim=(0, 1.02))
ax.legend(loc="lower left", bbox_to_anchor=(0, 0.15))
plt.show()
