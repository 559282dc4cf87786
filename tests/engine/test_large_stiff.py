"""The steps without factors: who takes them, their order, and every feature on top of them."""

import _thread
import pickle
import threading
from dataclasses import dataclass

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft
from scipy.integrate import solve_ivp

import bplint
from bplint._kernel.methods.phi import phi_functions

sampled = pytest.mark.filterwarnings("ignore::bplint.TracingWarning")
TIGHT = {"rtol": 1e-7, "atol": 1e-9}


def opaque(fun):
    return lambda t, y, *args: fun(t, np.frombuffer(y.tobytes(), y.dtype), *args)


def laplacian(u):
    """Of a periodic grid on [0, 2π) in each direction."""
    near = sum(np.roll(u, by, axis) for axis in range(u.ndim) for by in (1, -1))
    return (near - 2 * u.ndim * u) * (len(u) / (2 * np.pi)) ** 2


@dataclass
class Model:
    """y' = stiff(y), which is -decay y along `mode`, and far faster along others."""

    name: str
    stiff: object
    mode: np.ndarray
    decay: float

    def __repr__(self):
        return self.name

    def took(self, result):
        counts = result.stats.steps_by_method
        return result.success and counts.get(self.name, 0) > 10 and result.nlu == 0


def cube(n=16):
    """Fourth-order diffusion."""
    x = 2 * np.pi * np.arange(n) / n
    mode = np.cos(x[:, None, None] + x[:, None] + x + 0.3).ravel()
    decay = (6 * (1 - np.cos(x[1])) / x[1] ** 2) ** 2 / 9
    stiff = lambda y: -laplacian(laplacian(y.reshape(n, n, n))).ravel() / 9  # noqa: E731
    return Model("Chebyshev", stiff, mode, decay)


def spectrum(n=600):
    """A diagonal, and a dense coupling that makes all the components decay alike."""
    rates, mode = 2.0 + np.arange(n) ** 2, 1 / (1.0 + np.arange(n) ** 2)
    return Model("exponential", lambda y: -rates * y + np.sum(y) / np.sum(mode), mode, 1.0)


each_model = pytest.mark.parametrize("model", [cube(), spectrum()], ids=repr)


def forced(model):
    """Its solution from zero is sin(t) times the mode."""
    return lambda t, y: model.stiff(y) + (np.cos(t) + model.decay * np.sin(t)) * model.mode


@sampled
@each_model
@pytest.mark.parametrize("wrap", [lambda fun: fun, opaque], ids=["traced", "sampled"])
def test_the_dense_output_is_as_accurate_as_the_steps_and_pickles(model, wrap):
    result = bplint.solve(wrap(forced(model)), (0, 10), 0 * model.mode, dense_output=True, **TIGHT)
    assert model.took(result)
    at_steps = abs(result.y - np.outer(model.mode, np.sin(result.t))).max()
    t = (result.t[11:] + result.t[10:-1]) / 2  # the first steps are another method's
    between = abs(pickle.loads(pickle.dumps(result)).sol(t) - np.outer(model.mode, np.sin(t))).max()
    assert at_steps < 1e-6 and between < 2 * at_steps + 1e-7


@pytest.mark.parametrize(("model", "order"), [(cube(), 5), (spectrum(), 9)], ids=repr)
def test_the_order(model, order):
    """With each step held to `max_step`, after a start that the tolerance keeps accurate."""
    errors, lengths = [], (0.05, 0.025) if order == 5 else (0.3, 0.15)
    for length in lengths:
        result = bplint.solve(forced(model), (0, 25), 0 * model.mode, rtol=1e-13,
                              atol=10 * length ** (order + 1), max_step=length)  # fmt: skip
        assert model.took(result)
        late = result.t > 18
        errors.append(abs(result.y[:, late] - np.outer(model.mode, np.sin(result.t[late]))).max())
    assert np.log2(errors[0] / errors[1]) > order - 0.5


@each_model
def test_backwards(model):
    fun = forced(model)
    result = bplint.solve(lambda t, y: -fun(-t, y), (0, -10), 0 * model.mode, t_eval=[-10], **TIGHT)
    assert model.took(result)
    assert_allclose(result.y[:, 0], np.sin(10) * model.mode, atol=1e-6)


@each_model
@pytest.mark.parametrize("driver", [solve_ivp, bplint.solve])
def test_events(model, driver):
    result = driver(forced(model), (0, 10), 0 * model.mode, method=bplint.BorelPadeLaplace,
                    events=lambda t, y: y[0] / model.mode[0] - 0.5, **TIGHT)  # fmt: skip
    assert result.nlu == 0
    assert_allclose(result.t_events[0], np.array([1, 5, 13, 17]) * np.pi / 6, atol=1e-5)


@each_model
def test_a_short_dose_is_found(model):
    def fun(t, y):
        return model.stiff(y) + (1 + (1000 if 20 < t < 20.001 else 0)) * model.mode

    result, k = bplint.solve(fun, (0, 21), 0 * model.mode, t_eval=[21], **TIGHT), model.decay
    right = (1 - np.exp(-21 * k) + 1000 * (np.exp(-0.999 * k) - np.exp(-k))) / k
    assert model.took(result)
    assert_allclose(result.y[:, 0], right * model.mode, atol=3e-6)


@each_model
def test_a_narrow_pulse_is_found(model):
    def fun(t, y):
        return model.stiff(y) + (1 + 500 * np.exp(-((1000 * (t - 20)) ** 2))) * model.mode

    result, k = bplint.solve(fun, (0, 21), 0 * model.mode, t_eval=[21], **TIGHT), model.decay
    right = (1 - np.exp(-21 * k)) / k + 0.5 * np.pi**0.5 * np.exp(-k + (k / 2000) ** 2)
    assert result.stats.steps_by_method[model.name] > 10
    assert_allclose(result.y[:, 0], right * model.mode, atol=3e-6)


@each_model
def test_a_switch_on_the_state(model):
    def fun(t, y):
        return model.stiff(y) + (0.1 if y[0] < 0.05 * model.mode[0] else 0.2) * model.mode * k

    k = model.decay
    result = bplint.solve(fun, (0, 8), 0 * model.mode, t_eval=[3, 8], **TIGHT)
    right = 0.2 - 0.15 * np.exp(np.log(2) - k * result.t)
    assert result.stats.steps_by_method[model.name] > 10
    assert_allclose(result.y, np.outer(model.mode, right), atol=1e-6)


@each_model
def test_jumps_and_sensitivities(model):
    def fun(t, y, speed, supply):
        return speed * model.stiff(y) + supply * model.mode

    dose, k = (6, lambda t, y, *args: y + model.mode), model.decay
    result = bplint.solve(fun, (0, 8), 0 * model.mode, args=(1.0, 2.0), t_eval=[8], jumps=[dose],
                          sensitivity="args", **TIGHT)  # fmt: skip
    filled, left = (1 - np.exp(-8 * k)) / k, np.exp(-2 * k)
    by_speed = 2 * (8 * np.exp(-8 * k) - filled) - 2 * k * left
    assert model.took(result)
    assert_allclose(result.y[:, 0], (2 * filled + left) * model.mode, atol=3e-6)
    assert_allclose(result.dy_dargs[:, 0], np.outer(model.mode, [by_speed, filled]), atol=1e-5)


@each_model
def test_a_failure_keeps_the_steps_and_names_its_cause(model):
    def fun(t, y):
        return model.stiff(y) + np.sqrt(9 - t) * model.mode

    with np.errstate(invalid="ignore"):
        result = bplint.solve(fun, (0, 10), 0 * model.mode)
    assert not result.success and "finite" in result.message
    assert result.t[-1] == pytest.approx(9) and result.stats.steps_by_method[model.name] > 10


@each_model
def test_ctrl_c_interrupts(model):
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        bplint.solve(forced(model), (0, 1e12), 0 * model.mode, t_eval=[1e12])


N = 256
K = np.arange(N // 2 + 1) / 8
X = (np.arange(N) - N / 2) * 16 * np.pi / N


def soliton(t):
    return fft.rfft(3 / np.cosh((X - t) / 2) ** 2) / N


def kdv(t, v):
    return 1j * K**3 * v - 0.5j * K * N * np.fft.rfft(np.fft.irfft(v) ** 2)


def factored(t, v):
    return 1j * K * (K * (K * v) - N / 2 * np.fft.rfft(np.fft.irfft(v) ** 2))


def in_halves(t, y):
    rates = kdv(t, y[: K.size] + 1j * y[K.size :])
    return np.concatenate([rates.real, rates.imag])


def interleaved(t, y):
    rates = kdv(t, y[::2] + 1j * y[1::2])
    return np.stack([rates.real, rates.imag], axis=1).ravel()


@sampled
@pytest.mark.parametrize(
    ("fun", "pack"),
    [
        (kdv, np.asarray),
        (factored, np.asarray),
        (opaque(kdv), np.asarray),
        (in_halves, lambda v: np.concatenate([v.real, v.imag])),
        (interleaved, lambda v: v.view(float)),
    ],
)
def test_a_diagonal_is_found_however_it_is_spelt(fun, pack):
    result = bplint.solve(fun, (0, 3), pack(soliton(0)), t_eval=[1.234, 3], rtol=1e-6, atol=1e-8)
    assert result.stats.steps < 200 and result.nlu == 0  # explicit steps would be over 1000
    assert_allclose(result.y.T, [pack(soliton(t)) for t in result.t], atol=1e-6)


def test_a_spectral_radius_that_grows():
    model = cube()

    def fun(t, y):
        return np.exp(t) * model.stiff(y - np.sin(t) * model.mode) + np.cos(t) * model.mode

    result = bplint.solve(fun, (0, 6), 0 * model.mode, t_eval=[6], rtol=1e-5, atol=1e-7)
    assert model.took(result) and result.stats.rejections < result.stats.steps / 3
    assert_allclose(result.y[:, 0], np.sin(6) * model.mode, atol=1e-5)


def test_a_band_stays_with_radau():
    y0 = np.cos(2 * np.pi * np.arange(2000) / 2000)
    result = bplint.solve(lambda t, y: laplacian(y), (0, 1), y0, t_eval=[1], **TIGHT)
    assert result.nlu and not {"Chebyshev", "exponential"} & set(result.stats.steps_by_method)
    assert_allclose(result.y[:, 0], y0 / np.e, atol=1e-6)


def test_an_imaginary_spectrum_is_left_alone():
    x = 2 * np.pi * np.arange(32) / 32
    y0 = np.exp(1j * (x[:, None] + x)).ravel()
    result = bplint.solve(lambda t, y: 1j * laplacian(y.reshape(32, 32)).ravel(), (0, 5), y0,
                          **TIGHT)  # fmt: skip
    assert "Chebyshev" not in result.stats.steps_by_method
    assert_allclose(result.y[:, -1], y0 * np.exp(-20j * (1 - np.cos(x[1])) / x[1] ** 2), atol=1e-4)


@pytest.mark.parametrize("highest", [1, 3, 10])
def test_the_phi_functions(highest):
    sizes, angles = [0, 1e-9, 0.5, 0.999, 1.001, 3.3, 3.4, 20, 500], np.linspace(0, np.pi, 7)
    z = np.outer(sizes, np.exp(1j * angles)).ravel()
    with mpmath.workdps(40):
        right = [[complex(mpmath.hyp1f1(1, k + 1, w) / mpmath.factorial(k)) for w in z]
                 for k in range(1, highest + 1)]  # fmt: skip
    assert_allclose(phi_functions(z, highest), right, rtol=2e-13)
