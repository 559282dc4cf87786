"""
A network inside a stiff model
==============================

A substrate binds to a carrier within a millisecond, and over several seconds an enzyme consumes
what is free. The law of that enzyme is unknown, so a small neural network stands in for it.
:func:`bplint.solve_vjp` gives the gradient by all its 49 weights in one sweep.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import bplint


def reactor(t, y, law, weights):
    free, bound, _ = y
    binding = 1000 * (free * (1 - bound) - 0.5 * bound)
    consumption = law(free, weights)
    return [-binding - consumption, binding, consumption]


def inhibited(x, _):
    return 2 * x / (0.4 + x + x * x)


def network(x, weights):
    inner, bias, outer = weights[:-1].reshape(3, 16)
    return x * np.exp(outer @ np.tanh(inner * x + bias) + weights[-1])


# %%
# Only the product is measured, with errors of a fixed size.

random = np.random.default_rng(0)
times = np.linspace(0.2, 7, 35)
call = {"t_span": (0, 7), "y0": [4, 0, 0], "t_eval": times, "rtol": 1e-6, "atol": 1e-8}
measured = bplint.solve(reactor, args=(inhibited, None), **call).y[2]
measured += random.normal(0, 0.01, times.size)

# %%
# The pullback turns the derivative of the loss by the solution into that by the weights. A small
# penalty on them keeps the network smooth.


def loss(weights):
    sol, pullback = bplint.solve_vjp(
        reactor, args=(network, weights), sensitivity=["weights"], **call
    )
    misfit = np.zeros_like(sol.y)
    misfit[2] = sol.y[2] - measured
    _, gradient = pullback(2 * misfit)
    return np.sum(misfit**2) + 1e-4 * weights @ weights, gradient + 2e-4 * weights


start = random.normal(0, 0.2, 49)
fit = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200})
sol = bplint.solve(reactor, args=(network, fit.x), **call)
print(f"The loss fell from {loss(start)[0]:.3g} to {fit.fun:.2g}.")
print(f"{sol.stats.implicit_steps} of {sol.stats.steps} steps are implicit.")

# %%
# The network has found that too much substrate slows the enzyme down.

x = np.linspace(0, 3.1, 100)
fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.plot(times, sol.y.T, label=["free", "bound", "product"])
left.plot(times, measured, "k.", label="measured")
left.set(xlabel="seconds", ylabel="concentration", title="The trained model")
left.legend()
right.plot(x, inhibited(x, None), "k--", label="true")
right.plot(x, [network(each, start) for each in x], ":", label="before training")
right.plot(x, [network(each, fit.x) for each in x], label="after training")
right.set(xlabel="free substrate", ylabel="rate", title="The law of the enzyme", ylim=(0, 1.5))
right.legend()
plt.show()
