"""Solutions of M y' = f(t, y), beside closed forms and published values.

The latter are from the Test Set for IVP Solvers (Mazzia and Magherini, University of Bari).
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse, special
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu, spsolve

import bplint

TIGHT = {"rtol": 1e-9, "atol": 1e-11}


def end_of(fun, end, y0, mass, **options):
    sol = bplint.solve(fun, (0, end), y0, t_eval=[end], mass_matrix=mass, **{**TIGHT, **options})
    assert sol.success, sol.message
    return sol.y[:, 0]


def sampled(fun):
    return lambda t, y: fun(t, np.frombuffer(y.tobytes()))


def akzo_nobel(t, y):
    a, b, c, d, e, g = y
    r = [18.7 * a**4 * b**0.5, 0.58 * c * d, 0.58 / 34.4 * a * e, 0.09 * a * d * d,
         0.42 * g * g * b**0.5]  # fmt: skip
    changes = [[-2, 1, -1, -1, 0], [-0.5, 0, 0, -1, -0.5], [1, -1, 1, 0, 0], [0, -1, 1, -2, 0],
               [0, 1, -1, 0, 1], [0] * 5]  # fmt: skip
    return np.dot(changes, r) + np.array([0, 3.3 * (0.9 / 737 - b), 0, 0, 0, 115.83 * a * d - g])


def test_akzo_nobel():
    got = end_of(akzo_nobel, 180, [0.444, 0.00123, 0, 0.007, 0, 0], np.diag([1] * 5 + [0]))
    right = [0.1150794920661702, 0.1203831471567715e-2, 0.1611562887407974,
             0.3656156421249283e-3, 0.1708010885264404e-1, 0.4873531310307455e-2]  # fmt: skip
    assert_allclose(got, right, rtol=1e-7)


def test_transistor_amplifier_whose_matrix_has_no_row_of_zeros():
    def fun(t, y):
        rates = [(y[0] - 0.1 * np.sin(200 * np.pi * t)) / 1000]
        for base, emitter, collector in y[1:4], y[4:7]:
            g = 1e-6 * np.expm1((base - emitter) / 0.026)
            rates += [(2 * base - 6) / 9000 + g / 100, emitter / 9000 - g]
            rates += [(collector - 6) / 9000 + 0.99 * g]
        return [*rates, y[7] / 9000]

    pair = np.array([[-1, 1], [1, -1]])
    mass = 1e-6 * linalg.block_diag(pair, -2, 3 * pair, -4, 5 * pair)
    got = end_of(fun, 0.2, [0, 3, 3, 6, 3, 3, 6, 0], mass)
    assert_allclose(got[[0, 4, 7]], [-0.5562145012262709e-2, 2.704617865010554, 1.236995868091548],
                    rtol=1e-7)  # fmt: skip


def test_car_axis_of_index_three():
    def fun(t, y):
        left, right, bottom = y[:2], y[2:4], 0.1 * np.sin(10 * t)
        road, axle, weight = np.array([np.sqrt(1 - bottom**2), bottom]), left - right, [0, 5e-4]
        springs = [x * (0.5 / np.linalg.norm(x) - 1) - weight for x in (left, right - road)]
        forces = springs[0] + y[8] * road + 2 * y[9] * axle, springs[1] - 2 * y[9] * axle
        return np.concatenate([y[4:8], *forces, [road @ left, axle @ axle - 1]])

    y0, mass = [0, 0.5, 1, 0.5, -0.5, 0, -0.5, 0, 0, 0], np.diag([1] * 4 + [5e-4] * 4 + [0] * 2)
    right = [0.0493455784275402809, 0.496989460230171154, 1.04174252488542152, 0.373911027265361257]
    assert_allclose(end_of(fun, 3, y0, mass)[:4], right, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
@pytest.mark.parametrize("index", [2, 3])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("is_traced", [True, False])
def test_pendulum(index, way, is_traced):
    def fun(t, y):
        x, z, u, w, pull = y
        return [u, w, -pull * x, -pull * z - 1, x * x + z * z - 1 if index == 3 else x * u + z * w]

    got = end_of(fun if is_traced else sampled(fun), way * special.ellipk(0.5), [1, 0, 0, 0, 5],
                 np.diag([1, 1, 1, 1, 0]))  # fmt: skip
    assert_allclose(got, [0, -1, -way * np.sqrt(2), 0, 3], atol=1e-5)


def test_the_stored_start_solves_the_hidden_constraints():
    sol = bplint.solve(lambda t, y: [y[1], y[2], y[0] - np.exp(2 * t)], (0, 1), [1, 2, 0],
                       mass_matrix=np.diag([1, 1, 0]), var_index=[1, 2, 3])  # fmt: skip
    assert_allclose(sol.y[:, 0], [1, 2, 4])


def test_a_constraint_that_only_a_sum_of_equations_shows():
    # Two coils in series with a resistor between them, whose two nodes float.
    def fun(t, y):
        i, j, u, v = y
        return [1 - u, v, i - (u - v), (u - v) - j]

    got = end_of(fun, 2, [0, 0, 0, 0], np.diag([1, 1, 0, 0]))
    assert_allclose(got, [1 - 1 / np.e] * 2 + [1 - 0.5 / np.e, 0.5 / np.e], rtol=1e-6)


def test_a_guess_at_which_the_equation_is_singular():
    got = end_of(lambda t, y: [-y[1], y[1] ** 3 - y[0] ** 3], 1, [2, 0], np.diag([1, 0]))
    assert_allclose(got, [2 / np.e] * 2, rtol=1e-7)


@pytest.mark.parametrize("method", [bplint.BorelPadeLaplace, bplint.Taylor])
def test_a_function_under_solve_ivp_gets_no_args(method):
    sol = solve_ivp(lambda t, y, a: [a, 0], (0, 4), [1, 0], method, args=(1.0,), **TIGHT,
                    mass_matrix=lambda t, y: [[y[0], 0], [-1, 1]])  # fmt: skip
    assert_allclose(sol.y[:, -1], [3, 2], rtol=1e-7)


@pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
@pytest.mark.parametrize("seed", range(24))
def test_random_mixtures_of_differential_and_algebraic_equations(seed):
    # x' = A x and 0 = B x - z, with equations and variables mixed by random matrices.
    random, kind = np.random.default_rng(seed), seed % 4
    n, m = random.integers(1, 5), random.integers(0, 4)

    def matrix(*shape):
        return random.normal(size=shape) + (1j * random.normal(size=shape) if kind == 1 else 0)

    a, b, x0 = matrix(n, n), matrix(m, n), matrix(n)
    left, right = (np.linalg.qr(matrix(n + m, n + m))[0] for _ in range(2))
    left = left * 10.0 ** random.integers(-6, 6, (n + m, 1))
    mass = left @ np.diag([1] * n + [0] * m) @ right
    jacobian = left @ np.block([[a, np.zeros((n, m))], [b, -np.eye(m)]]) @ right

    def fun(t, y):
        return jacobian @ y

    forms = [(fun, mass), (fun, sparse.csr_array(mass)), (sampled(fun), mass),
             (lambda t, y: (1 + t) * fun(t, y), lambda t, y: (1 + t) * mass)]  # fmt: skip
    y0, x = right.conj().T @ np.append(x0, matrix(m)), linalg.expm(a) @ x0
    got = end_of(forms[kind][0], 1, y0, forms[kind][1])
    assert_allclose(right @ got, np.append(x, b @ x), rtol=1e-6, atol=1e-6)


def finite_elements(n):
    """Both matrices, an eigenvector, and its rate."""
    h = 1 / (n + 1)
    mass = sparse.diags([h / 6, 4 * h / 6, h / 6], [-1, 0, 1], (n, n), "csc")
    stiffness = sparse.diags([-1 / h, 2 / h, -1 / h], [-1, 0, 1], (n, n), "csc")
    c = 2 * np.sin(np.pi * h / 2) ** 2
    return mass, stiffness, np.sin(np.pi * h * np.arange(1, n + 1)), 6 * c / (3 - c) / h**2


@pytest.mark.parametrize("form", ["option", "splu", "spsolve", "banded"])
def test_finite_elements_are_too_many_for_a_dense_jacobian(form):
    mass, stiffness, y0, rate = finite_elements(5500)
    factors, bands = splu(mass), mass.todia().data[::-1].copy()
    fun = {
        "option": lambda t, y: -(stiffness @ y),
        "splu": lambda t, y: -factors.solve(stiffness @ y),
        "spsolve": lambda t, y: spsolve(mass, stiffness @ y) * -1,
        "banded": lambda t, y: linalg.solve_banded((1, 1), bands, -(stiffness @ y)),
    }[form]
    got = end_of(fun, 0.1, y0, mass if form == "option" else None, rtol=1e-5, atol=1e-7,
                 max_steps=300)  # fmt: skip
    assert_allclose(got, y0 * np.exp(-0.1 * rate), atol=1e-5)


def test_boundary_conditions_as_rows_of_zeros():
    mass, stiffness, *_ = finite_elements(n := 4002)
    _, _, inner, rate = finite_elements(n - 2)
    keep = sparse.diags(np.pad(np.ones(n - 2), 1))
    operator = sparse.csr_array(keep @ stiffness + sparse.identity(n) - keep)
    end = 0.1 * ((n - 1) / (n + 1)) ** 2
    got = end_of(lambda t, y: -(operator @ y), end, np.pad(inner, 1), keep @ mass, rtol=1e-6)
    assert_allclose(got, np.pad(inner, 1) * np.exp(-0.1 * rate), atol=1e-5)


def test_a_large_system_of_index_two():
    # Each mass is tied to the next, so all follow the mean force.
    n = 150
    ties = sparse.diags([1.0, -1], [0, 1], (n - 1, n), "csr")
    forces = np.arange(n) / (n - 1)
    got = end_of(lambda t, y: np.append(forces * np.cos(t) - ties.T @ y[n:], ties @ y[:n]), 1,
                 np.zeros(2 * n - 1), sparse.diags([1.0] * n + [0] * (n - 1)))  # fmt: skip
    assert_allclose(got[:n], np.sin(1) / 2, rtol=1e-7)
    assert_allclose(got[n:], np.cumsum(forces - 0.5)[:-1] * np.cos(1), rtol=1e-5)
