"""The bridges, against the real frameworks. Each is skipped where it is not installed."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

TIGHT = {"rtol": 1e-9, "atol": 1e-11}
RATES = np.linspace(0.5, 2, 12)


@dataclass(frozen=True)
class Model:
    rates: object
    label: str = "first"


def nested(t, y, model, more):
    return more["supply"][0] * (t < more["stop"]) - model.rates * y


def by_supply_and_stop(k):
    """Of the sum of y(2), with a supply of 1 until t = 1."""
    return ((np.exp(-k) - np.exp(-2 * k)) / k).sum(), np.exp(-k).sum()


def blows_up(t, y, k):
    return k * y * y


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    with jax.enable_x64():
        yield jax


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def test_jax_through_nested_arguments(jax):
    from bplint.jax import solve

    def loss(y0, rates, supply, stop):
        args = Model(rates), {"supply": [supply], "stop": stop, "count": jax.numpy.arange(3)}
        return solve(nested, (0, 2), y0, [1.5, 2], args, **TIGHT)[:, -1].sum()

    dy0, dk, *others = jax.jit(jax.grad(loss, (0, 1, 2, 3)))(np.ones(12), RATES, 1.0, 1.0)
    early, late = np.exp(-RATES), np.exp(-2 * RATES)
    assert_allclose(dy0, late, 1e-6)
    assert_allclose(dk, (2 * late - early) / RATES - (early - late) / RATES**2 - 2 * late, 1e-6)
    assert_allclose(others, by_supply_and_stop(RATES), 1e-6)


def test_jax_batches_with_times_of_their_own_and_a_failure(jax):
    from bplint.jax import solve

    def end(k, t):
        return solve(blows_up, (0, t), [1], [t], (k,), **TIGHT)[0, 0]

    y, slopes = jax.vmap(jax.value_and_grad(end))(np.array([0.5, 2, -1]), np.array([1.0, 1, 3]))
    assert_allclose(y, [2, np.nan, 1 / 4], 1e-7)
    assert_allclose(slopes, [4, np.nan, 3 / 16], 1e-7)
    assert np.isnan(solve(blows_up, (0, 1), [np.nan], [1], (1.0,))).all()
    assert np.isnan(solve(blows_up, (0, 1), [1], [1], (np.nan,))).all()
    with pytest.raises(ValueError, match="no derivative by `t_span`"):
        jax.grad(end, 1)(0.5, 1.0)


def test_jax_in_single_precision_and_with_a_complex_state():
    jax = pytest.importorskip("jax")
    from bplint.jax import solve

    times = jax.numpy.array([0.05, 0.1])

    def wave(w):
        return solve(lambda t, y, w: 1j * w * y, (0, 0.1), [1 + 0j], times, (w,))[0].imag

    slopes = jax.jacrev(wave)(3.0)
    assert slopes.dtype == np.float32
    assert_allclose(slopes, [0.05 * np.cos(0.15), 0.1 * np.cos(0.3)], 1e-4)


def test_torch_through_nested_arguments(torch):
    from bplint.torch import solve

    y0, supply, stop = (torch.tensor(x, requires_grad=True) for x in (np.ones(12), 1.0, 1.0))
    args = Model(torch.tensor(RATES)), {"supply": [supply], "stop": stop}
    solve(nested, (0, 2), y0, [1.5, 2], args, **TIGHT)[:, -1].sum().backward()
    assert_allclose(y0.grad, np.exp(-2 * RATES), 1e-6)
    assert_allclose([supply.grad, stop.grad], by_supply_and_stop(RATES), 1e-6)


def test_torch_with_a_module_a_list_for_y0_and_a_complex_state(torch):
    from bplint.torch import solve

    layer, start = torch.nn.Linear(1, 2), torch.tensor(2.0, requires_grad=True)
    y = solve(lambda t, y, m: m.weight[:, 0] * t + m.bias, (0, 4), [start, 0], [4], (layer,))
    y.sum().backward()
    assert y.dtype == torch.float32
    assert_allclose([*layer.weight.grad[:, 0], *layer.bias.grad, start.grad], [8, 8, 4, 4, 1], 1e-5)
    solve(lambda t, y, w: 1j * w * y, (0, 1), [1j], [1], (start,), **TIGHT).imag.sum().backward()
    assert_allclose(start.grad, 1 - np.sin(2), 1e-5)


def test_torch_gives_nan_after_a_failure_or_a_terminal_event(torch):
    from bplint.torch import solve

    k = torch.tensor(2.0, requires_grad=True)
    y = solve(blows_up, (0, 1), [1], [0.25, 1], (k,))
    assert y.isnan().all() and torch.autograd.grad(y.sum(), k)[0].isnan()

    def high(t, y, k):
        return y[0] - 3

    high.terminal = True
    y = solve(blows_up, (0, 1), [1], [0.25, 1], (k,), events=high, **TIGHT)
    assert_allclose(y.detach(), [[2, np.nan]], 1e-6)
    assert_allclose(torch.autograd.grad(y.nansum(), k)[0], 1, 1e-6)


def test_the_frameworks_are_optional():
    code = """
import sys, bplint
assert not {"jax", "torch"} & set(sys.modules)
for name in "jax", "torch":
    sys.modules[name] = None
    try:
        __import__("bplint." + name)
    except ImportError as error:
        print(error)
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "pip install jax" in said.stdout and "pip install torch" in said.stdout
