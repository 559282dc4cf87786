"""The peers that need a model as expressions, if they are installed: heyoka and CasADi's CVODES."""

from typing import Any

import numpy as np

try:
    import casadi
except ImportError:
    casadi = None

try:
    import heyoka
except ImportError:
    heyoka = None
else:
    heyoka.llvm_state.set_diskcache_enabled(False)
    heyoka.llvm_state.set_memcache_limit(0)


def heyoka_integrator(problem: Any, tolerance: float, compact: bool, kind: Any = float) -> Any:
    y = np.array(heyoka.make_vars(*(f"y{i}" for i in range(len(problem.y0)))))
    return heyoka.taylor_adaptive(
        list(zip(y, problem.fun(heyoka.time, y), strict=True)),
        np.array(problem.y0, dtype=kind), tol=kind(tolerance), compact_mode=compact, fp_type=kind,
    )  # fmt: skip


def cvodes_integrator(fun: Any, end: float, size: int, rtol: float, atol: float) -> Any:
    t, y = casadi.SX.sym("t"), casadi.SX.sym("y", size)
    model = {"t": t, "x": y, "ode": casadi.vertcat(*fun(t, casadi.vertsplit(y)))}
    options = {"reltol": rtol, "abstol": atol, "max_num_steps": 10**6}
    return casadi.integrator("run", "cvodes", model, 0, end, options)
