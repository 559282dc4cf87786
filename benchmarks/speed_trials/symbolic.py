"""heyoka, if it is installed, as a peer and for references in extended precision."""

from typing import Any

import numpy as np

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
