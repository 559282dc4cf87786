"""The waveforms of scipy.signal and the distributions of scipy.stats."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...values.primitives import lift

TURN = 2 * math.pi


def square(t: Any, duty: Any = 0.5) -> Any:
    return np.where(lift(t) % TURN < duty * TURN, 1.0, -1.0)


def sawtooth(t: Any, width: Any = 1) -> Any:
    share = lift(t) % TURN / TURN
    width = lift(width) * np.float64(1)
    return np.where(share < width, 2 * share / width - 1, (width + 1 - 2 * share) / (1 - width))


class Standard(NamedTuple):
    """A distribution at loc=0 and scale=1, as functions of x and its shape parameters."""

    shapes: tuple[str, ...]
    pdf: Callable[..., Any]
    cdf: Callable[..., Any]
    sf: Callable[..., Any]


def _positive(formula: Callable[..., Any], otherwise: float) -> Callable[..., Any]:
    # The formula gets a harmless number wherever its result is not wanted.
    return lambda x, *shapes: np.where(x > 0, formula(np.where(x > 0, x, 1.0), *shapes), otherwise)


def _on_half_line(shapes: tuple[str, ...], pdf: Any, cdf: Any, sf: Any) -> Standard:
    return Standard(shapes, _positive(pdf, 0.0), _positive(cdf, 0.0), _positive(sf, 1.0))


def _bell(x: Any) -> Any:
    return np.exp(-0.5 * (x * x)) / math.sqrt(TURN)


DISTRIBUTIONS = {
    "norm": Standard((), _bell, special.ndtr, lambda x: special.ndtr(-x)),
    "logistic": Standard(
        (),
        lambda x: special.expit(x) * special.expit(-x),
        special.expit,
        lambda x: special.expit(-x),
    ),
    "uniform": Standard(
        (),
        lambda x: 1.0 * ((x >= 0) & (x <= 1)),
        lambda x: np.clip(x, 0, 1),
        lambda x: np.clip(1 - x, 0, 1),
    ),
    "expon": Standard(
        (),
        lambda x: np.where(x >= 0, np.exp(-x), 0.0),
        lambda x: -np.expm1(-np.maximum(x, 0)),
        lambda x: np.exp(-np.maximum(x, 0)),
    ),
    "gamma": _on_half_line(
        ("a",),
        lambda x, a: x ** (a - 1) * np.exp(-x - special.gammaln(a)),
        lambda x, a: special.gammainc(a, x),
        lambda x, a: special.gammaincc(a, x),
    ),
    "lognorm": _on_half_line(
        ("s",),
        lambda x, s: _bell(np.log(x) / s) / (s * x),
        lambda x, s: special.ndtr(np.log(x) / s),
        lambda x, s: special.ndtr(-np.log(x) / s),
    ),
    "weibull_min": _on_half_line(
        ("c",),
        lambda x, c: c * x ** (c - 1) * np.exp(-(x**c)),
        lambda x, c: -np.expm1(-(x**c)),
        lambda x, c: np.exp(-(x**c)),
    ),
}


def distribution(method: str, family: Any, x: Any, *args: Any, **kwargs: Any) -> Any:
    standard = DISTRIBUTIONS[type(family).__name__.removesuffix("_gen")]
    given = dict(zip((*standard.shapes, "loc", "scale"), args, strict=False)) | kwargs
    scale = lift(given.get("scale", 1.0))
    z = (lift(x) - lift(given.get("loc", 0.0))) / scale
    result = getattr(standard, method)(z, *[lift(given[name]) for name in standard.shapes])
    return result / scale if method == "pdf" else result


def frozen(method: str, member: Any, x: Any) -> Any:
    return distribution(method, member.dist, x, *member.args, **member.kwds)


FORMULAS: dict[str, Callable[..., Any]] = {
    "scipy.signal.square": square,
    "scipy.signal.sawtooth": sawtooth,
}

METHODS: dict[str, Callable[..., Any]] = {
    f"scipy.stats.{kind}.{method}": partial(rule, method)
    for kind, rule in (("rv_continuous", distribution), ("rv_continuous_frozen", frozen))
    for method in ("pdf", "cdf", "sf")
}
