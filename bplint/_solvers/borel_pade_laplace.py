"""The Borel-Padé-Laplace solver. Its step is in `_kernel/methods/bpl.pyx`."""

import math
from collections.abc import Callable
from typing import Any, Literal

from numpy.typing import ArrayLike
from scipy.integrate import OdeSolver

from .._engine.by_hand import Recurrence
from .._engine.settings import check_settings, usual_settings
from .series import SeriesSolver


class BorelPadeLaplace(SeriesSolver):
    """Borel-Padé-Laplace resummation of the Taylor series, as a method for `solve_ivp`.

    Each step expands the solution to order K, takes the Borel transform of that series, replaces
    it by a Padé approximant and returns through a Laplace integral [1]_. The step is accepted on
    its residual ``y' - fun(t, y)``, and the dense output is the same sum. Where the problem is
    stiff, implicit Radau steps take over for as long as they are the cheaper.

    `fun` is ordinary NumPy code. It is traced once for each of its branches, and then called once
    a step to check the trace. Steps end exactly where a branch changes. A function that cannot be
    traced is sampled instead, with a `TracingWarning`.

    Parameters
    ----------
    fun : callable
        The right-hand side ``fun(t, y)``, for `y` of shape (n,).
    t0 : float
        The initial time.
    y0 : array_like, shape (n,)
        The initial state, real or complex.
    t_bound : float
        The time at which to stop. It may be infinite, or before `t0`.
    max_step : float, optional
        The longest step. There is no limit by default.
    refine : int, optional
        How many points `solve_ivp` stores for each step, evenly spaced on the step's own curve.
        The default is 1. The steps stay the same, and it has no effect with `t_eval`.
    rtol, atol : float or array_like of shape (n,), optional
        The length of a step times its residual stays below ``atol + rtol * abs(y)`` in every
        component. The defaults are 1e-3 and 1e-6.
    vectorized : bool, optional
        Whether `fun` takes `y` of shape (n, k). It is then called with k = 1.
    first_step : float, optional
        The first step, if it is accurate enough. By default the solver chooses.
    min_step : float, optional
        Fail if accuracy needs a shorter step than this. The default is 0.
    max_steps : int, optional
        Fail after this many steps. There is no limit by default.
    order : int, optional
        K, the last coefficient of the series, from 2 to 60. By default it follows from the
        tolerance and the size: 9 or 12 at ``rtol=1e-3``, and 16 or 23 at 1e-9.
    pade : (int, int), optional
        The degrees (Ka, Kb) of numerator and denominator, with Ka + Kb = K - 1. It implies
        `order`. By default the approximant is near-diagonal, Kb = K // 2; without `order` either,
        a shared denominator has the degree that covers most time for its work, usually 2 to 6,
        until stability holds the step. A step lowers Kb where the approximant is degenerate or has
        a pole on the path of the integral.
    n_nodes : int, optional
        The number of Gauss-Laguerre points, from 1 to 200. The default is 20. The sum has order K
        with at least K / 2 of them.
    denominator : {'shared', 'per_component'}, optional
        One denominator for the whole system, which keeps linear invariants to rounding, or one
        Padé approximant for each component, as published.
    recurrence : callable, optional
        ``recurrence(t0, u)`` gets the coefficients u_0..u_k of the solution about t0, with shape
        (k + 1, n), and returns the k-th coefficient of ``fun(t, u(t))``. `fun` is then not traced.
        It does not get `solve_ivp`'s `args`.
    residual_tol : float, optional
        The ε of [1]_, in place of `rtol` and `atol`. A step starts from the estimated radius and
        is doubled or halved to keep ``norm(residual) <= ε * norm(y)`` at its end. With
        ``denominator='per_component'``, or one complex equation, this is the published method.
        That has no check for poles, so its dense output can have narrow spikes inside a step.
    stiff_method : 'auto', str, `OdeSolver` subclass or None, optional
        What takes the steps while stability would hold the series. 'auto' is the kernel's own
        Radau IIA method of order 5, 9 or 13, or None under `residual_tol`. Another implicit solver
        takes over with one `StiffnessWarning`, and None only warns.
    jac : callable, array_like or sparse matrix, optional
        The Jacobian for implicit steps when `fun` is not traced. A trace gives the exact one.
    jac_sparsity : array_like or sparse matrix, optional
        The Jacobian's pattern, for implicit steps when `fun` is not traced.
    mass_matrix : array_like, sparse matrix or callable, optional
        Solve ``M y' = fun(t, y)``. A function is called as ``M(t, y)``, and by `bplint.solve` with
        the `args` too. If M is singular, the equations may have index 3 at most, and the algebraic
        part of `y0` is a guess. See :doc:`/mass`.
    var_index : array_like of int, shape (n,), optional
        The index of each variable for the error test, if M is singular. By default it is found
        from the Jacobian.

    Attributes
    ----------
    t, t_old : float
        The end and the start of the last step.
    y : ndarray, shape (n,)
        The current state.
    status : {'running', 'finished', 'failed'}
        The state of the solver.
    nfev : int
        The number of calls of `fun` itself. Evaluations of its trace do not count.
    njev, nlu : int
        The Jacobians and factorisations of the implicit steps.

    See Also
    --------
    Taylor : The same without resummation.
    solve : The same steps without `solve_ivp`'s loop.

    References
    ----------
    .. [1] A. Deeb, A. Hamdouni and D. Razafindralandy, "Performance of Borel-Padé-Laplace
       integrator for the solution of stiff and non-stiff problems", arXiv:2007.00390.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> from bplint import BorelPadeLaplace
    >>> sol = solve_ivp(lambda t, y: -y * y, (0, 9), [1], method=BorelPadeLaplace, rtol=1e-12,
    ...                 atol=1e-12)
    >>> print(f"{sol.y[0, -1]:.10f}")
    0.1000000000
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
        pade: tuple[int, int] | None = None,
        n_nodes: int = 20,
        denominator: Literal["shared", "per_component"] = "shared",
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
        none_given = first_step is max_steps is order is pade is recurrence is residual_tol is None
        settings = None
        if (
            none_given
            and jac is jac_sparsity is mass_matrix is var_index is None
            and ((min_step, n_nodes, denominator, stiff_method) == (0.0, 20, "shared", "auto"))
        ):
            settings = usual_settings(self.y, rtol, atol, max_step)
        self._start(settings or check_settings(
            self.y, abs(self.t_bound - self.t), rtol=rtol, atol=atol, max_step=max_step,
            first_step=first_step, min_step=min_step, max_steps=max_steps, order=order,
            resummation=(pade, n_nodes, denominator), recurrence=recurrence,
            residual_tol=residual_tol, stiff_method=stiff_method, jac=jac,
            jac_sparsity=jac_sparsity, mass_matrix=mass_matrix, var_index=var_index,
        ))  # fmt: skip
