"""A large table is expanded in tiles. The reference is the recurrence written out in NumPy."""

import numpy as np
import pytest

from bplint._kernel.series.program import Program
from bplint._tracing.record import record

N, ORDER, H = 60_000, 9, 0.05
RNG = np.random.default_rng(0)
START, SHUFFLE = RNG.uniform(1, 2, N), RNG.permutation(N)


def product(a, b):
    return sum(x * y for x, y in zip(a, b[::-1], strict=True))


def quotient(a, b):
    w = []
    for k in range(len(a)):
        w.append((a[k] - (product(b[1 : k + 1], w) if k else 0)) / b[0])
    return w[-1]


def ring(t, y):
    return (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y + 8


def ring_term(u, k):
    difference = np.roll(u, -1, 1) - np.roll(u, 2, 1)
    return product(difference, np.roll(u, 1, 1)) - u[k] + (k == 0) * 8


def fields(t, y):
    u, v = y[: N // 2], y[N // 2 :]
    return np.concatenate([np.roll(u, 1) - u * v, np.roll(v, -3) + 0.3 * u * v])


def fields_term(u, k):
    u, v = u[:, : N // 2], u[:, N // 2 :]
    uv = product(u, v)
    return np.concatenate([np.roll(u[k], 1) - uv, np.roll(v[k], -3) + 0.3 * uv])


def switched(t, y):
    return np.roll(y, 1) / (1 + y)


def switched_term(u, k):
    return quotient(np.roll(u, 1, 1), [1 + u[0], *u[1:]])


def power(t, y):
    return np.roll(y, 1) * (1 + y) ** -1.0


def scattered(t, y):
    return y[SHUFFLE] * y


def scattered_term(u, k):
    return product(u[:, SHUFFLE], u)


@pytest.mark.parametrize(
    ("fun", "term", "tiled"),
    [
        (ring, ring_term, True),
        (fields, fields_term, True),
        (switched, switched_term, True),
        (power, switched_term, True),
        (scattered, scattered_term, False),
    ],
)
def test_the_series_is_right_at_every_seam(fun, term, tiled):
    program = Program(record(fun, 0.0, START, ORDER).graph, ORDER)
    u = [START]
    for k in range(ORDER):
        u.append(H * term(np.array(u), k) / (k + 1))
    assert (program.tiles is not None) == tiled
    for _ in range(2):
        for row, expected in zip(program.series(0, START, H), u, strict=True):
            np.testing.assert_allclose(row, expected, rtol=0, atol=1e-12 * abs(expected).max())
