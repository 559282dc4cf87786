"""The Taylor series method, which the paper calls ANM."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.integrate import OdeSolver

from .._engine.by_hand import Recurrence
from .._engine.settings import check_settings
from .series import SeriesSolver


class Taylor(SeriesSolver):
    """The truncated Taylor series, as a method for `solve_ivp`.

    This is `BorelPadeLaplace` without the resummation: the same tracing, switches and residual
    control. Its steps are cheaper, and shorter where stability holds them.

    Parameters
    ----------
    fun, t0, y0, t_bound, max_step, rtol, atol, vectorized, first_step, min_step, max_steps, refine
        As for `BorelPadeLaplace`.
    order : int, optional
        The degree of the polynomial, from 2 to 60. By default it follows from the tolerance.
    recurrence, residual_tol, stiff_method, jac, jac_sparsity, mass_matrix, var_index
        As for `BorelPadeLaplace`.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> from bplint import Taylor
    >>> sol = solve_ivp(lambda t, y: y, (0, 1), [1], method=Taylor, rtol=1e-12, atol=1e-12)
    >>> print(f"{sol.y[0, -1]:.10f}")
    2.7182818285
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        max_step: float = math.inf,
        rtol: ArrayLike = 1e-3,
        atol: ArrayLike = 1e-6,
        vectorized: bool = False,
        first_step: float | None = None,
        *,
        min_step: float = 0.0,
        max_steps: int | None = None,
        refine: int = 1,
        order: int | None = None,
        recurrence: Recurrence | None = None,
        residual_tol: float | None = None,
        stiff_method: str | type[OdeSolver] | None = "auto",
        jac: Any = None,
        jac_sparsity: Any = None,
        mass_matrix: Any = None,
        var_index: ArrayLike | None = None,
        **extraneous: Any,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized, refine, extraneous)
        self._start(check_settings(
            self.y, abs(self.t_bound - self.t), rtol=rtol, atol=atol, max_step=max_step,
            first_step=first_step, min_step=min_step, max_steps=max_steps, order=order,
            resummation=None, recurrence=recurrence,
            residual_tol=residual_tol, stiff_method=stiff_method, jac=jac,
            jac_sparsity=jac_sparsity, mass_matrix=mass_matrix, var_index=var_index,
        ))  # fmt: skip
