"""Every ufunc and every proxy for math and cmath, against the original and against mpmath.

A new row is tested as soon as it is in its table. It needs an entry here only if mpmath has no
function of the same name, or if its arguments are not all free.
"""

import cmath
import itertools
import math
from functools import partial

import mpmath as mp
import numpy as np
import pytest
import scipy.special
from tape_checker import check_domain, check_rule, check_series, check_values

from bplint._tracing.proxies import functions
from bplint._tracing.rules.elementwise import complex as complex_rules
from bplint._tracing.rules.elementwise import real, special

NUMBERS = [0.31, -0.47, 0.83, 1.72, -2.36, 0.58]
# Where step functions jump, and the conventions for ties matter.
TIES = [0.0, 1.0, -1.0, 0.5, -0.5, 1.5, 2.5, 2.0]
# Where a formula is apt to overflow, to cancel or to leave its domain.
HARD = [0.31, *TIES, *[sign * x for x in (1e-20, 3, 40, 200, 800, 1e5) for sign in (1, -1)]]
CONSTANTS = [0.0, -0.0, 1, -1, 2, 0.1, -3, 200, np.inf, -np.inf, np.nan, True, np.float32(0.1)]
# Where a quotient is whole but for rounding, the tape may be on the other side of that switch.
EXACT = [0.25, *TIES, 2.0**-20, -(2.0**-20), 3, -3, 2.0**17, -(2.0**17)]
DIVISIONS = ["floor_divide", "remainder", "fmod", "divmod"]
# These go by a logarithm or a quotient, and leave such points as 0 ** 0 to the real function.
SINGULAR = ["power", "float_power", "pow", "divide", "sign"]

# These have no series to speak of, or that of an argument.
_WITHOUT_SERIES = """less less_equal greater greater_equal equal not_equal logical_and logical_or
    logical_xor logical_not maximum minimum fmax fmin signbit copysign heaviside floor ceil
    trunc rint floor_divide remainder fmod divmod modf isfinite isnan isinf"""
PIECEWISE_LINEAR = _WITHOUT_SERIES.split()


def bessel(kind, order, x):
    # mpmath takes seconds over Y and K of whole order, which it finds as limits.
    return getattr(mp, f"bessel{kind}")(order + mp.mpf("1e-25") * (kind in "yk"), x)


REFERENCES = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "float_power": mp.power,
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "conjugate": mp.conj,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "absolute": abs,
    "cbrt": lambda x: mp.sign(x) * mp.cbrt(abs(x)),
    "exp2": lambda x: 2**x,
    "exp10": lambda x: 10**x,
    "log2": lambda x: mp.log(x, 2),
    "deg2rad": mp.radians,
    "rad2deg": mp.degrees,
    **{
        f"arc{name}": getattr(mp, f"a{name}")
        for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2"]
    },
    "logaddexp": lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
    "logaddexp2": lambda a, b: mp.log(2**a + 2**b, 2),
    "expit": mp.sigmoid,
    "log_expit": lambda x: mp.log(mp.sigmoid(x)),
    "logit": lambda x: mp.log(x / (1 - x)),
    "ndtr": mp.ncdf,
    "log_ndtr": lambda x: mp.log(mp.ncdf(x)),
    "ndtri": lambda x: mp.sqrt(2) * mp.erfinv(2 * x - 1),
    "xlogy": lambda x, y: x * mp.log(y),
    "xlog1py": lambda x, y: x * mp.log1p(y),
    "entr": lambda x: -x * mp.log(x),
    "exprel": lambda x: mp.expm1(x) / x,
    "erfcx": lambda x: mp.exp(x * x) * mp.erfc(x),
    "dawsn": lambda x: mp.sqrt(mp.pi) / 2 * mp.exp(-x * x) * mp.erfi(x),
    "erfcinv": lambda x: mp.erfinv(1 - x),
    "expi": mp.ei,
    "exp1": mp.e1,
    "gammaln": lambda x: mp.log(abs(mp.gamma(x))),
    "psi": mp.digamma,
    "betaln": lambda a, b: mp.log(abs(mp.beta(a, b))),
    "gammainc": lambda a, x: mp.gammainc(a, 0, x, regularized=True),
    "gammaincc": lambda a, x: 1 - mp.gammainc(a, 0, x, regularized=True),
    "betainc": lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True),
    "airy": [mp.airyai, lambda x: mp.airyai(x, 1), mp.airybi, lambda x: mp.airybi(x, 1)],
    "fresnel": [mp.fresnels, mp.fresnelc],
    "ellipj": [lambda u, m, kind=kind: mp.ellipfun(kind, u, m) for kind in ("sn", "cn", "dn")],
    "eval_legendre": mp.legendre,
    "eval_chebyt": mp.chebyt,
    "eval_hermite": mp.hermite,
    **{f"{kind}{suffix}": partial(bessel, kind) for kind in "jyik" for suffix in "vn"},
    **{f"{kind}{n}": partial(bessel, kind, n) for kind in "jyik" for n in (0, 1)},
    **{f"i{n}e": lambda x, n=n: mp.besseli(n, x) * mp.exp(-abs(x)) for n in (0, 1)},
    **{f"k{n}e": lambda x, n=n: bessel("k", n, x) * mp.exp(x) for n in (0, 1)},
    "ive": lambda n, x: mp.besseli(n, x) * mp.exp(-abs(x)),
    "kve": lambda n, x: mp.besselk(n, x) * mp.exp(x),
}

# The arguments that must be constants. None marks a free one.
FIXED = {
    **dict.fromkeys(["jv", "yv", "iv", "kv", "ive", "kve", "gammainc", "gammaincc"], (1.3, None)),
    **dict.fromkeys(["yn", "kn"], (2, None)),
    **dict.fromkeys(["eval_legendre", "eval_chebyt", "eval_hermite"], (5, None)),
    "betainc": (1.5, 2.5, None),
    "ellipj": (None, 0.6),
    "hyp0f1": (1.7, None),
    "hyp1f1": (0.7, 1.7, None),
    "hyp2f1": (0.5, 1.25, 2.4, None),
    "hyperu": (0.7, 1.3, None),
}


def ufunc_named(name):
    return getattr(np, name, None) or special_named(name)


def special_named(name):
    return getattr(scipy.special, name)


def filled(pattern, free):
    free = iter(free)
    return [next(free) if entry is None else entry for entry in pattern]


def domain(g, count, numbers=NUMBERS):
    """The points at which g is finite."""
    points = []
    for x in itertools.islice(itertools.product(numbers, repeat=count), 0, None, count**2 // 4 + 1):
        x = np.array(x) + (0.01 * np.arange(count) if numbers is NUMBERS else 0)
        try:
            with np.errstate(all="ignore"):
                points += [x] * bool(np.isfinite(g(x)).all())
        except (ValueError, ZeroDivisionError):
            pass
    return points


def check_against_mpmath(name, g, arguments, points):
    references = REFERENCES.get(name) or getattr(mp, name)
    if not isinstance(references, list):
        check_series(g, lambda *x: references(*arguments(x)), points)
        return
    for i, member in enumerate(references):
        check_series(lambda x, i=i: g(x)[i], lambda *x, f=member: f(*arguments(x)), points)


@pytest.mark.parametrize("name", [*real.UFUNCS, *special.UFUNCS])
def test_real_ufunc(name):
    ufunc = special_named(name) if name in special.UFUNCS else ufunc_named(name)
    pattern = FIXED.get(name, (None,) * ufunc.nin)
    count = pattern.count(None)

    def g(x):
        return ufunc(*filled(pattern, x))

    points = domain(g, count)
    check_rule(g, points)
    # The same on arrays, with and without a constant operand.
    pairs = [np.column_stack(pair).ravel() for pair in itertools.pairwise(points[:1] + points)]
    check_rule(lambda x: g(x.reshape(count, 2)), pairs[:4])
    if count == 2:
        a, b = points[0] + 0.03
        check_rule(lambda x: g([a, x[0]]), domain(lambda x: g([a, x[0]]), 1))
        check_rule(lambda x: g([x[0], b]), domain(lambda x: g([x[0], b]), 1))
    if name in [*PIECEWISE_LINEAR, "sign", "absolute", "arctan2"]:
        check_values(g, points[:1] + domain(g, count, TIES))
    if name not in PIECEWISE_LINEAR:
        check_against_mpmath(name, g, lambda x: filled(pattern, x), points[:2])


@pytest.mark.parametrize("name", [*real.UFUNCS, *special.UFUNCS])
def test_real_ufunc_over_its_domain(name):
    ufunc = special_named(name) if name in special.UFUNCS else ufunc_named(name)
    pattern = FIXED.get(name, (None,) * ufunc.nin)
    count = pattern.count(None)
    numbers = EXACT if name in DIVISIONS else HARD
    check = partial(check_domain, may_be_nan=name in [*SINGULAR[:2], "eval_legendre"])
    check(lambda x: ufunc(*filled(pattern, x)), list(itertools.product(numbers, repeat=count)))
    for place, constant in itertools.product(range(ufunc.nin), CONSTANTS):
        given = (*pattern[:place], constant, *pattern[place + 1 :])
        is_finite = np.isfinite(constant)
        if name in DIVISIONS and (constant % 0.25 if is_finite else place == 0):
            continue
        if name in SINGULAR[:2] and constant is CONSTANTS[1]:
            continue
        if None in given and (is_finite or name in real.UFUNCS):
            check(lambda x, given=given: ufunc(*filled(given, x)), np.c_[numbers])


@pytest.mark.parametrize("name", complex_rules.UFUNCS)
def test_complex_ufunc_over_its_domain(name):
    ufunc, parts = ufunc_named(name), [0.31, 0.0, 1.0, -2.0, 1e-9, 40, -40]
    points = list(itertools.product(parts, repeat=2))
    check = partial(check_domain, entrywise=False, may_be_nan=name in SINGULAR)
    for other in [()] if ufunc.nin == 1 else [(0,), (2,), (-1,), (0.5,), (1.5,), (1j,)]:
        check(lambda x, other=other: ufunc(complex(*x), *other), points)
        check(lambda x, other=other: ufunc(*other, complex(*x)), points)


@pytest.mark.parametrize("name", complex_rules.UFUNCS)
def test_complex_ufunc(name):
    ufunc = ufunc_named(name)
    points = list(np.random.default_rng(1).uniform(-1.5, 1.5, (8, 2 * ufunc.nin)))

    def paired(x):
        return [x[i] + 1j * x[i + 1] for i in range(0, len(x), 2)]

    def g(x):
        return ufunc(*paired(x))

    check_rule(g, points)
    check_rule(lambda x: ufunc(*[z * np.array([1, 0.5j]) for z in paired(x)]), points)
    if ufunc.nin == 2:
        for other in (lambda x: x[2], lambda x: 0.7, lambda x: 3, lambda x: -2, lambda x: 1 - 2j):
            check_rule(lambda x, other=other: ufunc(paired(x)[0], other(x)), points[:3])
            check_rule(lambda x, other=other: ufunc(other(x), paired(x)[0]), points[:3])
    if name not in PIECEWISE_LINEAR:
        check_against_mpmath(name, g, paired, points[:2])


@pytest.mark.parametrize("name", real.LOGIC)
def test_boolean_ufunc(name):
    ufunc = ufunc_named(name)
    points = [np.array(x) for x in itertools.product([0.3, -0.4], repeat=ufunc.nin)]
    check_rule(lambda x: ufunc(*(x > 0)), points)
    check_rule(lambda x: ufunc(*[np.array([True, False]) ^ (a > 0) for a in x]), points)


@pytest.mark.parametrize("power", [0, 1, 2, 3, 11, -1, -4, 0.5, 2.5, -1.5, 3.0])
def test_constant_power(power):
    points = domain(lambda x: x**power, 1)
    check_series(lambda x: x[0] ** power, lambda x: x**power, points[:2])


@pytest.mark.parametrize("name", ["j0", "j1", "i0", "exprel", "dawsn"])
def test_removable_singularity(name):
    reference = {"exprel": lambda x: mp.hyp1f1(1, 2, x)}.get(name, REFERENCES[name])
    function = special_named(name)
    check_series(lambda x: function(x[0]), reference, [np.array([0.4]), np.array([0.0])])


ARITY = {
    **dict.fromkeys(
        ["atan2", "fmod", "copysign", "pow", "hypot", "remainder", "isclose", "rect"], (2,)
    ),
    "log": (1, 2),
}


@pytest.mark.parametrize("name", functions.MATH)
def test_math(name):
    for count in ARITY.get(name, (1,)):

        def g(x):
            return getattr(math, name)(*x)

        check_rule(g, domain(g, count))
        points = itertools.product(EXACT if name in DIVISIONS else HARD, repeat=count)
        check_domain(g, list(points), may_be_nan=name in SINGULAR)


@pytest.mark.parametrize("name", functions.CMATH)
def test_cmath(name):
    points = list(np.random.default_rng(2).uniform(-1.5, 1.5, (6, 2)))
    if name == "rect":
        check_rule(lambda x: cmath.rect(*x), points)
    else:
        check_rule(lambda x: getattr(cmath, name)(complex(*x)), points)
        check_rule(lambda x: getattr(cmath, name)(x[0]), points)


@pytest.mark.parametrize("name", ["fmax", "fmin", "isnan", "isfinite", "isinf", "nan_to_num"])
def test_not_finite(name):
    function = getattr(np, name)
    points = [np.array(x) for x in ([0.5, 0.2], [-0.5, 0.2], [0.5, -0.2], [0.0, 0.3])]
    check_values(lambda x: function(*np.log(x[: getattr(function, "nin", 1)])), points)
