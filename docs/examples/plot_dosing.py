"""
A dosing regimen
================

A tablet every eight hours, after a double first dose. The drug passes from the gut into the blood,
and an enzyme that saturates clears it. Each tablet is a jump of the amount in the gut.
"""

import matplotlib.pyplot as plt
import numpy as np

import bplint

TABLET = 250  # mg
VOLUME = 30  # litres
HOURS = np.linspace(0, 120, 961)


def body(t, y, clearing):
    gut, level = y
    absorbed = 0.9 * gut
    return [-absorbed, absorbed / VOLUME - clearing * level / (8 + level)]


def swallow(t, y, clearing):
    return [y[0] + TABLET, y[1]]


def regimen(times):
    return [(0, swallow), (times, swallow)]


every_dose = np.arange(0, 96, 8)
fig, ax = plt.subplots(layout="constrained")
for label, times in ("as prescribed", every_dose), ("two missed", np.delete(every_dose, [5, 6])):
    sol = bplint.solve(body, (0, 120), [0, 0], t_eval=HOURS, args=(1.8,), jumps=regimen(times))
    ax.plot(sol.t, sol.y[1], label=label)
ax.plot(sol.t_jumps[1], 0 * sol.t_jumps[1], "^", color="C1")
ax.set(xlabel="hour", ylabel="level in the blood (mg/l)")
ax.legend()
plt.show()

# %%
# Patients clear the drug at different rates. An ensemble gives all of them the same regimen.

rates = np.random.default_rng(1).lognormal(np.log(1.8), 0.2, 200)
patients = bplint.solve_ensemble(
    body, (0, 120), [0, 0], [(rate,) for rate in rates], HOURS, jumps=regimen(every_dose)
)
low, median, high = np.percentile(patients.y[:, 1], [5, 50, 95], axis=0)

fig, ax = plt.subplots(layout="constrained")
ax.fill_between(HOURS, low, high, alpha=0.3, label="nine patients in ten")
ax.plot(HOURS, median, label="median")
ax.set(xlabel="hour", ylabel="level in the blood (mg/l)")
ax.legend()
plt.show()
