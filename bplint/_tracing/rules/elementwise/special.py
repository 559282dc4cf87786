"""scipy.special. SciPy gives the values, and a differential equation gives the series."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ...._kernel.tape.blocks import BlockKind
from ...._kernel.tape.operations import Op
from ...values.primitives import apply, callback, constant, is_complex, lift, tape_of

ROOT_PI, ROOT_TWO_PI = math.sqrt(math.pi), math.sqrt(2 * math.pi)
HIGH = 20  # a power beyond this is taken by logarithms, as it may overflow where a density is small
HIGHEST_DEGREE = 1000  # of a polynomial by its recurrence, each term of which is recorded


def solution(values: Callable[[Any], Any], slope: Callable[[Any, Any], Any], x: Any) -> Any:
    """w = values(x), where dw/dx = slope(x, w). A system has its members along a new first axis."""
    quiet = np.errstate(all="ignore")(values)
    known = callback(BlockKind.VALUES, quiet, x, quiet(x.value))
    integrals = apply(Op.INTEGRAL, np.broadcast_to(x, known.shape))
    w = apply(Op.ALIAS, known, integrals)
    x.tape.graph.set_integrands(integrals.indices, slope(x, w).indices)
    return w


def _column(entries: Any, x: Any) -> Any:
    return np.reshape(entries, (-1,) + (1,) * x.ndim)


def _fixed(parameter: Any, x: Any) -> Any:
    known = constant(parameter)
    if known is None:
        raise tape_of(parameter, x).refuse("a special function whose order varies")
    return known


def _with_value(name: str, series: Any, *arguments: Any) -> Any:
    """A formula for the series, with SciPy's own value where that formula overflows or cancels."""
    stacked: Any = np.stack(np.broadcast_arrays(*arguments)).astype(float)
    quiet = np.errstate(all="ignore")(lambda x: getattr(special, name)(*x))
    return apply(Op.ALIAS, callback(BlockKind.VALUES, quiet, stacked, quiet(stacked.value)), series)


def bessel(name: str, below: int, above: int, order: Any, x: Any) -> Any:
    """C_ν' = (±C_(ν-1) ± C_(ν+1)) / 2 has no singularity at 0. Each term reaches one order on."""
    order = _fixed(order, x)
    order = np.trunc(order) if name.endswith("n") else order
    x = x + np.zeros(order.shape)
    reach = x.tape.depth
    orders = order + _column(np.arange(-reach, reach + 1), x)

    def slope(x: Any, w: Any) -> Any:
        inner = 0.5 * (below * w[:-2] + above * w[2:])
        if name.endswith("e"):
            inner = inner + w[1:-1] * (np.where(x < 0, 1.0, -1.0) if name == "ive" else 1.0)
        return np.concatenate([0 * w[:1], inner, 0 * w[:1]])

    return solution(partial(getattr(special, name.replace("n", "v")), orders), slope, x)[reach]


def _hurwitz(k: Any, x: Any) -> Any:
    """ζ(k, x). SciPy adds a term for each unit by which x is negative, so that is reflected."""
    if not (x < 0).any():
        return special.zeta(k, x)
    share, left = x % 1, x < 0
    behind = special.zeta(k, 1 - share) - special.zeta(k, 1 + abs(x))
    return special.zeta(k, np.where(left, share, x)) + np.where(left, (-1.0) ** k * behind, 0)


def gamma_family(x: Any) -> Any:
    """log Γ, ψ, and then ζ(k, x), whose derivative is -k ζ(k + 1, x)."""
    k = _column(np.arange(2, x.tape.depth + 3), x)

    def values(x: Any) -> Any:
        return np.concatenate([[special.gammaln(x), special.psi(x)], _hurwitz(k, x)])

    def slope(x: Any, w: Any) -> Any:
        return np.concatenate([w[1:3], -k[:-1] * w[3:], 0 * w[:1]])

    return solution(values, slope, x)


def gamma(x: Any) -> Any:
    family = gamma_family(x)
    return solution(special.gamma, lambda x, w: w * family[1], x)


def log_beta(a: Any, b: Any) -> Any:
    series = special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b)
    return _with_value("betaln", series, a, b)


def beta(a: Any, b: Any) -> Any:
    logarithm = log_beta(a, b)
    integral = apply(Op.INTEGRAL, logarithm)
    w = _with_value("beta", integral, a, b)
    w.tape.graph.set_integrands(integral.indices, w.indices)
    return w


def _moments(k: Any, x: Any) -> Any:
    """∫ s^(k-1) exp(x s) ds from 0 to 1. Far from zero 1F1 is slow, and the recurrence stable."""
    is_far = abs(x) > 2 * len(k)
    moments = special.hyp1f1(k, k + 1, np.where(is_far, 0, x)) / k
    if is_far.any():
        far = special.exprel(x)
        for j in range(len(k)):
            moments[j], far = np.where(is_far, far, moments[j]), (np.exp(x) - (j + 1) * far) / x
    return moments


def exprel(x: Any) -> Any:
    """The k-th derivative of (e^x - 1) / x is 1F1(k + 1; k + 2; x) / (k + 1), even at 0."""
    k = _column(np.arange(1.0, x.tape.depth + 2), x)
    return solution(partial(_moments, k), lambda x, w: np.concatenate([w[1:], 0 * w[:1]]), x)[0]


def hypergeometric(name: str, ratio: Callable[..., Any], *arguments: Any) -> Any:
    """The derivative is a multiple of the function whose parameters are all one higher.

    `ratio` gives that multiple as a numerator and a denominator.
    """
    x = arguments[-1]
    parameters = [_fixed(parameter, x) for parameter in arguments[:-1]]
    x = x + np.zeros(np.broadcast(0, *parameters).shape)
    ladder = [parameter + _column(np.arange(x.tape.depth + 1.0), x) for parameter in parameters]
    top, bottom = np.broadcast_arrays(*ratio(*ladder))
    # A series that ends is a polynomial, and the functions beyond it may be infinite.
    is_needed = np.cumprod(top != 0, axis=0)[:-1] > 0
    factors = np.where(is_needed, top[:-1] / bottom[:-1], 0.0)
    is_kept = np.concatenate([np.ones_like(is_needed[:1]), is_needed])

    def values(x: Any) -> Any:
        return np.where(is_kept, getattr(special, name)(*ladder, x), 0.0)

    return solution(values, lambda x, w: np.concatenate([factors * w[1:], 0 * w[:1]]), x)[0]


def times_logarithm(logarithm: np.ufunc, pole: float, x: Any, y: Any) -> Any:
    """Zero for x = 0, even where the logarithm is not finite. Elsewhere x keeps its derivative."""
    known = constant(x)
    if known is not None and known.all():
        return x * logarithm(y)
    is_void = (x == 0) & ((y <= pole) | (y > np.finfo(float).max))
    return x * logarithm(np.where(is_void, pole + 1, y))


def airy(x: Any) -> Any:
    return tuple(solution(special.airy, lambda x, w: np.stack([w[1], x * w[0], w[3], x * w[2]]), x))


def elliptic(m: Any) -> Any:
    def slope(m: Any, w: Any) -> Any:
        k, e = w
        return np.stack([(e / (1 - m) - k) / (2 * m), (e - k) / (2 * m)])

    return solution(lambda m: [special.ellipk(m), special.ellipe(m)], slope, m)


def incomplete_gamma(name: str, sign: int, a: Any, x: Any) -> Any:
    a = _fixed(a, x)

    def slope(x: Any, w: Any) -> Any:
        if (a <= HIGH).all():
            return sign * x ** (a - 1) * np.exp(-x) / special.gamma(a)
        return sign * np.exp((a - 1) * np.log(x) - x - special.gammaln(a))

    return solution(partial(getattr(special, name), a), slope, x + np.zeros(a.shape))


def incomplete_beta(a: Any, b: Any, x: Any) -> Any:
    a, b = _fixed(a, x), _fixed(b, x)

    def slope(x: Any, w: Any) -> Any:
        if (np.minimum(a, b) <= HIGH).all():
            return x ** (a - 1) * (1 - x) ** (b - 1) / special.beta(a, b)
        return np.exp((a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b))

    return solution(partial(special.betainc, a, b), slope, x + np.zeros(np.broadcast(a, b).shape))


def jacobi_elliptic(u: Any, m: Any) -> Any:
    m = _fixed(m, u)

    def slope(u: Any, w: Any) -> Any:
        sn, cn, dn, _ = w
        return np.stack([cn * dn, -sn * dn, -m * sn * cn, dn])

    return tuple(solution(lambda u: special.ellipj(u, m), slope, u + np.zeros(m.shape)))


def fresnel(x: Any) -> Any:
    slopes = np.stack([np.sin(np.pi / 2 * x * x), np.cos(np.pi / 2 * x * x)])
    return tuple(solution(special.fresnel, lambda x, w: slopes, x))


def orthogonal(advance: Callable[[int, Any, Any, Any], Any], degree: Any, x: Any) -> Any:
    """A polynomial whose recurrence is p_(k+1) = advance(k, x, p_k, p_(k-1))."""
    before, result, degree = 0.0, 0 * x + 1, _fixed(degree, x).item()
    if degree not in range(HIGHEST_DEGREE + 1):
        raise x.tape.refuse(f"a polynomial of degree {degree}")
    for k in range(int(degree)):
        before, result = result, advance(k, x, result, before)
    return result


def lambertw(z: Any, k: int = 0, tol: float = 1e-8) -> Any:
    z = lift(z)
    if is_complex(z) or k not in (0, -1) or not np.all((z > -1 / math.e) & (k == 0 or z < 0)):
        raise z.tape.refuse("scipy.special.lambertw off the real axis")
    w = solution(lambda x: special.lambertw(x, k, tol).real, lambda x, w: np.exp(-w) / (1 + w), z)
    return w + 0j


def _single(name: str, slope: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
    """SciPy is asked for a function only when it is used, so that it may drop one."""
    return lambda x: solution(getattr(special, name), slope, x)


_J, _Y = partial(bessel, "jv", 1, -1), partial(bessel, "yv", 1, -1)
_I, _K = partial(bessel, "iv", 1, 1), partial(bessel, "kv", -1, -1)
_IE, _KE = partial(bessel, "ive", 1, 1), partial(bessel, "kve", -1, -1)

UFUNCS: dict[str, Callable[..., Any]] = {
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "log_expit": lambda x: -np.logaddexp(0, -x),
    "logit": lambda x: np.log(x / (1 - x)),
    "ndtr": lambda x: 0.5 * special.erfc(-x * math.sqrt(0.5)),
    "exp10": lambda x: np.exp(x * math.log(10)),
    "xlogy": partial(times_logarithm, np.log, 0.0),
    "xlog1py": partial(times_logarithm, np.log1p, -1.0),
    "entr": lambda x: np.where(x < 0, -np.inf, -special.xlogy(x, x)),
    "exprel": exprel,
    "log_ndtr": _single("log_ndtr", lambda x, w: np.exp(-x * x / 2 - w) / ROOT_TWO_PI),
    "erfcx": _single("erfcx", lambda x, w: 2 * x * w - 2 / ROOT_PI),
    "erfi": _single("erfi", lambda x, w: 2 / ROOT_PI * np.exp(x * x)),
    "dawsn": _single("dawsn", lambda x, w: 1 - 2 * x * w),
    "erfinv": _single("erfinv", lambda x, w: ROOT_PI / 2 * np.exp(w * w)),
    "erfcinv": _single("erfcinv", lambda x, w: -ROOT_PI / 2 * np.exp(w * w)),
    "ndtri": _single("ndtri", lambda x, w: ROOT_TWO_PI * np.exp(w * w / 2)),
    "expi": _single("expi", lambda x, w: np.exp(x) / x),
    "exp1": _single("exp1", lambda x, w: -np.exp(-x) / x),
    "gamma": gamma,
    "gammaln": lambda x: gamma_family(x)[0],
    "loggamma": lambda x: _with_value("loggamma", gamma_family(x)[0], x),
    "psi": lambda x: gamma_family(x)[1],
    "rgamma": lambda x: _with_value("rgamma", 1 / gamma(x), x),
    "betaln": log_beta,
    "beta": beta,
    "gammainc": partial(incomplete_gamma, "gammainc", 1),
    "gammaincc": partial(incomplete_gamma, "gammaincc", -1),
    "betainc": incomplete_beta,
    "hyp0f1": partial(hypergeometric, "hyp0f1", lambda b: (1.0, b)),
    "hyp1f1": partial(hypergeometric, "hyp1f1", lambda a, b: (a, b)),
    "hyp2f1": partial(hypergeometric, "hyp2f1", lambda a, b, c: (a * b, c)),
    "hyperu": partial(hypergeometric, "hyperu", lambda a, b: (-a, 1.0)),
    "airy": airy,
    "fresnel": fresnel,
    "ellipj": jacobi_elliptic,
    "eval_legendre": partial(orthogonal, lambda k, x, p, q: x * p + (x * p - q) * (k / (k + 1))),
    "eval_chebyt": partial(orthogonal, lambda k, x, p, q: 2 * x * p - q if k else x * p),
    "eval_hermite": partial(orthogonal, lambda k, x, p, q: 2 * (x * p - k * q)),
    "ellipk": lambda m: elliptic(m)[0],
    "ellipe": lambda m: elliptic(m)[1],
    **{"jv": _J, "j0": partial(_J, 0), "j1": partial(_J, 1)},
    **{"yv": _Y, "yn": partial(bessel, "yn", 1, -1), "y0": partial(_Y, 0), "y1": partial(_Y, 1)},
    **{"iv": _I, "i0": partial(_I, 0), "i1": partial(_I, 1)},
    **{"ive": _IE, "i0e": partial(_IE, 0), "i1e": partial(_IE, 1)},
    **{"kve": _KE, "k0e": partial(_KE, 0), "k1e": partial(_KE, 1)},
    **{"kv": _K, "kn": partial(bessel, "kn", -1, -1), "k0": partial(_K, 0), "k1": partial(_K, 1)},
}


def softmax(x: Any, axis: Any = None) -> Any:
    weights = np.exp(lift(x) - np.max(lift(x), axis=axis, keepdims=True))
    return weights / weights.sum(axis=axis, keepdims=True)


def logsumexp(
    a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False
) -> Any:
    x = lift(a) if b is None else lift(a) + np.zeros(np.shape(lift(b)))
    shift = np.max(x, axis=axis, keepdims=True)
    terms = np.exp(x - shift) if b is None else lift(b) * np.exp(x - shift)
    total = terms.sum(axis=axis, keepdims=keepdims)
    result = np.log(abs(total) if return_sign else total) + shift.reshape(total.shape)
    return (result, np.sign(total)) if return_sign else result


def sinc(x: Any) -> Any:
    phase = np.pi * lift(x)
    return np.where(phase == 0, 1.0, np.sin(phase) / phase)


def angle(z: Any, deg: bool = False) -> Any:
    return np.arctan2(lift(z).imag, lift(z).real) * (180 / np.pi if deg else 1)


FORMULAS: dict[str, Callable[..., Any]] = {
    "scipy.special.lambertw": lambertw,
    "scipy.special.softmax": softmax,
    "scipy.special.logsumexp": logsumexp,
    "numpy.sinc": sinc,
    "numpy.angle": angle,
    "numpy.i0": lambda x: special.i0(lift(x)),
}
