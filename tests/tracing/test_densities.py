"""The mass of a density of time is found wherever it lies, or else the solve warns."""

import numpy as np
import pytest
from scipy import special, stats

import bplint

COUNTS = np.bincount([10, 30, 30, 31, 70, 90], minlength=100)


class TwoPeaks(stats.rv_continuous):
    def _pdf(self, x):
        return 0.7 * stats.norm.pdf(x, 20, 0.05) + 0.3 * stats.norm.pdf(x, 70, 0.05)


class TwoPeaksWithCdf(TwoPeaks):
    def _cdf(self, x):
        return 0.7 * special.ndtr((x - 20) / 0.05) + 0.3 * special.ndtr((x - 70) / 0.05)


def mass(density):
    return bplint.solve(lambda t, y: [density(t)], (0, 100), [0]).y[0, -1]


@pytest.mark.parametrize(
    ("member", "expected"),
    [
        (stats.vonmises(5000, 8, 25 / (2 * np.pi)), 4),
        (stats.rv_histogram((COUNTS, np.linspace(40, 50, 101))), 1),
        (stats.dweibull(500, 50, 25), 1),
        (stats.beta(0.5, 0.5, 3), 1),
        (stats.t(4, [[30, 60]], 0.01), 2),
        (TwoPeaks(a=0, b=50), 0.7),
        (TwoPeaks(a=0, b=100), 1),
        (TwoPeaksWithCdf(), 1),
        (stats.gaussian_kde([20, 20.1, 70], 1e-3), 1),
    ],
)
def test_all_the_mass_is_found(member, expected):
    assert mass(lambda t: np.sum(member.pdf(t))) == pytest.approx(expected, rel=5e-3)


def test_a_density_by_its_logarithm():
    assert mass(lambda t: np.exp(stats.t.logpdf(t, 4, 30, 1e-3))) == pytest.approx(1, rel=5e-3)


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="SciPy is too old")
def test_a_mixture_of_narrow_and_broad_peaks():
    parts = [stats.Normal(mu=mu, sigma=sigma) for mu, sigma in ((20, 0.05), (50, 9), (70, 0.05))]
    assert mass(stats.Mixture(parts).pdf) == pytest.approx(1, rel=5e-3)


def test_a_density_whose_mass_moves_is_warned_of():
    with pytest.warns(bplint.TracingWarning):
        mass(lambda t: stats.cauchy.pdf(30, t, 1 + t))
