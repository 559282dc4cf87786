"""`odeint`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import ODEintWarning

from .._engine.engine import Engine
from .._engine.run import Run
from .._kernel.arguments import is_finite, is_ordered
from .._warnings import warn
from . import lsoda

NOTHING_DONE = "Nothing was done; the integration time was 0."


def odeint(
    func: Callable[..., Any],
    y0: ArrayLike,
    t: ArrayLike,
    args: tuple[Any, ...] = (),
    Dfun: Callable[..., Any] | None = None,
    col_deriv: int = 0,
    full_output: int = 0,
    ml: int | None = None,
    mu: int | None = None,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    tcrit: ArrayLike | None = None,
    h0: float = 0.0,
    hmax: float = 0.0,
    hmin: float = 0.0,
    ixpr: int = 0,
    mxstep: int = 0,
    mxhnil: int = 0,
    mxordn: int = 12,
    mxords: int = 5,
    printmessg: int = 0,
    tfirst: bool = False,
) -> Any:
    """Integrate a system of ordinary differential equations, as `scipy.integrate.odeint` does.

    The method is that of `solve`: `func` is traced, and the steps run in compiled code. Calls may
    nest, and may run on several threads. `func` is never called beyond the last time. If it
    cannot be traced, SciPy's own `odeint` takes the steps.

    Parameters
    ----------
    func : callable
        The right-hand side ``func(y, t, *args)``, or ``func(t, y, *args)`` with `tfirst`.
    y0 : float or array_like, shape (n,)
        The real initial state.
    t : array_like, shape (m,)
        The times of the result, rising or falling, with the initial one first. They may repeat.
    args : tuple, optional
        Further arguments for `func` and `Dfun`.
    Dfun : callable, optional
        The Jacobian, with the arguments of `func`. It is only called if `func` cannot be traced.
    col_deriv : bool, optional
        Whether `Dfun` returns the transpose.
    full_output : bool, optional
        Whether to return `infodict` too.
    ml, mu : int, optional
        The numbers of diagonals below and above the main one in a banded Jacobian. `Dfun` then
        returns the derivative of rate i by state j at ``[i - j + mu, j]``. Like `Dfun`, they are
        only used if `func` cannot be traced.
    rtol, atol : float or array_like, shape (n,), optional
        The relative and absolute tolerances, both 1.49012e-8 by default.
    tcrit : float or array_like, optional
        Times at which a step must end.
    h0, hmax : float, optional
        The length of the first step, and the greatest length. With 0 the solver chooses.
    mxstep : int, optional
        The most steps between two times of `t`, not counting those that end at a switch. With 0
        there is no limit.
    hmin, ixpr, mxhnil, mxordn, mxords : optional
        Options of LSODA, which have no effect.
    printmessg : bool, optional
        Whether to give the message as a warning after a success too.
    tfirst : bool, optional
        Whether `func` and `Dfun` take the time first.

    Returns
    -------
    y : ndarray, shape (m, n)
        The solution at each time. After a failure, the rows that were not reached are NaN.
    infodict : dict
        Only with `full_output`. It has SciPy's keys. ``message`` says how the solve ended, and
        these have an entry for each time but the first:

        hu, tcur
            The length and the end of the step that reached it.
        nst, nfe, nje
            The steps, the calls of `func` and the Jacobians so far.
        nqu, mused
            The degree of that step's series or polynomial, and 1 if the step was explicit or 2 if
            it was implicit.
        tsw
            The last time at which the kind of step changed.

        ``tolsf``, ``lenrw`` and ``leniw`` are 0, and ``imxer`` is -1.

    Warns
    -----
    scipy.integrate.ODEintWarning
        After a failure, with its cause.
    TracingWarning
        If `func` cannot be traced, and is sampled instead.

    See Also
    --------
    solve : The same solver with events, jumps, sensitivities and complex states.

    Examples
    --------
    >>> from bplint import odeint
    >>> odeint(lambda y, t, k: -k * y, 1, [0, 1, 2], args=(0.5,)).round(6)
    array([[1.      ],
           [0.606531],
           [0.367879]])
    """
    y, times = lsoda.vector(y0, "Initial condition y0"), lsoda.vector(t, "Output times t")
    t0, t_bound = (times.item(0), times.item(-1)) if len(times) else (0.0, 0.0)
    if not is_ordered(times, t0, t_bound, False) and len(times) > 1:
        raise ValueError(
            "The values in t must be monotonically increasing or monotonically decreasing; "
            f"repeated values are allowed. They are {times}."
        )
    if len(times) == 1 and not np.ndim(t):
        raise ValueError(f"`t` must be a sequence of times with the initial one first, not {t!r}.")
    problem = lsoda.problem(func, args, tfirst, Dfun)
    run, failure, rest = None, None, None
    try:
        settings = lsoda.settings(y, abs(t_bound - t0), rtol, atol, h0, hmax, mxstep)
        if not (len(y) and is_finite(y)):
            raise lsoda.IllegalInput(f"`y0` must be finite numbers, not {y}")
        if not math.isfinite(t0):
            raise lsoda.IllegalInput(f"the first time must be finite, not {t0}")
    except lsoda.IllegalInput as reason:
        failure = f"Illegal input detected: {reason}."
    if failure is None and t0 != t_bound:
        if Dfun is not None or ml is not None or mu is not None:
            hints = lsoda.jacobian(len(y), Dfun, tuple(args), tfirst, col_deriv, ml, mu)
            settings = settings._replace(**hints)
        stops = [t_bound] if tcrit is None else lsoda.stops(tcrit, t0, t_bound)
        run = Run(Engine(problem, t0, y, stops[-1], settings), t_bound, times)
        if full_output or mxstep:
            run.trajectory.follow_outputs(mxstep)
        failure = _follow(run, stops, until_sampled=lsoda.IS_REENTRANT)
        if stops and failure is None:
            options: dict[str, Any] = {"Dfun": Dfun, "col_deriv": col_deriv, "ml": ml, "mu": mu}
            options |= {"args": args, "tfirst": tfirst}
            ahead, before = times[len(run.points()[0]) :], run.trajectory.log()[-1]
            before[lsoda.LOG.index("nfe")] = run.work()[0]
            rest = lsoda.sample(
                func, run.t, run.state(), ahead, stops, settings.limits, before, options
            )
            failure = None if rest else _follow(run, stops, until_sampled=False)

    if run is None:
        result = np.tile(y, (int(np.count_nonzero(times == t0)) or len(times), 1))
    else:
        result = np.vstack([run.points()[1], rest[0]]) if rest else run.points()[1]
    if failure is not None:
        result = np.vstack([result, np.full((len(times) - len(result), len(y)), np.nan)])
    message = failure or (lsoda.SUCCESS if run else NOTHING_DONE)
    if failure or printmessg:
        warn(message, ODEintWarning)
    if not full_output:
        return result
    log = np.zeros((len(times), len(lsoda.LOG))) if run is None else run.trajectory.log()
    if rest:
        log[-len(rest[1]) :] = rest[1]
    return result, _infodict(log, message)


def _follow(run: Run, stops: list[float], until_sampled: bool) -> str | None:
    """Go to each of the stops, taking it off the end of the list, or say why not."""
    while not (until_sampled and run.source.kind == "sampled" and not run.source.noisy):
        if (failure := run.advance()) is not None:
            return lsoda.reworded(failure)
        if run.t == stops[-1]:
            stops.pop()
            if not stops:
                break
            run.aim(stops[-1])
    return None


def _infodict(log: NDArray[np.float64], message: str) -> dict[str, Any]:
    hu, tcur, tsw, *counts = log[1:].T.copy()
    nst, nfe, nje, nqu, mused = np.minimum(counts, 2**31 - 1).astype(np.int32)
    return {
        "hu": hu, "tcur": tcur, "tolsf": np.zeros(len(hu)), "tsw": tsw, "nst": nst, "nfe": nfe,
        "nje": nje, "nqu": nqu, "imxer": -1, "lenrw": 0, "leniw": 0, "mused": mused,
        "message": message,
    }  # fmt: skip
