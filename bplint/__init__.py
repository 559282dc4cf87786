"""The Borel-Padé-Laplace integrator as a drop-in method for ``scipy.integrate.solve_ivp``."""
