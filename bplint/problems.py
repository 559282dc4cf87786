"""The two test problems of the paper, ready for `scipy.integrate.solve_ivp`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import next_fast_len

from . import _arguments, _options

__all__ = ["KortewegDeVries", "LotkaVolterra"]


class LotkaVolterra:
    r"""The predator-prey system of section 4.2 of the paper.

    .. math:: u' = \alpha u - \beta u v, \qquad v' = -\delta v + \gamma u v,

    with α = 2/3, β = 4/3, γ = 2 and δ = `ratio` × α. The state is (u, v): prey, then predators.

    Parameters
    ----------
    ratio : float, optional
        The stiffness ratio r = δ / α, any positive number. Default is 3, the paper's non-stiff
        case. As it grows the predators come close to extinction (1e-119 at r = 128), so solve
        with ``atol=0``.

    Attributes
    ----------
    t_span : (float, float)
        The paper's interval, (0, 1000).
    y0 : ndarray, shape (2,)
        The paper's initial state, (2, 1).
    linear : ndarray, shape (2,)
        The diagonal (α, -δ) of the linear part, for ``ETDRK4``.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> from bplint import BorelPadeLaplace
    >>> from bplint.problems import LotkaVolterra
    >>> model = LotkaVolterra(ratio=128)
    >>> sol = solve_ivp(model.fun, model.t_span, model.y0, BorelPadeLaplace, rtol=1e-12, atol=0)
    >>> model.error(sol.t, sol.y) < 1e-7
    True
    """

    _ALPHA, _BETA, _GAMMA = 2 / 3, 4 / 3, 2.0

    def __init__(self, ratio: float = 3) -> None:
        ratio = _options.real_number("ratio", ratio)
        if not 0 < ratio < math.inf:
            raise ValueError(f"`ratio` must be positive and finite, not {ratio!r}.")
        self._delta = ratio * self._ALPHA
        self.t_span = (0.0, 1000.0)
        self.y0 = np.array([2.0, 1.0])
        self.linear = np.array([self._ALPHA, -self._delta])

    def fun(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        """Return dy/dt.

        Parameters
        ----------
        t : float
            The time, which the system does not depend on.
        y : ndarray, shape (2,)
            The state.

        Returns
        -------
        ndarray, shape (2,)
        """
        u, v = y
        return np.array([u * (self._ALPHA - self._BETA * v), v * (self._GAMMA * u - self._delta)])

    def recurrence(self, t0: float, u: NDArray[Any]) -> NDArray[Any]:
        """Return F_k, coefficient k of dy/dt, for the solvers' option ``recurrence``.

        Parameters
        ----------
        t0 : float
            The origin of the series.
        u : ndarray, shape (k + 1, 2)
            The coefficients u_0 to u_k of the solution.

        Returns
        -------
        ndarray, shape (2,)
        """
        prey, predators = u[-1]
        meetings = u[:, 0] @ u[::-1, 1]
        # The paper prints +β here, against its own equation.
        return np.array(
            [
                self._ALPHA * prey - self._BETA * meetings,
                self._GAMMA * meetings - self._delta * predators,
            ]
        )

    def first_integral(self, y: ArrayLike) -> Any:
        """Return I = βv + γu - α ln v - δ ln u, which is constant along a solution.

        Parameters
        ----------
        y : array_like, shape (2,) or (2, n_points)
            One state, or one in each column.

        Returns
        -------
        float or ndarray, shape (n_points,)
            Infinite where a population is not positive.
        """
        u, v = _states(y, 2)
        with np.errstate(divide="ignore"):
            log_u, log_v = np.log(np.maximum(u, 0)), np.log(np.maximum(v, 0))
        return self._BETA * v + self._GAMMA * u - self._ALPHA * log_v - self._delta * log_u

    def error(self, t: ArrayLike, y: ArrayLike) -> float:
        """Return the paper's mean error: the time average of ``abs(I(t) - I(t[0]))``.

        Parameters
        ----------
        t : array_like, shape (n_points,)
            At least two times, in order, such as ``sol.t``. The trapezoidal rule joins them.
        y : array_like, shape (2, n_points)
            The computed states, such as ``sol.y``.

        Returns
        -------
        float
            Infinite if a population is ever not positive.
        """
        times, states = _trajectory(t, y, 2)
        integral = self.first_integral(states)
        if not np.isfinite(integral).all():
            return math.inf
        return float(np.trapezoid(abs(integral - integral[0]), times) / (times[-1] - times[0]))


class KortewegDeVries:
    r"""A soliton on shallow water, in Fourier space, as in section 4.3 of the paper.

    .. math:: u_t + c_0 u_x + \beta u_{xxx} + \tfrac{\alpha}{2} (u^2)_x = 0,

    on a periodic channel of length X = 24π and depth d = 2, with gravity g = 10,
    :math:`c_0 = \sqrt{gd}`, :math:`\alpha = \tfrac32 \sqrt{g/d}` and :math:`\beta = d^2 c_0 / 6`.
    The wave :math:`U \operatorname{sech}^2 \kappa x`, of height U = 1/2, goes round once.

    The state holds the complex coefficients of :math:`e^{2 \pi i m x / X}` for m = 0 to D/2. Those
    for negative m are their conjugates. Products are dealiased by the 3/2 rule.

    Parameters
    ----------
    size : int, optional
        The paper's D, an even number from 4 to 65536. Default is 128.
    hold_below : float, optional
        If positive, `recurrence` holds the modes that change least still for the step, as many as
        keep the norm of their dy/dt below ``hold_below * norm(y)``. Default is 0: the paper's
        recurrence. See Notes.

    Attributes
    ----------
    t_span : (float, float)
        One period, from 0 to about 14.986.
    x_span : (float, float)
        The channel, from -X/2 to X/2.
    y0 : ndarray, shape (D/2 + 1,)
        The initial state.
    linear : ndarray, shape (D/2 + 1,)
        The diagonal of the linear part, for ``ETDRK4``. It is imaginary and grows as m³.

    Notes
    -----
    Modes beyond m = 32 are negligible, but they turn so fast that an explicit step must shrink as
    1/D³ to keep them stable. Holding them still lifts that limit. `fun` is never altered, so the
    solver's residual still measures the whole equation, and `hold_below` must be less than
    ``residual_tol``. Half of it is a good choice.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> from bplint import BorelPadeLaplace
    >>> from bplint.problems import KortewegDeVries
    >>> model = KortewegDeVries(size=64)
    >>> sol = solve_ivp(model.fun, model.t_span, model.y0, BorelPadeLaplace, rtol=1e-8, atol=1e-10)
    >>> model.error(sol.t, sol.y) < 1e-4
    True
    """

    _LENGTH, _DEPTH, _GRAVITY, _HEIGHT = 24 * math.pi, 2.0, 10.0, 0.5

    def __init__(self, size: int = 128, *, hold_below: float = 0.0) -> None:
        size = _options.whole_number("size", size, 4, 65536)
        if size % 2:
            raise ValueError(f"`size` must be even, such as {size + 1}, not {size}.")
        self._hold_below = _options.real_number("hold_below", hold_below)
        if not 0 <= self._hold_below < math.inf:
            raise ValueError(f"`hold_below` must be zero or a positive number, not {hold_below!r}.")
        self._count = count = size // 2 + 1
        # More than 3M points keep the products of modes up to M from folding back onto them.
        self._points = next_fast_len(3 * (count - 1) + 1, real=True)
        c0 = math.sqrt(self._GRAVITY * self._DEPTH)
        alpha, beta = 1.5 * c0 / self._DEPTH, self._DEPTH**2 * c0 / 6
        self._speed = c0 * (1 + self._HEIGHT / (2 * self._DEPTH))
        self._k = k = np.arange(count) * (2 * math.pi / self._LENGTH)
        self._advection = -0.5j * alpha * k * self._points  # with the scale of the two FFTs
        self._linear = 1j * k * (beta * k**2 - c0)
        spectrum = self._soliton(count + 1000)
        self._initial = spectrum[:count].astype(complex)
        self._unresolved = 2 * np.sum(spectrum[count:] ** 2)
        self._multiplicity = np.where(k > 0, 2.0, 1.0)

        self.t_span = (0.0, self._LENGTH / self._speed)
        self.x_span = (-self._LENGTH / 2, self._LENGTH / 2)
        self.y0 = self._initial.copy()
        self.linear = self._linear.copy()

    def _soliton(self, count: int) -> NDArray[np.float64]:
        """The first Fourier coefficients of the soliton, cut off at the ends of the channel."""
        kappa = math.sqrt(3 * self._HEIGHT / (4 * self._DEPTH**3))
        m = np.arange(count)
        k = m * (2 * math.pi / self._LENGTH)
        # The transform over the whole line is (2 / κ) a / sinh a.
        a = np.minimum(math.pi * k[1:] / (2 * kappa), 600)
        transform = 2 / kappa * np.append(1, a / np.sinh(a))
        # Take away both tails, with sech² κx = 4 e^(-2κx) - 8 e^(-4κx) there.
        for weight, rate in (4, 2 * kappa), (-8, 4 * kappa):
            edge = weight * math.exp(-rate * self._LENGTH / 2)
            transform -= 2 * edge * (-1.0) ** m * rate / (rate**2 + k**2)
        return self._HEIGHT / self._LENGTH * transform

    def fun(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        """Return dy/dt.

        Parameters
        ----------
        t : float
            The time, which the system does not depend on.
        y : ndarray, shape (D/2 + 1,)
            The state.

        Returns
        -------
        ndarray, shape (D/2 + 1,)
        """
        u = np.fft.irfft(y, self._points)
        return self._linear * y + self._advection * np.fft.rfft(u * u)[: self._count]

    def recurrence(self, t0: float, u: NDArray[Any]) -> NDArray[Any]:
        """Return F_k, coefficient k of dy/dt, for the solvers' option ``recurrence``.

        Parameters
        ----------
        t0 : float
            The origin of the series.
        u : ndarray, shape (k + 1, D/2 + 1)
            The coefficients u_0 to u_k of the solution.

        Returns
        -------
        ndarray, shape (D/2 + 1,)
        """
        fields = np.fft.irfft(u, self._points)
        square = np.einsum("lx,lx->x", fields, fields[::-1])
        rates = self._linear * u[-1] + self._advection * np.fft.rfft(square)[: self._count]
        if self._hold_below and len(u) == 1:
            rising = np.argsort(abs(rates))
            norms = np.sqrt(np.cumsum(abs(rates[rising]) ** 2))
            rates[rising[norms < self._hold_below * np.linalg.norm(u[0])]] = 0
        elif self._hold_below:
            rates[u[1] == 0] = 0
        return rates

    def exact(self, t: ArrayLike) -> NDArray[np.complex128]:
        """Return the state of the travelling soliton.

        Its tails meet in a kink of size 1e-7 at the ends of the channel, so it solves the periodic
        equation to a relative error of about 3e-7.

        Parameters
        ----------
        t : float or array_like, shape (n_points,)
            The times.

        Returns
        -------
        ndarray, shape (D/2 + 1,) or (D/2 + 1, n_points)
        """
        phase = np.multiply.outer(_arguments.finite_array("t", t), self._speed * self._k)
        return np.moveaxis(self._initial * np.exp(-1j * phase), -1, 0)

    def elevation(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Return the height u(x) of the water for a state.

        Parameters
        ----------
        x : float or array_like, shape (n_x,)
            Positions along the channel.
        y : array_like, shape (D/2 + 1,) or (D/2 + 1, n_points)
            One state, or one in each column.

        Returns
        -------
        float or ndarray, shape (n_x,) or (n_x, n_points)
        """
        waves = np.exp(1j * np.multiply.outer(_arguments.finite_array("x", x), self._k))
        return ((self._multiplicity * waves) @ _states(y, self._count)).real

    def error(self, t: ArrayLike, y: ArrayLike) -> float:
        """Return the paper's overall error: the time integral of the relative L² error.

        The modes of the soliton that the state leaves out count as error.

        Parameters
        ----------
        t : array_like, shape (n_points,)
            At least two times, in order, such as ``sol.t``. The trapezoidal rule joins them.
        y : array_like, shape (D/2 + 1, n_points)
            The computed states, such as ``sol.y``.

        Returns
        -------
        float
        """
        times, states = _trajectory(t, y, self._count)
        wrong = self._multiplicity @ abs(states - self.exact(times)) ** 2 + self._unresolved
        whole = self._multiplicity @ abs(self._initial) ** 2 + self._unresolved
        return abs(float(np.trapezoid(np.sqrt(wrong / whole), times)))


def _states(y: ArrayLike, n: int) -> NDArray[Any]:
    states = _arguments.finite_array("y", y)
    if states.ndim not in (1, 2) or len(states) != n:
        raise ValueError(f"`y` must have shape ({n},) or ({n}, n_points), not {states.shape}.")
    return states


def _trajectory(t: ArrayLike, y: ArrayLike, n: int) -> tuple[NDArray[Any], NDArray[Any]]:
    times, states = _arguments.finite_array("t", t), _states(y, n)
    if times.ndim != 1 or times.size < 2 or states.shape != (n, times.size):
        raise ValueError(
            f"`t` and `y` must have shapes (n_points,) and ({n}, n_points) with at least two "
            f"points, like `sol.t` and `sol.y`, not {times.shape} and {states.shape}."
        )
    steps = np.diff(times)
    if np.iscomplexobj(times) or not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError(f"`t` must be real, and rise or fall strictly, not {times!r}.")
    return times, states
