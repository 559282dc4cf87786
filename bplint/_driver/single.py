"""`solve`."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike
from scipy.integrate import OdeSolver
from scipy.optimize import OptimizeResult

from .._solvers.borel_pade_laplace import BorelPadeLaplace
from .job import Job, check_args
from .progress import reporting


def solve(
    fun: Callable[..., Any],
    t_span: Sequence[float],
    y0: ArrayLike,
    method: str | type[OdeSolver] = BorelPadeLaplace,
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
    vectorized: bool = False,
    args: Sequence[Any] | None = None,
    *,
    progress: bool | Callable[[float], Any] = False,
    **options: Any,
) -> OptimizeResult:
    """Solve an initial value problem, as `scipy.integrate.solve_ivp` does.

    It differs in three ways. The steps of a traced function run in compiled code, without the GIL,
    and `fun` itself is called only every few milliseconds to check them. Every root of an event is
    found, not only those with a change of sign between the ends of a step. And it reports progress
    and statistics.

    Parameters
    ----------
    fun : callable
        The right-hand side ``fun(t, y, *args)``.
    t_span : (float, float)
        The interval (t0, tf).
    y0 : array_like, shape (n,)
        The initial state, real or complex.
    method : `OdeSolver` subclass or str, optional
        `BorelPadeLaplace` by default. Any other solver works, as do the names of SciPy's.
    t_eval : array_like, optional
        The times at which to store the solution, in order. By default, the ends of the steps.
    dense_output : bool, optional
        Whether to return the continuous solution as `sol`.
    events : callable or sequence of callables, optional
        Functions ``event(t, y, *args)`` whose roots are wanted. Each may have the attributes
        ``terminal`` (True, or the number of roots at which to stop) and ``direction`` (positive
        for rising roots only, negative for falling ones).
    vectorized : bool, optional
        Whether `fun` takes `y` of shape (n, k).
    args : tuple, optional
        Further arguments for `fun`, `jac` and the events.
    progress : bool or callable, optional
        True shows a bar, and needs tqdm. A function is called as ``progress(t)`` with the time
        reached, at least every few milliseconds or every step.
    **options
        For the solver, such as `rtol` and `atol`.

    Returns
    -------
    result : OptimizeResult
        The fields of `solve_ivp`'s result (``t``, ``y``, ``sol``, ``t_events``, ``y_events``,
        ``nfev``, ``njev``, ``nlu``, ``status``, ``message`` and ``success``), and ``stats`` with:

        steps, rejections : int
            The accepted steps, and the trial ends that the residual refused.
        order : int
            The order of the series.
        series : {'traced', 'recurrence', 'sampled'}
            Where the series came from at the end.
        switches : int
            The steps that ended at a switch.
        stiff_time : float
            The length of time, in the units of t, that `stiff_method` covered.

        For other methods than `BorelPadeLaplace` and `Taylor`, all but ``steps`` are None.

    Warns
    -----
    TracingWarning
        If `fun` or an event cannot be traced, and is sampled instead.

    See Also
    --------
    solve_ensemble : Many initial states or parameters at once.

    Examples
    --------
    A dip that is far narrower than a step has both its roots found:

    >>> import bplint
    >>> sol = bplint.solve(lambda t, y: [1], (0, 10), [0], events=lambda t, y: (y[0] - 7)**2 - 1e-8)
    >>> sol.t_events[0].round(9)
    array([6.9999, 7.0001])
    """
    job = Job(fun, t_span, method, t_eval, dense_output, events, vectorized, options)
    if progress is False:
        return job.run(y0, check_args(args), None)[0]
    with reporting(progress, job.t0, job.t_bound, "t =") as report:
        return job.run(y0, check_args(args), report)[0]
