"""
A posterior by NUTS
===================

A tablet is absorbed after a lag, and the body clears the drug by an enzyme that saturates. NumPyro
samples the four parameters with the No-U-Turn sampler. The model stays NumPy code, and
:func:`bplint.jax.solve` supplies its gradient, also by the time of the jump.
"""

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro
from numpyro.distributions import LogNormal, Uniform
from numpyro.infer import MCMC, NUTS, init_to_median

import bplint
import bplint.jax

jax.config.update("jax_enable_x64", True)


def drug(t, y, p):
    gut, blood = y
    uptake = p["absorption"] * gut
    return [-uptake, uptake - p["capacity"] * blood / (p["saturation"] + blood)]


tablet = (lambda t, y, p: t - p["lag"], lambda t, y, p: [y[0] + 10, y[1]])
options = {"jumps": [tablet], "rtol": 1e-6, "atol": 1e-9}

# %%
# The measurements are simulated, with errors of 5%.

truth = {"absorption": 1.2, "capacity": 1.5, "saturation": 3.0, "lag": 0.4}
times = np.array([0.75, 1, 1.25, 1.5, 2, 3, 4, 6, 8, 10, 12, 14])
exact = bplint.solve(drug, (0, 14), [0, 0], t_eval=times, args=(truth,), **options).y[1]
measured = exact * np.random.default_rng(0).lognormal(0, 0.05, times.size)

# %%
# A solve that fails gives NaN, and the sampler rejects that proposal.


def model():
    p = {name: numpyro.sample(name, LogNormal(0.5, 1)) for name in truth if name != "lag"}
    p["lag"] = numpyro.sample("lag", Uniform(0, 0.7))
    blood = bplint.jax.solve(drug, (0, 14), [0, 0], times, (p,), **options)[1]
    numpyro.sample("measured", LogNormal(jax.numpy.log(blood), 0.05), obs=measured)


sampler = NUTS(model, dense_mass=True, max_tree_depth=4, init_strategy=init_to_median)
chain = MCMC(sampler, num_warmup=100, num_samples=150, progress_bar=False)
chain.run(jax.random.key(0))
samples = {name: np.asarray(values) for name, values in chain.get_samples().items()}
for name, true in truth.items():
    print(f"{name:>10} = {samples[name].mean():.2f} ± {samples[name].std():.2f}   (true: {true})")

# %%
# An ensemble gives the curve of each sample.

t = np.linspace(0, 14, 281)
members = [(dict(zip(samples, row, strict=True)),) for row in zip(*samples.values(), strict=True)]
curves = bplint.solve_ensemble(drug, (0, 14), [0, 0], members, t, **options).y[:, 1]

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.fill_between(t, *np.percentile(curves, [2.5, 97.5], axis=0), alpha=0.5, label="95% band")
left.plot(times, measured, "k.", label="measured")
left.set(xlabel="hours", ylabel="mg in the blood", title="The posterior curve")
left.legend()
right.plot(samples["saturation"], samples["capacity"], ".", alpha=0.5, label="samples")
right.plot(truth["saturation"], truth["capacity"], "k+", markersize=12, label="true")
right.set(xlabel="saturation (mg)", ylabel="capacity (mg/h)", title="Two that the data link")
right.legend()
plt.show()
