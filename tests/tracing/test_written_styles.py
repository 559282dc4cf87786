"""Unchanged user code is traced, and solved as accurately as by DOP853."""

import library_styles
import numpy as np
import pytest
import python_styles
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from bplint import BorelPadeLaplace

TRACED = python_styles.TRACED | library_styles.TRACED


def arguments(build):
    built = build()
    defaults = {"t_span": (0, 3), "y0": [1.0, 0.5]}
    return defaults | (built if isinstance(built, dict) else {"fun": built})


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("name", TRACED)
def test_traced(name):
    # A TracingWarning, or any other, is an error.
    result = solve_ivp(**arguments(TRACED[name]), method=BorelPadeLaplace, rtol=1e-9, atol=1e-11)
    assert result.success, result.message
    # DOP853 would step over the narrow pulse in one case.
    longest = 0.009 if name == "schedules" else np.inf
    expected = solve_ivp(
        **arguments(TRACED[name]), method="DOP853", rtol=1e-10, atol=1e-12, max_step=longest
    )
    assert_allclose(result.y[:, -1], expected.y[:, -1], rtol=2e-7, atol=2e-7)
