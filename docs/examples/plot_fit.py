"""
Fitting a model, with a confidence band
=======================================

A drug is infused into the blood, from where it passes into the tissue and is cleared. Nobody noted
when the infusion stopped, so that time is fitted together with the three rates. One solve gives
both the residuals and their exact Jacobian, although the model has a switch.
"""

from functools import lru_cache

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from scipy.optimize import least_squares

import bplint


def drug(t, y, clearance, uptake, release, stop):
    blood, tissue = y
    infusion = 10 if t < stop else 0
    exchange = uptake * blood - release * tissue
    return [infusion - clearance * blood - exchange, exchange]


def in_blood(t, p):
    """The amount at the times t, and its derivatives by the parameters."""
    sol = bplint.solve(drug, (0, 12), [0, 0], t_eval=t, args=p, sensitivity="args", rtol=1e-8)
    return sol.y[0], sol.dy_dargs[0]


# %%
# The measurements are simulated, with errors of a fixed size.

truth = (0.5, 0.8, 0.4, 2.3)
times = np.array([0.25, 0.5, 1, 1.5, 2, 2.75, 3, 3.5, 4, 5, 6, 8, 10, 12])
measured = in_blood(times, truth)[0] + np.random.default_rng(1).normal(0, 0.3, times.size)

# %%
# ``least_squares`` asks for the residuals and the Jacobian at the same point, so the last solve is
# kept.

model = lru_cache(1)(lambda *p: in_blood(times, p))
fit = least_squares(lambda p: model(*p)[0] - measured, [1, 1, 1, 2.5], lambda p: model(*p)[1])

freedom = times.size - fit.x.size
covariance = np.linalg.inv(fit.jac.T @ fit.jac) * 2 * fit.cost / freedom
names = "clearance", "uptake", "release", "stop"
for name, value, error, true in zip(names, fit.x, np.diag(covariance) ** 0.5, truth, strict=True):
    print(f"{name:>9} = {value:.2f} ± {error:.2f}   (true: {true})")

# %%
# The same derivatives carry the covariance of the parameters over to the curve. They also show when
# a measurement says most about each parameter.

t = np.linspace(0, 12, 481)
curve, slopes = in_blood(t, fit.x)
width = stats.t.ppf(0.975, freedom) * np.sqrt(np.sum(slopes @ covariance * slopes, axis=1))

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.fill_between(t, curve - width, curve + width, alpha=0.3, label="95% confidence band")
left.plot(t, curve, label="fit")
left.plot(times, measured, "k.", label="measured")
left.set(xlabel="hours", ylabel="mg in the blood", title="The fit")
left.legend()
right.plot(t, slopes * fit.x, label=names)
right.set(xlabel="hours", ylabel="p ∂y/∂p (mg)", title="Sensitivities")
right.legend()
plt.show()
