"""GAU and BDF4 on stiff problems, and the Jacobians that they and ETDRK4 use."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import solve_ivp

from bplint import BDF4, ETDRK4, GAU
from bplint._classical.jacobian import Jacobian, colour_columns

implicit = pytest.mark.parametrize("method", [GAU, BDF4])
with_jacobian = pytest.mark.parametrize("method", [GAU, BDF4, ETDRK4])

# End values from the Test Set for IVP Solvers (Mazzia and Magherini, University of Bari).
ROBERTSON_END = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
VAN_DER_POL_END = [0.1706167732170469e1, -0.8928097010248125e-3]


def robertson(t, y):
    slow, medium, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [medium - slow, slow - medium - fast, fast]


def laplacian(n):
    return (n + 1) ** 2 * sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))


@implicit
@pytest.mark.parametrize("atol", [0, 1e-18])
def test_robertson(method, atol):
    result = solve_ivp(robertson, (0, 1e11), [1, 0, 0], method, rtol=1e-6, atol=atol)
    assert_allclose(result.y[:, -1], ROBERTSON_END, rtol=1e-4)
    assert_allclose(result.y.sum(axis=0), 1, rtol=1e-9)


@with_jacobian
@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-4, 1e-5])
def test_robertson_stays_stable_below_atol(method, rtol):
    result = solve_ivp(robertson, (0, 1e11), [1, 0, 0], method, rtol=rtol)
    assert_allclose(result.y[:, -1], ROBERTSON_END, atol=1e-5)
    assert result.t.size < 1000


@implicit
def test_van_der_pol(method):
    def fun(t, y):
        return [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]]

    result = solve_ivp(fun, (0, 2000), [2, 0], method, rtol=1e-6, atol=1e-9)
    assert_allclose(result.y[:, -1], VAN_DER_POL_END, rtol=1e-4)


@implicit
@pytest.mark.parametrize("rate", [-1e3, -1e12, -1e6 + 1e6j])
@pytest.mark.parametrize("first_step", [None, 1])
def test_stiff_start_and_dense_output(method, rate, first_step):
    def fun(t, y):
        return rate * (y - np.sin(t)) + np.cos(t)

    options = {"rtol": 1e-6, "first_step": first_step, "dense_output": True}
    result = solve_ivp(fun, (0, 10), [1 + 0 * rate], method, **options)
    t = np.append(np.geomspace(1e-14, 1, 100), np.linspace(1, 10, 200))
    assert_allclose(result.sol(t)[0], np.sin(t) + np.exp(rate * t), atol=2e-5)
    assert result.t.size < 600


@with_jacobian
@pytest.mark.parametrize("end_of_stiffness", np.linspace(0.5, 2.5, 9))
def test_stiffness_that_ends_does_not_freeze_the_state(method, end_of_stiffness):
    def fun(t, y):
        return [-1e7 * (t < end_of_stiffness) * (y[0] - 1) + 0.1 * np.cos(t), 1]

    result = solve_ivp(fun, (0, 3), [1, 0], method, rtol=1e-6, atol=1e-9)
    exact = 1 + 0.1 * (np.sin(3) - np.sin(end_of_stiffness))
    assert result.y[0, -1] == pytest.approx(exact, abs=2e-5)


@with_jacobian
def test_a_wrong_jacobian_gives_the_right_answer_or_none(method):
    result = solve_ivp(lambda t, y: -y, (0, 1), [1], method, jac=[[-100]], rtol=1e-6)
    assert result.y[0, -1] == pytest.approx(1 / np.e, rel=1e-4)
    result = solve_ivp(lambda t, y: -y, (0, 1), [1], method, jac=[[-1e12]], rtol=1e-6)
    assert not result.success
    assert "`jac`" in result.message


@with_jacobian
def test_noise_far_below_the_tolerance_is_harmless(method):
    random = np.random.default_rng(0)

    def fun(t, y):
        return [1e3 * np.cos(t), 0] - 1e3 * y + 1e-6 * random.normal(size=2)

    result = solve_ivp(fun, (0, 10), [0, 0], method, jac=-1e3 * np.eye(2), max_steps=500)
    assert_allclose(result.y[:, -1], [np.cos(10) + 1e-3 * np.sin(10), 0], atol=1e-3)


@with_jacobian
def test_rounding_at_an_equilibrium_does_not_hold_the_step_down(method):
    result = solve_ivp(lambda t, y: 1e8 * (1 - np.exp(y)), (0, 1e6), [1], method, atol=1e-12)
    assert abs(result.y[0, -1]) < 1e-12
    assert result.t.size < 1000


@with_jacobian
@pytest.mark.parametrize("factor", [1, 1 + 0.5j])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "form", ["none", "dense", "sparse", "dense function", "sparse function", "sparsity"]
)
def test_forms_of_the_jacobian(method, factor, sign, form):
    n, calls = 15, []
    matrix = sign * factor * laplacian(n)

    def counted(value):
        return lambda t, y: calls.append(t) or value

    options = {
        "none": {},
        "dense": {"jac": matrix.toarray()},
        "sparse": {"jac": sparse.coo_matrix(matrix)},
        "dense function": {"jac": counted(matrix.toarray())},
        "sparse function": {"jac": counted(matrix)},
        "sparsity": {"jac_sparsity": matrix != 0},
    }[form]
    # This mode has a node at the middle, where rounding from the neighbours is all there is.
    mode = np.sin(2 * np.pi * np.arange(1, n + 1) / (n + 1)) + 0 * factor
    rate = -4 * factor * (n + 1) ** 2 * np.sin(np.pi / (n + 1)) ** 2
    result = solve_ivp(
        lambda t, y: matrix @ y, (0, sign * 0.1), mode, method, rtol=1e-7, atol=1e-14, **options
    )
    assert_allclose(result.y[:, -1], mode * np.exp(0.1 * rate), atol=1e-6)
    if form not in ("none", "sparsity"):
        assert result.njev == len(calls)


@implicit
def test_a_large_sparse_system_reuses_its_factorisations(method):
    n = 20_000
    matrix, mode = laplacian(n), np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    result = solve_ivp(
        lambda t, y: matrix @ y, (0, 0.1), mode, method,
        jac_sparsity=matrix, first_step=1 / 256, max_step=1 / 256,
    )  # fmt: skip
    assert_allclose(result.y[:, -1], mode * np.exp(-0.1 * np.pi**2), atol=1e-6)
    assert result.njev <= 2
    assert result.nlu <= 9


@with_jacobian
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jac": np.eye(3)}, r"`jac` must have shape \(2, 2\), not \(3, 3\)"),
        ({"jac": lambda t, y: None}, "`jac` must be a dense or sparse matrix"),
        ({"jac": [[1, 2], [3]]}, "ragged"),
        ({"jac": np.full((2, 2), np.nan)}, "`jac` must be finite"),
        ({"jac": 1j * np.eye(2)}, "complex `y0`"),
        ({"jac_sparsity": np.ones(2)}, "`jac_sparsity` must have shape"),
    ],
)
def test_bad_jacobians_are_refused(method, options, message):
    with pytest.raises(ValueError, match=message):
        solve_ivp(lambda t, y: -y, (0, 1), [1, 2], method, **options)


@with_jacobian
def test_a_huge_dense_jacobian_is_refused(method):
    with pytest.raises(ValueError, match=r"not 10001.*`jac_sparsity`"):
        solve_ivp(lambda t, y: -y, (0, 1), np.ones(10_001), method)


def test_columns_of_one_colour_share_no_row():
    assert colour_columns(laplacian(50).tocsc()).max() == 2
    pattern = np.random.default_rng(0).random((60, 60)) < 0.1
    colours = colour_columns(sparse.csc_array(pattern))
    assert all(pattern[:, colours == colour].sum(axis=1).max() <= 1 for colour in colours)


def test_differences_survive_a_zero_and_the_edge_of_the_domain():
    def fun(t, y):
        return np.array([y[0] + y[1], y[1] if y[1] <= 1 else np.nan])

    y = np.array([0.0, 1.0])
    matrix = Jacobian(fun, None, None, y)(0, y, np.array([1e-10, 1e-6]))
    assert_allclose(matrix, [[1, 1], [0, 1]], rtol=1e-3)
