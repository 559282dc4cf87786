"""Collocation steps: Gauss-Legendre for GAU, and Radau IIA to start BDF4."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from .equation import EPS, Array, Equation, rms
from .interpolant import newton_basis
from .newton import Newton, Solve

SLOW_POLISHING_ITERATIONS = 8
MAX_POLISHING_ITERATIONS = 50


def lagrange_basis(nodes: Array, theta: Array) -> Array:
    """Return l_j(θ), with j as a new last axis."""
    columns = []
    for j, node in enumerate(nodes):
        others = np.delete(nodes, j)
        columns.append(np.prod((theta[..., None] - others) / (node - others), axis=-1))
    return np.stack(columns, axis=-1)


class Tableau:
    """The collocation method on an odd number of nodes `c` in (0, 1].

    Weights act on the stage increments Z_i = Y_i - y, not on the slopes, in which stiffness
    magnifies every error.
    """

    def __init__(self, c: Array) -> None:
        points, weights = leggauss(c.size)
        points, weights = (points + 1) / 2, weights / 2
        self.c = c
        self.a = c[:, None] * (weights @ lagrange_basis(c, np.outer(c, points)))
        self.inverse = np.linalg.inv(self.a)
        self.b = weights @ lagrange_basis(c, points)
        #: Gives y_new - y.
        self.end = lagrange_basis(np.append(0, c), np.array(1.0))[1:]
        #: Gives h u' at both ends of the step, for the collocation polynomial u.
        self.end_slopes = lagrange_basis(c, np.array([0.0, 1.0])) @ self.inverse
        #: Nodes and weights of the Newton form of u - y.
        self.nodes = np.append(0, c[:-1])
        self.to_newton_form = np.linalg.inv(newton_basis(c, self.nodes))

        # A = V diag(μ) V⁻¹, in the order: real, upper half-plane, conjugates of those.
        values, vectors = np.linalg.eig(self.a)
        half = np.argsort(values.imag)[c.size // 2 :]
        self.eigenvalues: list[complex] = [float(values[half[0]].real), *values[half[1:]].tolist()]
        self.eigenvalues += [value.conjugate() for value in self.eigenvalues[1:]]
        self.vectors = np.hstack([vectors[:, half], vectors[:, half[1:]].conj()])
        self.inverse_vectors = np.linalg.inv(self.vectors)


class Stages(NamedTuple):
    """A converged collocation step."""

    increments: Array
    y_new: Array
    f_new: Array
    #: The error estimate, in units of the tolerance.
    error: float
    #: The filtered defect at the end of the step.
    end_defect: Array
    #: h u' at the end of the step.
    end_slope: Array
    #: Applies (I - hγJ)⁻¹, where γ is the real eigenvalue of A.
    smooth: Solve


class Collocation:
    """Takes collocation steps from the present state of `equation`."""

    def __init__(self, equation: Equation, newton: Newton, tableau: Tableau) -> None:
        self._equation, self._newton, self._tableau = equation, newton, tableau
        self._real = equation.y.dtype.kind != "c"
        # For a real system, half of the complex equations are conjugates of the others.
        count = tableau.c.size // 2 + 1 if self._real else tableau.c.size
        self._eigenvalues = tableau.eigenvalues[:count]
        self._to_eigenbasis = tableau.inverse_vectors[:count] @ tableau.a
        self._from_eigenbasis = tableau.vectors[:, :count].copy()
        if self._real:
            self._from_eigenbasis[:, 1:] *= 2
        # The step is far more accurate than its estimate, and Newton's error should not undo that.
        self._tolerance = min(0.01, float(np.min(equation.rtol)) ** 0.5)

    def step(self, t_new: float, f: Array, guess: Array, polish: bool = False) -> Stages:
        """Step to `t_new`, given `f` at the start and a `guess` of the stage increments.

        With `polish`, the stage equations are solved to rounding whatever the tolerance.
        """
        equation, tableau = self._equation, self._tableau
        t, y = equation.t, equation.y
        h = t_new - t
        times = [t + c * h if c < 1 else t_new for c in tableau.c.tolist()]
        shifts = [h * value for value in self._eigenvalues]
        ha = h * tableau.a

        def residual(z: Array) -> Array:
            slopes = list(map(equation.evaluate, times, y + z))
            # A⁻¹ gives each stage its own row, so that Newton can tell when one is stuck.
            return tableau.inverse.dot(ha.dot(slopes) - z)

        def correction(r: Array) -> Array:
            solves = self._newton.factors(shifts, slack=1e-3)
            w = self._to_eigenbasis.dot(r)
            w[0] = solves[0](w[0].real if self._real else w[0])
            for k in range(1, len(solves)):
                w[k] = solves[k](w[k])
            change = self._from_eigenbasis.dot(w)
            return change.real if self._real else change

        middle = len(times) // 2
        point = times[middle], y + guess[middle]
        z = self._newton.solve(residual, correction, guess, y, point, self._tolerance)
        if polish:
            z = self._polish(lambda z: correction(residual(z)), z)

        y_new = y + tableau.end.dot(z)
        scale = equation.scale(y_new)
        f_new = equation.evaluate(t_new, y_new.copy())
        # The defect f(u) - u' is largest at the ends. Times hγ it bounds the error of u in a
        # slow mode; the filter turns it into the distance from equilibrium in a stiff one.
        smooth = self._newton.factors(shifts, slack=1e-3)[0]
        gamma = self._eigenvalues[0]
        slopes = tableau.end_slopes.dot(z)
        start_defect = smooth(gamma * (h * f - slopes[0]))
        end_defect = smooth(gamma * (h * f_new - slopes[1]))
        errors = rms(start_defect / scale), rms(end_defect / scale)
        error = np.nan if np.isnan(sum(errors)) else max(errors)
        return Stages(z, y_new, f_new, error, end_defect, slopes[1], smooth)

    def _polish(self, newton_step: Solve, z: Array) -> Array:
        """Iterate on from `z` until the corrections are rounding error."""
        best, smallest, setbacks = z, np.inf, 0
        for count in range(MAX_POLISHING_ITERATIONS):
            change = newton_step(z)
            z = z + change
            size = np.abs(change).max()
            if size < smallest:
                best, smallest = z, size
            else:
                setbacks += 1
            if size <= EPS * np.abs(z).max() or setbacks == 2:
                break
            if count == SLOW_POLISHING_ITERATIONS:
                self._newton.expire()
        if smallest > 1000 * EPS * np.abs(self._equation.y + best).max():
            self._newton.expire()
        return best
