"""The φ-functions, and ETDRK4 with each form of the linear part."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.fft import dst, idst
from scipy.integrate import solve_ivp

from bplint import ETDRK4
from bplint._classical import linear_flow
from bplint._classical.phi import phi_elementwise, phi_matrices


def phi(k, z):
    with mpmath.workdps(40):
        return complex(mpmath.hyp1f1(1, k + 1, z) / mpmath.factorial(k))


@pytest.mark.parametrize("direction", [1, -1, 1j, np.exp(2.5j), np.exp(-0.7j)])
def test_phi_of_numbers(direction):
    sizes = [0, 1e-300, 1e-9, 0.1, 0.999, 1, 1.001, 2, 2 * np.pi, 30, 500]
    z = direction * np.array(sizes + ([1e6, 1e15] if direction.real <= 0 else []))
    exact = [[phi(k, complex(x)) for x in z] for k in (1, 2, 3)]
    assert_allclose(phi_elementwise(z), exact, rtol=1e-13)


MATRICES = {
    "zero": np.zeros((2, 2)),
    "tiny": [[1e-12, 3e-10], [-2e-11, 0]],
    "nilpotent": [[0, 50], [0, 0]],
    "defective": [[-30, 100, 0], [0, -30, 100], [0, 0, -30]],
    "singular": [[-20, 20], [20, -20]],
    "huge": [[-3e8, 1e8], [1e8, -2e8]],
    "slow beside fast": [[-1e10, 1], [0, -1]],
    "rotation": [[0, 40], [-40, 0]],
    "complex": [[3j, 2 - 1j], [0.5, -7 + 9j]],
    "growing": [[20, 1], [2, 5]],
}


@pytest.mark.parametrize("name", MATRICES)
def test_phi_of_matrices(name):
    z = 1.0 * np.array(MATRICES[name])
    n, computed = len(z), phi_matrices(z)
    for part, fraction in enumerate((0.25, 0.5, 1)):
        block = np.eye(4 * n, k=n, dtype=z.dtype)
        block[:n, :n] = fraction * z
        with mpmath.workdps(40):
            top = np.array(mpmath.expm(mpmath.matrix(block.tolist())).tolist(), dtype=complex)[:n]
        for k, exact in enumerate(np.hsplit(top, 4)[1:]):
            assert np.abs(computed[k, part] - exact).max() <= 1e-13 * np.abs(exact).max()


@pytest.mark.parametrize("rate", [0, -1e-9, -1000, 30j])
def test_exact_for_quadratic_forcing_between_steps_too(rate):
    y0 = [1 + 0 * rate]
    result = solve_ivp(
        lambda t, y: rate * y + t**2, (0, 2), y0, ETDRK4, linear=rate, dense_output=True
    )
    t = np.append(result.t, np.geomspace(1e-5, 2, 30))
    exact = [np.exp(rate * x) + 2 * x**3 * phi(3, rate * x) for x in t]
    assert_allclose(result.sol(t)[0], exact, rtol=1e-13, atol=1e-15)
    assert result.t.size < 12


def test_one_step_follows_a_stiff_transient_of_a_defective_matrix():
    matrix = np.array([[-1e3, 1e3], [0, -1e3]])
    result = solve_ivp(
        lambda t, y: matrix @ y, (0, 1), [0, 1], ETDRK4,
        linear=matrix, first_step=1, dense_output=True,
    )  # fmt: skip
    assert result.t.size == 2
    t = np.geomspace(1e-5, 1, 30)
    assert_allclose(result.sol(t), np.exp(-1e3 * t) * [1e3 * t, t**0], atol=1e-13)


def test_relative_accuracy_through_a_deep_decay():
    result = solve_ivp(lambda t, y: -50 * y, (0, 10), [1], ETDRK4, linear=-50, rtol=1e-8, atol=0)
    assert_allclose(result.y[0], np.exp(-50 * result.t), rtol=1e-6)


@pytest.mark.parametrize(("n", "factor"), [(30, 1), (3000, 1), (300, 1 + 1j), (150, 0.01j)])
def test_sparse_linear_part_against_its_eigenvectors(n, factor):
    stencil = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    matrix = factor * (n + 1) ** 2 * stencil
    rates = -4 * factor * (n + 1) ** 2 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2
    y0 = np.random.default_rng(0).random(n) + 0 * factor
    result = solve_ivp(
        lambda t, y: matrix @ y + 1, (0, 0.1), y0, ETDRK4,
        linear=matrix, rtol=1e-6, atol=1e-8, dense_output=True,
    )  # fmt: skip
    for t in np.geomspace(1e-8, 0.1, 8):
        modes = np.exp(rates * t) * dst(y0, 1) + np.expm1(rates * t) / rates * dst(np.ones(n), 1)
        assert_allclose(result.sol(t), idst(modes, 1), atol=1e-6)


def test_a_large_sparse_linear_part_stays_sparse():
    n = 100_000
    shift = sparse.eye_array(n, k=1)
    result = solve_ivp(
        lambda t, y: shift @ y, (0, 1), np.ones(n), ETDRK4, linear=shift, first_step=1
    )
    assert_allclose(result.y[[0, -2, -1], -1], [np.e, 2, 1], rtol=1e-4)
    assert result.nlu == 1


def test_phi_is_reused_while_the_step_stays(monkeypatch):
    calls = []
    monkeypatch.setattr(
        linear_flow, "phi_elementwise", lambda z: calls.append(z) or phi_elementwise(z)
    )
    result = solve_ivp(
        lambda t, y: 1j * y * abs(y), (0, 50), [1 + 0j], ETDRK4, linear=2j, rtol=1e-6
    )
    assert len(calls) < result.t.size / 20


def test_steps_on_a_soliton_do_not_depend_on_the_resolution():
    """The soliton 2 sech²(x - 4t) of u_t + 6 u u_x + u_xxx = 0."""

    def steps(size):
        x, k = np.linspace(-15, 15, size, endpoint=False), np.pi / 15 * np.arange(size // 2 + 1)

        def fun(t, modes):
            square = np.fft.irfft(modes, 2 * size, norm="forward") ** 2
            return 1j * k**3 * modes - 3j * k * np.fft.rfft(square, norm="forward")[: k.size]

        start = np.fft.rfft(2 / np.cosh(x) ** 2, norm="forward")
        result = solve_ivp(fun, (0, 0.5), start, ETDRK4, linear=1j * k**3, rtol=1e-5, atol=1e-8)
        u = np.fft.irfft(result.y[:, -1], norm="forward")
        assert_allclose(u, 2 / np.cosh(x - 2) ** 2, atol=1e-4)
        return result.t.size

    assert steps(1024) < 1.2 * steps(128)


@pytest.mark.parametrize(
    "linear",
    [[1, 2, 3], [[1, 2], [3]], np.eye(3), np.nan, 1j, "stiff", np.negative, np.ones((2,) * 3)],
)
def test_a_bad_linear_part_is_refused(linear):
    with pytest.raises(ValueError, match="`linear`"):
        solve_ivp(lambda t, y: -y, (0, 1), [1, 2], ETDRK4, linear=linear)


def test_linear_overrides_jac_with_a_warning():
    with pytest.warns(UserWarning, match="no effect.*`jac`"):
        solve_ivp(lambda t, y: -y, (0, 1), [1], ETDRK4, linear=-1, jac=[[-1]])
