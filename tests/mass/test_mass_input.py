"""What is refused, and in which words."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bplint


def decay(t, y):
    return -y


@pytest.mark.parametrize("method", ["RK45", "Radau", "LSODA", "RKF45", "GAU", "BDF4"])
def test_other_methods_refuse_a_mass_matrix(method):
    with pytest.raises(ValueError, match="cannot take a `mass_matrix`"):
        bplint.solve(decay, (0, 1), [1], method, mass_matrix=[[2.0]])


@pytest.mark.parametrize("driver", [solve_ivp, bplint.solve])
@pytest.mark.parametrize("method", [bplint.BorelPadeLaplace, bplint.Taylor, bplint.GAU])
def test_the_spelling_mass_is_refused(driver, method):
    with pytest.raises(ValueError, match="pass `mass_matrix`"):
        driver(decay, (0, 1), [1], method, mass=[[2.0]])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mass_matrix": np.eye(3)}, r"shape \(2, 2\), not \(3, 3\)"),
        ({"mass_matrix": [1, 0]}, "np.diag"),
        ({"mass_matrix": "eye"}, "matrix of numbers"),
        ({"mass_matrix": [[1, 0], [np.nan, 1]]}, r"nan in equation 1, for y\[0\]"),
        ({"mass_matrix": lambda t, y: np.eye(3)}, r"shape \(2, 2\)"),
        ({"mass_matrix": 1j * np.eye(2)}, "complex `y0`"),
        ({"mass_matrix": np.diag([1, 0]), "stiff_method": "BDF"}, "`stiff_method`"),
        ({"mass_matrix": np.diag([1, 0]), "var_index": [1, 4]}, "from 0 to 3"),
        ({"var_index": [1, 1]}, "none is given"),
        ({"mass_matrix": lambda t, y: [[1, 0], [0, t]]}, "other null spaces"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        bplint.solve(decay, (0, 1), [1, 1], **options)


@pytest.mark.parametrize(
    ("fun", "y0", "words"),
    [
        (lambda t, y: [1, y[1] ** 2 + 1], [0, 1], r"equation 1 cannot be solved for y\[1\]"),
        (lambda t, y: [-y[0], 0], [1, 1], r"No equation determines y\[1\]"),
        (lambda t, y: [-y[0], np.nan], [1, 1], "not finite at t=0.0, in equation 1"),
        (lambda t, y: [y[1], y[0] - 2], [1, 0], "breaks equation 1"),
        (lambda t, y: [y[1], y[2], y[0] - t], [0, 2, 0], "breaks the derivative of equation 2"),
        (lambda t, y: [y[1], y[2], y[3], y[0]], [0, 0, 0, 0], "above 3: equation 3"),
    ],
)
def test_equations_without_a_start_are_named(fun, y0, words):
    with pytest.raises(ValueError, match=words):
        bplint.solve(fun, (0, 1), y0, mass_matrix=np.diag([1] * (len(y0) - 1) + [0]))


@pytest.mark.parametrize(
    ("fun", "y0", "end"),
    [
        (lambda t, y: [-1, y[1] ** 2 - y[0]], [1, 1], 1),
        # Van der Pol's slow manifold, which has another branch to jump to.
        (lambda t, y: [-y[1], y[0] - y[1] ** 3 / 3 + y[1]], [2 / 3, 2], 1.5 - np.log(2)),
    ],
)
def test_a_fold_ends_the_solve_and_keeps_its_steps(fun, y0, end):
    sol = bplint.solve(fun, (0, 3), y0, mass_matrix=np.diag([1, 0]))
    assert sol.status == -1 and "equation 1 no longer determines y[1]" in sol.message
    assert sol.t[-1] == pytest.approx(end, rel=1e-3)
