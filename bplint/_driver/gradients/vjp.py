"""`solve_vjp`."""

import reprlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import OdeSolver
from scipy.optimize import OptimizeResult

from ..._kernel.adjoint.sweep import SweepFailed
from ..._kernel.tape.tangent import NotDifferentiable
from ..._options import check_state
from ..._solvers.borel_pade_laplace import BorelPadeLaplace
from ..._warnings import warn
from ..job import Job, Result, check_args
from ..progress import Report, reporting
from ..sensitivities.loop import loop_for
from ..shapes import flatten, restore
from .primal import Irreversible, PrimalSolve
from .reverse import Reverse

Array = NDArray[Any]
Gradients = tuple[Array | None, Array | None]
Pull = Callable[[Array], Gradients]

FEW_DIRECTIONS = 10  # up to which forward mode costs about as much as one sweep, and serves any w
REPEATED = 1e3  # tolerances, within which a second solve counts as that of the same problem


def solve_vjp(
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
    sensitivity: Any = "all",
    progress: bool | Callable[[float], Any] = False,
    **options: Any,
) -> tuple[OptimizeResult, Callable[[ArrayLike], Gradients]]:
    """Solve as `solve` does, and return a function for the gradient of any loss.

    The gradient comes from a sweep of the adjoint equations along the stored steps, so its cost
    does not grow with the number of parameters. Forward sensitivities serve instead for ten
    directions or fewer, and wherever the sweep would not be exact: see :doc:`/sensitivities`.

    Parameters
    ----------
    fun, t_span, y0, method, t_eval, dense_output, events, vectorized, args
        As for `solve`. The method must be `BorelPadeLaplace` or `Taylor`.
    jumps, progress, **options
        As for `solve`.
    sensitivity : {'all', 'args', 'y0'} or list of str, optional
        What the gradient is by, as for `solve`.

    Returns
    -------
    result : OptimizeResult
        As from `solve` without `sensitivity`.
    pullback : callable
        ``dy0, dargs = pullback(w)`` gives the sums over components and times of `w` times
        ``dy_dy0`` and ``dy_dargs``, with shapes (n,) and (p,), or None for one that was not asked
        for. ``dy0`` is by the flattened `y0`. `w` has the shape of ``result.y``. If it is the
        derivative of a loss by ``result.y``, these are the gradient of that loss. It may be called
        again, and later changes to `args` do not affect it. It raises `RuntimeError` if the solve
        failed.

    See Also
    --------
    bplint.jax.solve, bplint.torch.solve : The same within those frameworks.

    Examples
    --------
    The gradient of a sum of squares, by 50 rates:

    >>> import numpy as np
    >>> import bplint
    >>> sol, pullback = bplint.solve_vjp(lambda t, y, k: -k * y, (0, 1), np.ones(50), t_eval=[1],
    ...                                  args=(np.arange(50.0),), rtol=1e-8)
    >>> dy0, dk = pullback(2 * sol.y)
    >>> dk[:3].round(4)
    array([-2.    , -0.2707, -0.0366])
    """
    if sensitivity is None:
        raise ValueError("`solve_vjp` needs a `sensitivity`, not None. Leave it at 'all'.")
    job = Job(
        fun, t_span, method, t_eval, dense_output, events, vectorized, jumps, options, sensitivity
    )
    y, shape = flatten(job, y0)
    with reporting(progress, job.t0, job.t_bound, "t =") as report:
        result, pull = _solve(job, check_state(y), check_args(args), report)
    result = restore(result, shape)
    return result, partial(_pullback, pull, result["y"].shape, result["success"], result["message"])


def _pullback(pull: Pull, shape: tuple[int, ...], success: bool, why: str, w: Any) -> Gradients:
    if not success:
        raise RuntimeError(f"The solve failed, so it has no gradient. Check `success` first. {why}")
    weights = np.asarray(w)
    if weights.dtype.kind not in "biufc":
        raise TypeError(f"`w` must be an array of numbers, not {reprlib.repr(w)}.")
    if weights.shape != shape:
        raise ValueError(
            f"`w` must have the shape {shape} of `result.y`, not {weights.shape}. Pass the "
            "derivative of the loss by each entry, with 0 for those that it does not use."
        )
    if not np.isfinite(weights).all():
        place = np.argwhere(~np.isfinite(weights))[0].tolist()
        raise ValueError(
            f"`w` must be finite, but w{place} is {weights[*place]}. Pass 0 where an observation "
            "is missing, as `numpy.nan_to_num` does."
        )
    weights = weights.astype(complex if weights.dtype.kind == "c" else float)
    return pull(weights.reshape(np.prod(shape[:-1], dtype=int), shape[-1]))


def _solve(job: Job, y: Array, args: tuple[Any, ...], report: Report | None) -> tuple[Result, Pull]:
    request = job.sensitivity
    assert request is not None
    parameters = request.chosen(args)
    count = parameters.count + y.size * request.by_y0
    if count <= FEW_DIRECTIONS or not y.size or job.t0 == job.t_bound:
        return _forward(job, y, args, report)
    if y.dtype.kind == "c":
        return _instead("a complex state", job, y, args, report)
    if parameters.whole:
        parameters.set_counts_aside([job.recordings().fun, *job.event_functions()], job.t0, y)
    # Forward mode would give its own warnings.
    warnings: list[tuple[str, type[Warning]]] = []
    result = None
    try:
        primal = PrimalSolve(job, y, parameters, lambda *warning: warnings.append(warning))
        primal.check()
        result = primal.go(report)
        primal.check()
        pull: Pull = _Backwards(job, y, primal, result) if result["success"] else _no_gradients
    except Irreversible as error:
        return _instead(str(error), job, y, args, report, result)
    except (NotDifferentiable, MemoryError) as error:
        reason = str(error) or "a part of `fun` whose derivative is unknown"
        return _instead(reason, job, y, args, report, result)
    for warning in warnings:
        warn(*warning)
    result["sol"] = result["sol"] if job.dense_output else None
    return result, pull


def _no_gradients(w: Array) -> Gradients:
    return None, None


class _Backwards:
    """The pullback by the sweep. If that finds no step, forward mode is tried after all."""

    def __init__(self, job: Job, y: Array, primal: PrimalSolve, result: Result) -> None:
        assert job.sensitivity is not None
        self.request, self.reverse = job.sensitivity, Reverse(primal, result)
        parameters = primal.parameters
        self.count, self.columns = parameters.count, parameters.columns
        self.again = job, y.copy(), parameters.copied_args(), None, Result(y=result["y"].copy())

    def __call__(self, w: Array) -> Gradients:
        by_y0, by_args = self.sweep(w.real)
        if w.dtype.kind == "c":
            more = self.sweep(w.imag)
            by_y0, by_args = by_y0 + 1j * more[0], by_args + 1j * more[1]
        if not (np.isfinite(by_y0).all() and np.isfinite(by_args).all()):
            result, pull = _instead("an adjoint that is not finite", *self.again)
            return _pullback(pull, w.shape, result["success"], result["message"], w)
        return by_y0 if self.request.by_y0 else None, by_args if self.request.by_args else None

    def sweep(self, w: Array) -> tuple[Array, Array]:
        by_args = np.zeros(self.count)
        try:
            by_y0, found = self.reverse.pull(w)
        except SweepFailed:
            return np.full(len(w), np.nan), by_args
        by_args[slice(None) if self.columns is None else self.columns] = found
        return by_y0, by_args


def _forward(job: Job, y: Array, args: Any, report: Report | None) -> tuple[Result, Pull]:
    result = loop_for(job)(job, y, args).go(report)
    tables = result.pop("dy_dy0"), result.pop("dy_dargs")

    def pull(w: Array) -> Gradients:
        by_y0, by_args = (None if x is None else np.einsum("ik,ikj->j", w, x) for x in tables)
        return by_y0, by_args

    return result, pull


def _instead(
    reason: str, job: Job, y: Array, args: Any, report: Report | None, first: Result | None = None
) -> tuple[Result, Pull]:
    """Forward mode, where the sweep cannot serve. It must repeat the `first` solve, if any."""
    assert job.sensitivity is not None
    try:
        job.sensitivity.parameters(args, y.size, 1 if job.t_eval is None else len(job.t_eval))
    except ValueError as error:
        raise ValueError(f"The gradient needs forward mode, because of {reason}. {error}") from None
    result, pull = _forward(job, y, args, report)
    if first is not None and result["success"] and first.get("success", True):
        old, new = (x["y"][:, -1:] if job.t_eval is None else x["y"] for x in (first, result))
        rtol, atol = job.options.get("rtol", 1e-3), job.options.get("atol", 1e-6)
        bound = np.reshape(atol + rtol * abs(first["y"]).max(axis=1, initial=0), (-1, 1))
        if old.shape != new.shape or (abs(new - old) > REPEATED * bound).any():
            raise ValueError(
                f"The gradient needs a second solve in forward mode, because of {reason}, and "
                "that differs from the first. If `fun` or an action keeps a state between calls, "
                "keep it in y, or reset it and call `solve` with `sensitivity`."
            )
    return result, pull
