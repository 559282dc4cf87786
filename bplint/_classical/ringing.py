"""Warn when the errors of many steps have built up in an undamped oscillation.

RKF45 and BDF4 amplify a mode near the imaginary axis a little on every step. Each step meets the
tolerance, which grows with the mode, so thousands of them can turn rounding error into the answer.
"""

import math

import numpy as np

from .._warnings import warn
from .equation import TINY, Array, Equation, rms

#: Between two inspections, the steps may change a mode by about this fraction.
CHANGE = 0.05
#: An inspection calls ``fun`` three times, so at least this many steps lie between two.
FEWEST_STEPS = 25
#: Errors of this fraction of a component make it wrong ...
SPOILT = 0.5
#: ... unless they are below this many times atol, where stability alone keeps fast modes ringing.
NEGLIGIBLE = 1e3
#: Errors do not build up in a mode whose rate of decay is above this fraction of its frequency.
DAMPED = 0.1
NUDGE = 1e-6


class RingingWatch:
    """Adds up the errors that fall into modes which do not forget them."""

    def __init__(self, equation: Equation, method: str) -> None:
        self._equation, self._method = equation, method
        #: Steps between inspections.
        self.window = max(FEWEST_STEPS, int(CHANGE / float(np.max(equation.rtol))))
        self._drift = self._swing = self._size = np.zeros(equation.y.size)
        self._t = equation.t
        self._warned = False

    def inspect(self, error: Array) -> None:
        """Take `error`, that of the last step, for the error of each step in the window."""
        equation = self._equation
        t, y = equation.t, equation.y
        elapsed, self._t = t - self._t, t
        if self._warned:
            return
        f = equation.probe(t, y)
        equation.nfev += 1
        frequency, damping = self._mode_of(error, f, elapsed)
        if not damping < DAMPED * frequency:
            self._drift = self._swing = self._size = np.zeros(y.size)
            return
        memory = math.exp(-damping)
        self._size = np.maximum(self._size, np.abs(y))
        # The accumulated error in an oscillation cannot exceed its amplitude.
        self._swing = np.maximum(self._swing, np.abs(elapsed * f) / frequency)
        added = self.window * np.abs(error) / max(1, damping)
        self._drift = np.minimum(memory * self._drift + added, self._swing)
        spoilt = self._drift > SPOILT * self._size + NEGLIGIBLE * equation.atol
        if spoilt.any():
            self._warned = True
            warn(
                f"By t = {t:.6g}, the errors of {self._method}'s steps have built up in an "
                f"undamped oscillation of period {2 * math.pi * abs(elapsed) / frequency:.2g}, "
                f"and may be as large as y[{spoilt.argmax()}] itself. Lower `rtol` and `atol`, "
                "or use GAU, which does not amplify oscillations.",
                RuntimeWarning,
            )

    def _mode_of(self, error: Array, f: Array, time: float) -> tuple[float, float]:
        """Return the frequency and the least damping of the mode in `error`, per `time`.

        They come from two steps of Arnoldi's iteration. The frequency is 0 for a real mode.
        """
        equation = self._equation
        unit = equation.scale(equation.y) / equation.rtol + TINY
        unit[np.isinf(unit)] = 1
        basis, hessenberg = [error / unit / (rms(error / unit) + TINY)], np.zeros((3, 2))
        for j in range(2):
            w = equation.derivative(equation.t, equation.y, f, basis[j] * unit, NUDGE) * time / unit
            for i, v in enumerate(basis):
                hessenberg[i, j] = np.vdot(v, w).real / w.size
                w = w - hessenberg[i, j] * v
            hessenberg[j + 1, j] = rms(w)
            basis.append(w / (hessenberg[j + 1, j] + TINY))
        (a, b), (c, d), (_, doubt) = hessenberg
        square = -b * c - (a - d) ** 2 / 4
        if not 0 < square < math.inf:
            return 0.0, math.inf
        return math.sqrt(square), max(0.0, -(a + d) / 2 - doubt)
