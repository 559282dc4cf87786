"""`bplint.odeint` against SciPy's: the same call, with the default tolerances.

`mxstep` is raised, or SciPy would give up on Van der Pol's equation.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.integrate
from paper_experiments.report import Report, scientific

import bplint

from .measure import figure, in_turn, table
from .problems import crane, heat, hires, lorenz, lotka_volterra, robertson, van_der_pol

CALLS: dict[str, tuple[Any, ...]] = {
    "One tick of a control loop": (crane, [0.5, 0.2, -0.1, 0.6], [3, 3.02], (1.5,)),
    "Lotka-Volterra": (lotka_volterra, [2, 1], np.linspace(0, 50, 201)),
    "Lorenz": (lorenz, [1, 1, 1], np.linspace(0, 10, 1001)),
    "Robertson": (robertson, [1, 0, 0], np.r_[0, np.geomspace(1e-4, 1e6, 100)]),
    "HIRES": (hires, [1, 0, 0, 0, 0, 0, 0, 0.0057], np.linspace(0, 321.8122, 101)),
    "Van der Pol, μ = 1000": (van_der_pol(1000), [2, 0], np.linspace(0, 2000, 201)),
    "Heat, n = 100": (heat, np.sin(np.arange(1, 101) * np.pi / 101), np.linspace(0, 0.1, 101)),
}


def measure(report: Report) -> None:
    rows = []
    for name, arguments in CALLS.items():
        calls = [
            partial(odeint, *arguments, tfirst=True, mxstep=10**6)
            for odeint in (bplint.odeint, scipy.integrate.odeint)
        ]
        reference = calls[1](rtol=1e-13, atol=1e-16)
        errors = [np.max(abs(call() - reference) / abs(reference).max(0)) for call in calls]
        ours, theirs = in_turn(calls)
        rows.append([name, figure(1e3 * ours), figure(theirs / ours), *map(scientific, errors)])
    table(report, "odeint", ["", "Ours (ms)", "SciPy's, over ours", "Our error", "SciPy's"], rows)
