"""
A spiking neuron
================

In Izhikevich's model the voltage runs away towards infinity. At 30 mV it is reset, and a recovery
current is raised. The two numbers of the reset decide the pattern of firing.
"""

import matplotlib.pyplot as plt

import bplint

PATTERNS = {"regular": (-65, 8), "a burst at first": (-55, 4), "chattering": (-50, 2)}


def neuron(t, y, *reset):
    voltage, recovery = y
    current = 10 if t > 20 else 0
    return [
        0.04 * voltage**2 + 5 * voltage + 140 - recovery + current,
        0.02 * (0.2 * voltage - recovery),
    ]


def peak(t, y, *reset):
    return y[0] - 30


def fire(t, y, voltage, rise):
    return [voltage, y[1] + rise]


# Without `t_eval`, both sides of each jump are stored, so every spike is drawn at its full height.
fig, axes = plt.subplots(len(PATTERNS), sharex=True, layout="constrained")
for ax, (name, reset) in zip(axes, PATTERNS.items(), strict=True):
    sol = bplint.solve(
        neuron, (0, 250), [-70, -14], args=reset, jumps=[(peak, fire)], max_step=0.5, rtol=1e-8
    )
    ax.plot(sol.t, sol.y[0])
    ax.set(title=f"{name}: {len(sol.t_jumps[0])} spikes", ylabel="mV")
axes[-1].set(xlabel="time (ms)")
plt.show()
