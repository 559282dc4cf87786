"""The coefficients of the Radau IIA methods against mpmath, and the orders that they give."""

import mpmath as mp
import numpy as np
import pytest

from bplint._kernel.implicit.tableau import STAGES, tableau

pytestmark = pytest.mark.parametrize("s", STAGES)


@pytest.fixture(autouse=True)
def fifty_digits():
    with mp.workdps(50):
        yield


def butcher(s):
    """The roots of the (s - 1)-th derivative of x^(s-1) (x - 1)^s, and collocation at them."""
    terms = [(-1) ** (s - k) * mp.binomial(s, k) * mp.ff(s - 1 + k, s - 1) for k in range(s + 1)]
    c = sorted(mp.polyroots(terms[::-1], maxsteps=200, extraprec=200))
    powers = mp.matrix([[x**k for k in range(s)] for x in c])
    integrals = mp.matrix([[x ** (k + 1) / (k + 1) for k in range(s)] for x in c])
    return c, integrals * powers**-1


def our_matrix(s):
    """Butcher's A as the kernel applies it: into the eigenbasis, over the shifts, and back."""
    method = tableau(s)
    w = method.to_eigenbasis[:s, :4] + 1j * method.to_eigenbasis[:s, 4:]
    w /= method.shifts[:4] + 1j * method.shifts[4:]
    return (np.hstack([w.real, w.imag]) @ method.from_eigenbasis[:, :s]).T


def test_nodes_and_matrix(s):
    c, a = butcher(s)
    np.testing.assert_allclose(tableau(s).nodes[:s], np.array(c, float), rtol=0, atol=3e-16)
    np.testing.assert_allclose(our_matrix(s), np.array(a.tolist(), float), rtol=0, atol=1e-13)


def test_the_quadrature_has_order_2s_minus_1_and_no_more(s):
    b, c = our_matrix(s)[-1], tableau(s).nodes[:s]
    defects = [abs(b @ c**k - 1 / (k + 1)) for k in range(2 * s)]
    assert max(defects[:-1]) < 2e-13
    assert defects[-1] > 1e-8


@pytest.mark.parametrize("z", [-1e6, -30, -1, 0.5, 3j, -2 + 40j])
def test_a_step_is_the_subdiagonal_pade_approximant_of_exp(s, z):
    p, q = mp.pade([1 / mp.factorial(k) for k in range(2 * s)], s - 1, s)
    expected = complex(mp.polyval(p[::-1], z) / mp.polyval(q[::-1], z))
    step = np.linalg.solve(np.eye(s) - z * our_matrix(s), np.ones(s))[-1]
    assert step == pytest.approx(expected, rel=1e-9)


def test_the_order_on_a_nonlinear_equation(s):
    """y' = 1 + y², whose solution is tan t."""
    _, a = butcher(s)

    def error(h):
        y = mp.matrix([mp.tan(1)] * s)
        for _ in range(40):
            y = mp.tan(1) + h * a * y.apply(lambda x: 1 + x * x)
        return abs(y[s - 1] - mp.tan(1 + h))

    local_order = mp.log(error(mp.mpf(1) / 200) / error(mp.mpf(1) / 400), 2)
    assert float(local_order) == pytest.approx(2 * s, abs=0.15)


def test_the_polynomial_and_its_probes(s):
    method = tableau(s)
    u = np.polynomial.Polynomial([0, *np.random.default_rng(s).normal(size=s)])
    z = np.zeros(8)
    z[:s] = u(method.nodes[:s])
    np.testing.assert_allclose((z @ method.to_modes @ method.to_powers)[:s], u.coef[1:], atol=1e-10)
    at, slope = method.probe[0], u.deriv()
    expected = slope(0), u(at), slope(at), slope(1)
    np.testing.assert_allclose((z @ method.to_probes)[:4], expected, atol=1e-12)
