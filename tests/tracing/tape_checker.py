"""The one checker behind the tests of the rules: a tape against the function it recorded."""

import warnings

import mpmath
import numpy as np
from numpy.testing import assert_allclose

from bplint._engine.arrays.routines import routine
from bplint._kernel.adjoint.transpose import Transpose
from bplint._kernel.arrays.plan import Plan, has_series
from bplint._kernel.arrays.rates import TapeRates
from bplint._kernel.series import listing
from bplint._kernel.series.program import Program
from bplint._kernel.tape.tangent import NotDifferentiable, variational
from bplint._tracing.arrays.graph import NeedsScalars
from bplint._tracing.arrays.record import record_arrays
from bplint._tracing.record import Approach, record
from bplint._tracing.values.tape import Untraceable

ORDER = 9


def recorded(fun, t, y, **options):
    """The graph of `fun` at (t, y), by the first approach that works."""
    try:
        return record(fun, t, y, ORDER, Approach.PROXIES, **options).graph
    except Untraceable:
        return record(fun, t, y, ORDER, Approach.THOROUGH, **options).graph


def trace(fun, t, y):
    return Program(recorded(fun, t, y), ORDER)


def reals(result):
    """Any result as a vector of real numbers."""
    if isinstance(result, list | tuple):
        return np.concatenate([reals(item) for item in result])
    flat = np.asarray(result).ravel()
    return np.concatenate([flat.real, flat.imag]) if np.iscomplexobj(flat) else 1.0 * flat


def layout(result):
    """What a caller can tell of a result without its numbers."""
    if isinstance(result, list | tuple):
        return [layout(item) for item in result]
    return np.shape(result), np.iscomplexobj(result)


class Probe:
    """An ODE whose state is x and the integral of g(x). It moves x along x0 + v (e^t - 1)."""

    def __init__(self, g, x):
        with np.errstate(all="ignore"):
            example = g(np.array(x))
        self.g, self.n, self.outputs = g, len(x), len(reals(example))
        self.velocity = velocity = 0.5 * np.cos(1.0 + np.arange(len(x)))
        n, expected = len(x), layout(example)

        def fun(t, y):
            result = g(y[:n].copy())
            assert layout(result) == expected
            return np.concatenate([velocity * np.exp(t), reals(result)])

        self.fun = fun
        self.program = trace(fun, 0.0, self.state(x))

    def state(self, x):
        return np.concatenate([x, np.zeros(self.outputs)])

    def visit(self, x):
        """Keep the tape if it claims to hold at x."""
        if not self.program.fits(0.0, self.state(x)):
            self.program = trace(self.fun, 0.0, self.state(x))
            assert self.program.fits(0.0, self.state(x))

    def value(self, x):
        self.visit(x)
        return self.program.outputs(0.0, self.state(x))[self.n :]

    def series(self, x):
        """The Taylor coefficients of g along the path from x, one a row."""
        self.visit(x)
        integral = self.program.series(0.0, self.state(x), 1.0)[1 : ORDER + 1, self.n :]
        return integral * np.arange(1, ORDER + 1)[:, None]

    def truth(self, x):
        with np.errstate(all="ignore"):
            return reals(self.g(np.array(x)))


def check_values(g, points):
    """Record at the first point, and compare with the real function at all of them."""
    probe = Probe(g, points[0])
    for x in points:
        expected = probe.truth(x)
        scale = np.abs(expected[np.isfinite(expected)]).max(initial=1)
        assert_allclose(probe.value(x), expected, rtol=1e-11, atol=1e-12 * scale)
    check_array_tape(probe, points[0])
    return probe


def check_array_tape(probe, x):
    """The same rule with its arrays kept whole, unless it needs the scalar tape."""
    state, expected = probe.state(x), probe.truth(x)
    try:
        recording = record_arrays(probe.fun, 0.0, state, ORDER)
    except NeedsScalars:
        return
    nodes, output = recording.nodes, recording.rates
    plan = Plan(nodes, output)
    rates = TapeRates(Program(recording.clock, ORDER), routine(recording, plan), None, 0)
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=1)
    assert_allclose(rates.at(0, state)[probe.n :], expected, rtol=1e-11, atol=1e-12 * scale)
    if has_series(nodes, plan.needed):
        rates.use_series(routine(recording, Plan(nodes, output, series=True), ORDER), 0)
        found = rates.coefficients(0, state, 1)[1:, probe.n :] * np.arange(1, ORDER + 1)[:, None]
        for row, right in zip(found, probe.series(x), strict=True):
            known = np.isfinite(row + right)
            size = np.abs(right[known]).max(initial=scale)
            assert_allclose(row[known], right[known], rtol=1e-6, atol=1e-7 * size)


def check_rule(g, points):
    """The values, the sum of the series a little way along the path, and the derivative."""
    probe, t = check_values(g, points), 1e-4
    for x in points[:3]:
        expected = probe.truth(x + probe.velocity * np.expm1(t))
        summed = np.polynomial.polynomial.polyval(t, probe.series(x))
        scale = np.abs(expected[np.isfinite(expected)]).max(initial=1)
        assert_allclose(summed, expected, rtol=1e-10, atol=1e-11 * scale)
    check_derivative(probe, np.array(points[0], dtype=float))


def check_derivative(probe, x):
    """Both modes against the series, with x as the state and then as parameters."""
    n, state, expected = probe.n, probe.state(x), probe.series(x)[1]
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=1)

    def changes(graph, count, point):
        program = Program(variational(graph, count), ORDER)
        assert program.fits(0.0, point)
        return program.outputs(0.0, point).reshape(count + 1, -1)[1:]

    def check_reverse(graph, y, first):
        """The outputs that count are the last ones, and x is the inputs from `first` on."""
        finite = np.isfinite(expected)
        weights = np.sin(1.0 + np.arange(finite.sum()))
        tape = Transpose(graph, np.array(listing.outputs(graph)[-probe.outputs :])[finite])
        tape.hold(0.0, y)
        found = tape.pull([0.0], y, weights)[1 + first :][:n] @ probe.velocity
        assert_allclose(found, weights @ expected[finite], rtol=0, atol=1e-9 * scale * len(weights))

    point = np.concatenate([state, probe.state(probe.velocity)])
    by_state = changes(graph := recorded(probe.fun, 0.0, state), 1, point)[0, n:]
    assert_allclose(by_state, expected, rtol=1e-9, atol=1e-10 * scale)
    check_reverse(graph, state, 0)

    zeros = np.zeros(probe.outputs)
    try:
        graph = recorded(lambda t, y, p: reals(probe.g(p + 0)), 0.0, zeros, args=[x], varying=[0])
        by_parameters = changes(graph, n, np.tile(zeros, n + 1))
    except (NotDifferentiable, Untraceable):
        # Only a function that needs the numbers themselves may decline.
        assert recorded(probe.fun, 0.0, state).n_trace_guards
    else:
        assert_allclose(probe.velocity @ by_parameters, expected, rtol=1e-9, atol=1e-10 * scale)
        check_reverse(graph, zeros, probe.outputs)


def check_domain(g, points, entrywise=True, may_be_nan=False):
    """At hard points, a tape equals g or the rule declines. Where g raises, nothing is asked.

    A tape is kept for as long as it claims to hold. Unless `entrywise`, an entry is judged beside
    the largest, and one that is NaN is passed over. A tape that `may_be_nan` declines in that way,
    as the solver then asks the real function.
    """
    probe, faults = None, []
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for x in np.array(points, dtype=float):
            try:
                expected = reals(g(x.copy()))
            except (ArithmeticError, IndexError, TypeError, ValueError):
                continue
            try:
                if probe is None or probe.outputs != len(expected):
                    probe = Probe(g, x)
                value = probe.value(x)
            except Untraceable:
                continue
            finite = np.abs(expected[np.isfinite(expected)])
            atol = 1e-300 if entrywise else 1e-11 * finite.max(initial=1)
            right = np.isclose(value, expected, 1e-9, atol, equal_nan=True)
            right |= np.isnan(value) & may_be_nan | np.isnan(expected) & (not entrywise)
            if not right.all():
                faults.append(f"at {x.tolist()}: {value[~right][:4]}, not {expected[~right][:4]}")
    assert not faults, f"{len(faults)} points, such as " + "; ".join(faults[:6])


def exact_series(reference, x, velocity):
    """The Taylor coefficients of a function of mpmath numbers, at 50 digits."""
    with mpmath.workdps(50):

        def along(t):
            return reference(*[a + v * mpmath.expm1(t) for a, v in zip(x, velocity, strict=True)])

        return np.array([complex(c) for c in mpmath.taylor(along, 0, ORDER - 1)])


def check_series(g, reference, points, rtol=1e-10):
    """Every coefficient of a scalar function against mpmath."""
    probe = Probe(g, points[0])
    for x in points[::-1]:
        expected = exact_series(reference, x.tolist(), probe.velocity.tolist())
        series = probe.series(x)
        series = series[:, 0] + 1j * series[:, 1] if probe.outputs == 2 else series[:, 0]
        # A coefficient may vanish by chance, so it is judged beside those before it.
        scale = np.maximum.accumulate(np.abs(expected)).clip(1e-3)
        assert_allclose(series / scale, expected / scale, rtol=0, atol=rtol)
