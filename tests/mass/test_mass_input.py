"""What is refused, and in which words."""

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
