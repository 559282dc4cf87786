"""The waveforms of scipy.signal and the distributions of scipy.stats."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...values.places import is_users
from ...values.primitives import constant, each, lift, tape_of
from ...values.traced import leaves, plain, shown
from ..forcing import is_forcing, opaque, stopping_at
from .landmarks import landmarks
from .special import HIGH

TURN = 2 * math.pi


def _share(value: Any) -> Any:
    value = _wide(value)
    if not np.all((value >= 0) & (value <= 1)):
        raise ValueError("A share of the period must be between 0 and 1.")
    return value


def square(t: Any, duty: Any = 0.5) -> Any:
    return np.where(lift(t) % TURN < _share(duty) * TURN, 1.0, -1.0)


def sawtooth(t: Any, width: Any = 1) -> Any:
    share = lift(t) % TURN / TURN
    width = _share(width)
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
    return Standard(shapes, pdf, _positive(cdf, 0.0), _positive(sf, 1.0))


def _density(power: Any, x: Any, exponent: Callable[[Any], Any]) -> Any:
    """x^power exp(exponent(x)) from zero on. A power keeps its series there, but may overflow."""
    known, inside = constant(power), np.where(x > 0, x, 1.0)
    if known is not None and (known <= HIGH).all():
        result = inside**power * np.exp(exponent(inside))
    else:
        result = np.exp(power * np.log(inside) + exponent(inside))
    if known is not None and (known > 0).all():
        return np.where(x > 0, result, 0.0)
    at_zero = np.where(power > 0, 0.0, np.where(power < 0, np.inf, 1.0))
    return np.where(x > 0, result, np.where(x < 0, 0.0, at_zero))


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
        lambda x, a: _density(a - 1, x, lambda x: -x - special.gammaln(a)),
        lambda x, a: special.gammainc(a, x),
        lambda x, a: special.gammaincc(a, x),
    ),
    "lognorm": _on_half_line(
        ("s",),
        _positive(lambda x, s: _bell(np.log(x) / s) / (s * x), 0.0),
        lambda x, s: special.ndtr(np.log(x) / s),
        lambda x, s: special.ndtr(-np.log(x) / s),
    ),
    "weibull_min": _on_half_line(
        ("c",),
        lambda x, c: c * _density(c - 1, x, lambda x: -(x**c)),
        lambda x, c: -np.expm1(-(x**c)),
        lambda x, c: np.exp(-(x**c)),
    ),
}


def distribution(method: str, family: Any, x: Any, *args: Any, **kwargs: Any) -> Any:
    kind = type(family)
    standard = DISTRIBUTIONS.get(kind.__name__.removesuffix("_gen"))
    if not kind.__module__.startswith("scipy."):
        defined = {key for base in kind.__mro__ if is_users(base.__module__) for key in vars(base)}
        if "_pdf" in defined and "_cdf" not in defined:
            return _own_density(method, family, lift(x), args, kwargs)
        standard = None
    if standard is None or method == "logpdf":
        return _landmarked(getattr(family, method), family, lift(x), args, kwargs)
    given = dict(zip((*standard.shapes, "loc", "scale"), args, strict=False)) | kwargs
    loc, scale = _wide(given.get("loc", 0.0)), _wide(given.get("scale", 1.0))
    shapes = [_wide(given[name]) for name in standard.shapes]
    if not all(np.all(shown(value) > 0) for value in (scale, *shapes)):
        raise ValueError("A scale or a shape must be positive.")
    result = getattr(standard, method)((lift(x) - loc) / scale, *shapes)
    return result / scale if method == "pdf" else result


def _wide(value: Any) -> Any:
    return lift(value) * np.float64(1)


def _own_density(method: str, family: Any, x: Any, args: Any, kwargs: Any) -> Any:
    """A user's subclass that gives only a density. SciPy's quadrature of it may miss a peak."""
    if method != "pdf":
        raise x.tape.refuse(f"the {method} of a distribution that defines only its density")
    names = (family.shapes or "").replace(",", " ").split()
    given = dict(zip((*names, "loc", "scale"), args, strict=False)) | kwargs
    shapes, scale = [given[name] for name in names], _wide(given.get("scale", 1.0))
    z = (x - _wide(given.get("loc", 0.0))) / scale
    density = tape_of(z).rules.by_source(family._pdf, z, *shapes) / scale
    low, high = family.support(*plain(shapes))
    density = np.where(z >= low, density, 0.0) if np.isfinite(low).any() else density
    return np.where(z <= high, density, 0.0) if np.isfinite(high).any() else density


def _landmarked(function: Any, family: Any, x: Any, args: Any, kwargs: Any) -> Any:
    """Any other distribution is opaque, but steps end where its mass is, however narrow that is."""
    if not is_forcing(leaves((x, args, kwargs))):
        return tape_of(x, args, kwargs).rules.by_source(function, x, *args, **kwargs)
    args, kwargs = plain((args, kwargs))
    member = family(*args, **kwargs)
    marks = landmarks(member.pdf, member.cdf, member.ppf)
    if family.name == "vonmises":
        # Its quantiles cover one period of many.
        given = dict(zip(("kappa", "loc", "scale"), args, strict=False)) | kwargs
        turn = TURN * np.asarray(given.get("scale", 1.0)).item()
        x = stopping_at(np.unique(marks % turn), x, turn)
    else:
        x = stopping_at(marks, x)
    return opaque(x.tape, function, "a distribution", (x, *args), kwargs)


def random_variable(method: str, variable: Any, x: Any) -> Any:
    """The same for the objects of SciPy's newer interface, such as a Mixture."""
    if not is_forcing(leaves(x)):
        return tape_of(x).rules.by_source(getattr(variable, method), x)
    x = stopping_at(landmarks(variable.pdf, variable.cdf, variable.icdf), lift(x))
    return opaque(x.tape, getattr(variable, method), "a distribution", (x,), {})


def kernel_density(estimate: Any, points: Any) -> Any:
    """A gaussian_kde is a weighted sum of normal densities."""
    points = np.atleast_2d(lift(points))
    points = points.T if points.shape == (1, estimate.d) else points
    root = np.linalg.cholesky(estimate.covariance)
    offsets = (points.T[:, None] - estimate.dataset.T) @ np.linalg.inv(root).T
    bells = np.exp(-0.5 * (offsets * offsets).sum(-1))
    return bells @ (estimate.weights / (TURN ** (estimate.d / 2) * np.diag(root).prod()))


def frozen(method: str, member: Any, x: Any) -> Any:
    return distribution(method, member.dist, x, *member.args, **member.kwds)


FORMULAS: dict[str, Callable[..., Any]] = {
    "scipy.signal.square": square,
    "scipy.signal.sawtooth": sawtooth,
}

METHODS: dict[str, Callable[..., Any]] = {
    **{
        f"scipy.stats.{kind}.{method}": partial(rule, method)
        for kinds, rule, last in (
            ("rv_continuous", distribution, "sf"),
            ("rv_continuous_frozen", frozen, "sf"),
            ("ContinuousDistribution Mixture", random_variable, "ccdf"),
        )
        for kind in kinds.split()
        for method in ("pdf", "logpdf", "cdf", last)
    },
    **each(kernel_density, "scipy.stats", "gaussian_kde.evaluate gaussian_kde.pdf"),
}
