"""The Borel-Padé-Laplace integrator as a drop-in method for ``scipy.integrate.solve_ivp``."""

from bplint._solvers.bdf4 import BDF4
from bplint._solvers.etdrk4 import ETDRK4
from bplint._solvers.gau import GAU
from bplint._solvers.rkf45 import RKF45

__all__ = ["BDF4", "ETDRK4", "GAU", "RKF45"]
