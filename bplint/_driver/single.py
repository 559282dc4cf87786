"""`solve`."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike
from scipy.integrate import OdeSolver
from scipy.optimize import OptimizeResult

from .._solvers.borel_pade_laplace import BorelPadeLaplace
from .job import Job, check_args
from .progress import reporting
from .sensitivities.loop import loop_for
from .shapes import flatten, restore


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
    jumps: Sequence[tuple[Any, Callable[..., Any]]] | None = None,
    sensitivity: str | Sequence[str] | None = None,
    progress: bool | Callable[[float], Any] = False,
    **options: Any,
) -> OptimizeResult:
    """Solve an initial value problem, as `scipy.integrate.solve_ivp` does.

    It differs in five ways. The steps of a traced function run in compiled code, without the GIL,
    and `fun` itself is called only now and then to check them. Every root of an event is found,
    not only those with a change of sign between the ends of a step. The state may jump. It
    gives derivatives by the parameters. And it reports progress and statistics.

    Parameters
    ----------
    fun : callable
        The right-hand side ``fun(t, y, *args)``.
    t_span : (float, float)
        The interval (t0, tf).
    y0 : array_like
        The initial state, real or complex, of any shape. `fun`, the events, the actions and `sol`
        see that shape, and the results have it in place of n, the number of components.
    method : `OdeSolver` subclass or str, optional
        `BorelPadeLaplace` by default. Any other solver works, as do the names of this package's
        and of SciPy's.
    t_eval : array_like, optional
        The times at which to store the solution, in order. By default, the ends of the steps.
    dense_output : bool, optional
        Whether to return the continuous solution as `sol`.
    events : callable or sequence of callables, optional
        Functions ``event(t, y, *args)`` whose roots are wanted. Each may have the attributes
        ``terminal`` (True, or the number of roots at which to stop) and ``direction`` (positive
        for rising roots only, negative for falling ones). One that returns an array stands for so
        many events with the same attributes.
    vectorized : bool, optional
        Whether `fun` takes `y` of shape (n, k).
    args : tuple, optional
        Further arguments for `fun`, `jac`, the events and the jumps.
    jumps : sequence of (when, action), optional
        Changes of the state, such as doses, bounces and resets. `when` is a time, a sequence of
        times, or a condition ``g(t, y, *args)`` that acts at its roots and may have a
        ``direction``. If that returns an array, a root of any element acts, once for an instant.
        ``action(t, y, *args)`` gets a copy of the state and returns the new one. It
        may change what `fun` and the conditions read. A time equal to t0 acts, and one equal to tf
        does not. Jumps at one instant act in the order of the list. At that instant `t_eval` and
        `sol` give the state after them; without `t_eval`, both sides are stored.
    sensitivity : {'args', 'y0', 'all'} or list of str, optional
        Also give the derivatives of the solution by the parameters, by `y0`, or by both. The p
        parameters are the real numbers in `args`, in order, with arrays, tuples and lists
        flattened. A list chooses them by name, in its own order: parameters of `fun`, keys and
        fields within `args`, and ``"y0"``.
        Only for `BorelPadeLaplace` and `Taylor`, and up to 2**28 derivatives in all.
        The actions of `jumps` are then called again, on traced or nearby values.
    progress : bool or callable, optional
        True shows a bar, and needs tqdm. A function is called as ``progress(t)`` with the time
        reached, at least every few milliseconds or every step.
    **options
        For the solver, such as `rtol` and `atol`. With any `method`, ``refine=k`` stores k points
        for each step, from the step's own curve, unless `t_eval` is given.

    Returns
    -------
    result : OptimizeResult
        The fields of `solve_ivp`'s result (``t``, ``y``, ``sol``, ``t_events``, ``y_events``,
        ``nfev``, ``njev``, ``nlu``, ``status``, ``message`` and ``success``), and ``stats`` with:

        steps, rejections : int
            The accepted steps, and the trial ends that the residual refused.
        steps_by_method : dict
            Those steps by who took them. The series is under ``"BorelPadeLaplace"`` or
            ``"Taylor"``, and any other method that took one is under its name, such as ``"Radau"``.
        order : int
            The order of the series.
        series : {'traced', 'recurrence', 'sampled'}
            Where the series came from at the end.
        sampled_steps : int
            The steps that took their rates from plain calls of `fun`, and not from a tape.
        switches : int
            The steps that ended at a switch.
        implicit_steps, stiff_time : int, float
            The steps that `stiff_method` took, and the length of time, in the units of t, that
            they covered. ``njev`` and ``nlu`` count its Jacobians and factorisations.

        For other methods than `BorelPadeLaplace` and `Taylor`, all but ``steps`` and
        ``steps_by_method`` are None.

        With `events` there is also ``i_events``: for each root in ``t_events``, the index of its
        element in the flattened result of the event.

        With `jumps` there is also ``t_jumps``: for each entry, an array of the times at which it
        acted. Jumps that pile up at a finite time end the solve there, with status -1.

        With `sensitivity` there are also ``dy_dargs``, of shape (n, len(t), p), and ``dy_dy0``, of
        shape (n, len(t), n). The one that was not asked for is None.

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

    A dose of 100 every twelve hours, with a half-life as long:

    >>> sol = bplint.solve(lambda t, y: -0.05776 * y, (0, 36), [0], t_eval=[0, 12, 24],
    ...                    jumps=[([0, 12, 24], lambda t, y: y + 100)])
    >>> sol.y.round()
    array([[100., 150., 175.]])
    """
    job = Job(
        fun, t_span, method, t_eval, dense_output, events, vectorized, jumps, options, sensitivity
    )
    loop = loop_for(job)
    y, shape = flatten(job, y0)
    if progress is False:
        return restore(loop(job, y, check_args(args)).go(), shape)
    with reporting(progress, job.t0, job.t_bound, "t =") as report:
        return restore(loop(job, y, check_args(args)).go(report), shape)
