"""Random right-hand sides: the tape against the real function, and its series against mpmath."""

import math

import mpmath as mp
import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import interpolate, sparse, special
from tape_checker import check_series, check_values

SEEDED = settings(derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)
RANDOM = np.random.default_rng(3)
POINTS = list(RANDOM.uniform(-1.5, 1.5, (8, 4)))
KNOTS = np.array([-1.13, -0.41, 0.27, 0.93])

# Every form is finite for all arguments, and smooth ones are valid in both NumPy and mpmath.
SMOOTH = """{} + {}; {} - {}; {} * {}; {} / (1 + ({}) ** 2); -{}; ({}) ** 3; m.sin({}); m.cos({})
    m.exp(m.sin({})); m.log(2 + m.cos({})); m.sqrt(1 + ({}) ** 2); m.atan({}); m.tanh({})
    m.asinh({}); m.tan(m.sin({})); m.asin(m.sin({}) / 2); (2 + m.sin({})) ** m.cos({})
    (1 + ({}) ** 2) ** -0.7; m.atan2({}, 2 + m.sin({})); m.hypot(1, {}); m.expm1(m.cos({}))"""
# The odd constants keep a switch from sitting exactly on a value that the expression can take.
SCALAR = """{} + {}; {} * {}; {} - {}; math.sin({}); np.cos({}); float({}); abs({}); max({}, {})
    min({}, 0.3); {} if {} > 0.137 else {}; ({} < 0.213) * {}; math.floor({} + 0.317)
    ({} + 0.1) % 0.731; special.expit({})
    int(math.tanh({}) * 2.71); np.sign({} - 0.119); np.interp({}, KNOTS, KNOTS**2)
    float(SPLINE(np.tanh({}))); KNOTS[np.searchsorted(KNOTS[1:], {})]; math.atan2({} + 0.171, {})
    np.heaviside({} - 0.173, 1); (1j * {} + {}).imag; {V}[1]; {V}.sum(); np.linalg.norm({V})
    max({V}); {V} @ {V}; np.sort({V})[2]; np.mean({V})"""
VECTOR = """{V} + {V}; {V} * {}; np.tanh({V}); A @ {V}; A.dot({V}); S @ {V}; {V}[::-1]; np.abs({V})
    np.roll({V}, 1); np.cumsum({V}); np.array([{}, 1, {}, {}]); np.where({V} > 0.191, {V}, {})
    np.clip({V}, -0.5, 0.7); np.fft.ifft(KNOTS * np.fft.fft({V})).real; np.gradient({V})
    np.linalg.solve(np.diag(9 + {V} ** 2) + A, {V}); np.diff({V}, prepend={}); filled({V}, {})
    masked({V}, {}); through_buffer({V}); np.convolve({V}, [1, -2, 1], 'same')"""
HELPERS = """
def filled(v, s):
    out = np.zeros(4)
    out[1:] = v[:-1]
    out[2] += s
    return out

def masked(v, s):
    v = v.copy()
    v[v < -0.231] = s
    v[v > 0.613] *= 0.5
    return v

def through_buffer(v):
    BUFFER[:2], BUFFER[2:] = v[2:], v[:2]
    return BUFFER * 1
"""


def forms(text):
    return [form.strip() for form in text.replace("\n", ";").split(";")]


@st.composite
def expression(draw, depth, scalars, is_vector=False):
    if depth == 0:
        return "x" if is_vector else draw(st.sampled_from(["x[0]", "x[1]", "x[2]", "x[3]", "0.6"]))
    text = draw(st.sampled_from(forms(VECTOR if is_vector else scalars)))
    for hole in ("{V}", "{}"):
        while hole in text:
            inner = draw(expression(draw(st.integers(0, depth - 1)), scalars, hole == "{V}"))
            text = text.replace(hole, f"({inner})", 1)
    return text


@settings(SEEDED, max_examples=300)
@given(expression(4, SCALAR, is_vector=True), expression(4, SCALAR))
def test_tape_agrees_with_the_function(vector, scalar):
    namespace = {
        "np": np,
        "math": math,
        "special": special,
        "KNOTS": KNOTS,
        "SPLINE": interpolate.CubicSpline(KNOTS, np.cos(3 * KNOTS)),
        "A": np.cos(np.arange(16.0)).reshape(4, 4),
        "S": sparse.csr_array(np.eye(4, k=1) - np.eye(4)),
        "BUFFER": np.empty(4),
    }
    exec(f"{HELPERS}\ndef g(x):\n    return {vector}, {scalar}", namespace)
    check_values(namespace["g"], POINTS)


@settings(SEEDED, max_examples=100)
@given(expression(4, SMOOTH))
def test_series_agrees_with_mpmath(text):
    g = eval(f"lambda x: x[0] + {text}", {"m": np})
    exact = eval(f"lambda *x: x[0] + {text}", {"m": mp})
    check_series(g, exact, POINTS[:2], rtol=1e-9)
