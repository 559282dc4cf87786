"""
A soliton of the Korteweg-de Vries equation
===========================================

A partial differential equation becomes a system of ordinary ones in Fourier space. The solver
traces the FFTs in :meth:`bplint.problems.KortewegDeVries.fun` like any other NumPy call.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

from bplint import ETDRK4, BorelPadeLaplace
from bplint.problems import KortewegDeVries

model = KortewegDeVries(size=64)
sol = solve_ivp(
    model.fun, model.t_span, model.y0, BorelPadeLaplace, rtol=1e-8, atol=1e-10, dense_output=True
)
print(f"{sol.t.size - 1} steps, overall error {model.error(sol.t, sol.y):.1e}")

x, t = np.linspace(*model.x_span, 400), np.linspace(*model.t_span, 200)
fig, (history, profile) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
image = history.pcolormesh(x, t, model.elevation(x, sol.sol(t)).T)
history.set(xlabel="position x (m)", ylabel="time t (s)")
fig.colorbar(image, label="elevation (m)")
for time in 0, 4, 10:
    profile.plot(x, model.elevation(x, sol.sol(time)), label=f"t = {time} s")
    (exact,) = profile.plot(x[::10], model.elevation(x[::10], model.exact(time)), "k.", ms=3)
exact.set_label("exact")
profile.set(xlabel="position x (m)", ylabel="elevation (m)", ylim=(-0.02, 0.68))
profile.legend(ncols=2, loc="upper center")
plt.show()

# %%
# More modes make the system stiff: the frequency of mode :math:`m` grows as :math:`m^3`. When all
# the stiffness is in a diagonal linear part, :class:`~bplint.ETDRK4` is the better choice. More
# modes cost it no more steps. :ref:`paper-kdv` compares all the methods.

for size in 64, 256, 1024:
    model = KortewegDeVries(size)
    sol = solve_ivp(
        model.fun, model.t_span, model.y0, ETDRK4, linear=model.linear, rtol=1e-6, atol=1e-8
    )
    print(f"size {size:>4}: {sol.t.size - 1} steps, overall error {model.error(sol.t, sol.y):.1e}")
