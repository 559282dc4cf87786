"""Dense output of the classical solvers: exact at both ends of the step, and picklable."""

from typing import Any

import numpy as np
from scipy.integrate import DenseOutput

from .equation import Array

FORMAT_VERSION = 1


class StepInterpolant(DenseOutput):
    """A dense output whose subclass gives the state at fractions θ of the step."""

    def __init__(self, t_old: float, t: float, y_old: Array, y: Array) -> None:
        super().__init__(t_old, t)
        self._ends = np.array([y_old, y])

    def _states(self, theta: Array) -> Array:
        """Return a new array of shape (m, n) for `theta` of shape (m,)."""
        raise NotImplementedError

    def _call_impl(self, t: Array) -> Array:
        times = np.atleast_1d(t).astype(float)
        with np.errstate(all="ignore"):
            states = self._states((times - self.t_old) / (self.t - self.t_old))
        # solve_ivp brackets an event with the step ends, so their signs must be the solver's.
        states[times == self.t_old] = self._ends[0]
        states[times == self.t] = self._ends[1]
        return states.T if t.ndim else states[0]

    def __getstate__(self) -> dict[str, Any]:
        return {"version": FORMAT_VERSION, **self.__dict__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > FORMAT_VERSION:
            raise ValueError(
                f"This dense output was pickled in format {state['version']}, and this bplint "
                f"reads formats up to {FORMAT_VERSION}. Upgrade bplint to load it."
            )
        self.__dict__.update({name: state[name] for name in state if name != "version"})


def newton_basis(theta: Array, nodes: Array) -> Array:
    """Return the products (θ - x_0)…(θ - x_k), a row for each θ and a column for each k."""
    return np.multiply.accumulate(theta[:, None] - nodes, axis=1)


class PolynomialInterpolant(StepInterpolant):
    """The polynomial y_old + Σ_k c_k (θ - x_0)…(θ - x_k), with x_0 = 0."""

    def __init__(
        self, t_old: float, t: float, y_old: Array, y: Array, nodes: Array, coefficients: Array
    ) -> None:
        super().__init__(t_old, t, y_old, y)
        self._nodes = nodes
        self._coefficients = coefficients

    def _states(self, theta: Array) -> Array:
        return self._ends[0] + newton_basis(theta, self._nodes) @ self._coefficients
