"""The Borel-Padé-Laplace integrator as a drop-in method for ``scipy.integrate.solve_ivp``."""

import importlib as _importlib
import typing as _typing

try:
    from ._kernel.control import stepper as _stepper  # noqa: F401
except ImportError as _error:
    if not (_error.name or "").startswith("bplint"):
        raise
    raise ImportError(
        f"bplint's compiled kernel is missing from {__path__[0]}. If that is a source tree, build "
        "it with `python -m pip install -e .` in its root, or start Python in another folder to "
        "use an installed copy."
    ) from _error

from ._driver.ensemble import solve_ensemble
from ._driver.gradients.vjp import solve_vjp
from ._driver.odeint import odeint
from ._driver.single import solve
from ._solvers.borel_pade_laplace import BorelPadeLaplace
from ._solvers.taylor import Taylor
from ._stored import register_paths as _register_paths
from ._warnings import StiffnessWarning, TracingWarning

if _typing.TYPE_CHECKING:
    from ._classical.bdf4 import BDF4
    from ._classical.etdrk4 import ETDRK4
    from ._classical.gau import GAU
    from ._classical.rkf45 import RKF45

__all__ = [
    "BDF4",
    "ETDRK4",
    "GAU",
    "RKF45",
    "BorelPadeLaplace",
    "StiffnessWarning",
    "Taylor",
    "TracingWarning",
    "odeint",
    "solve",
    "solve_ensemble",
    "solve_vjp",
]


_register_paths()


def __getattr__(name: str) -> _typing.Any:
    # The classical solvers work out their tableaux on import, which most programs can do without.
    if name in ("BDF4", "ETDRK4", "GAU", "RKF45"):
        return getattr(_importlib.import_module(f"bplint._classical.{name.lower()}"), name)
    raise AttributeError(f"module 'bplint' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
