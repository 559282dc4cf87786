"""
An epidemic with a lockdown
===========================

A model with an ``if`` in it needs no special care. The solver finds the time at which the branch
changes, ends a step exactly there, and goes on with the other branch.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace

RECOVERY = 0.1  # a day
LOCKDOWN = (30, 75)


def sir(t, y):
    susceptible, infected, _ = y
    contacts = 0.08 if LOCKDOWN[0] <= t < LOCKDOWN[1] else 0.3
    infections, recoveries = contacts * susceptible * infected, RECOVERY * infected
    return [-infections, infections - recoveries, recoveries]


sol = solve_ivp(sir, (0, 200), [0.9995, 0.0005, 0], BorelPadeLaplace, dense_output=True)

days = np.linspace(0, 200, 801)
fig, ax = plt.subplots(layout="constrained")
ax.plot(days, sol.sol(days).T, label=["susceptible", "infected", "recovered"])
ax.plot(sol.t, sol.y[1], ".", color="black", label="step ends")
ax.axvspan(*LOCKDOWN, color="gray", alpha=0.2, label="lockdown")
ax.set(xlabel="day", ylabel="share of the population")
ax.legend(loc="center right")
plt.show()

# %%
# Both dates are among the step ends, and the three shares add up to 1 to rounding, even at the
# default tolerance.

for date in LOCKDOWN:
    print(f"step end nearest to day {date}: {sol.t[np.argmin(abs(sol.t - date))]:.12f}")
print(f"largest drift of the total: {abs(sol.y.sum(axis=0) - 1).max():.1e}")

# %%
# A solver that cannot see the ``if`` has to find it by rejecting steps, and may step over a short
# lockdown altogether. Here is the error in the infected share, against a reference that is solved
# in three pieces.

y, reference = [0.9995, 0.0005, 0], []
for span in (0, LOCKDOWN[0]), LOCKDOWN, (LOCKDOWN[1], 200):
    piece = solve_ivp(
        lambda t, y, day=span[0]: sir(day, y), span, y, rtol=1e-12, atol=1e-14, dense_output=True
    )
    y = piece.y[:, -1]
    reference.extend(piece.sol(days[(span[0] <= days) & (days < span[1])])[1])

for name, method in ("BorelPadeLaplace", BorelPadeLaplace), ("RK45", "RK45"):
    sol = solve_ivp(sir, (0, 200), [0.9995, 0.0005, 0], method, t_eval=days[:-1])
    print(f"{name:<17}{abs(sol.y[1] - reference).max():.1e}")
