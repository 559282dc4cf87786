"""The kernel's FFT against the library that it stands in for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bplint
from bplint._kernel.arrays.fourier import Fourier, is_short_and_smooth
from bplint._tracing.arrays import libraries


@pytest.mark.parametrize("n", [4, 6, 10, 16, 24, 50, 90, 128, 200, 768])
@pytest.mark.parametrize("name", ["fft", "ifft", "rfft", "irfft"])
def test_every_kind_and_length_with_padding_and_cutting(name, n):
    random = np.random.default_rng(n)
    for length in (1, n // 2 - 1, n // 2 + 1, n - 1, n, n + 3):
        for is_complex in (False, True)[: 1 + (name != "rfft")]:
            x = random.normal(size=(length, 2)) @ ([1, 1j] if is_complex else [1, 0])
            right = getattr(np.fft, name)(x, n).view(float)
            out = np.empty_like(right)
            Fourier(n, name[0] == "i", "r" in name, is_complex).apply(x.view(float), out)
            assert_allclose(out, right, rtol=0, atol=3e-15 * abs(right).max())


def test_other_lengths_and_wrong_sizes_are_refused():
    assert not any(map(is_short_and_smooth, (0, 2, 15, 14, 2**14)))
    with pytest.raises(ValueError, match="length 14"):
        Fourier(14, False, False, True)
    with pytest.raises(ValueError, match="room for 16"):
        Fourier(8, False, False, True).apply(np.zeros(16), np.zeros(15))


def test_a_long_state_is_transformed_by_it(monkeypatch):
    made = []
    monkeypatch.setattr(libraries, "Fourier", lambda *form: made.append(form) or Fourier(*form))
    x, k = 2 * np.pi * np.arange(512) / 512, np.arange(257)
    result = bplint.solve(lambda t, y: np.fft.irfft(1j * k * np.fft.rfft(y), n=512), (0, 0.01),
                          np.sin(x), rtol=1e-9, atol=1e-9)  # fmt: skip
    assert made[:2] == [(512, False, True, False), (512, True, True, True)]
    assert_allclose(result.y[:, -1], np.sin(x + 0.01), atol=1e-8)
