"""Ufuncs of complex arguments, in terms of real and imaginary parts.

Time is real, so nothing here needs to be holomorphic.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...._kernel.tape.operations import Op
from ...values.array import nodes_of, wrap
from ...values.primitives import constant, is_complex, join, tape_of

ADD, SUBTRACT, MULTIPLY = int(Op.ADD), int(Op.SUBTRACT), int(Op.MULTIPLY)


def partwise(op: int, a: Any, b: Any) -> Any:
    """A sum or a difference. Like `multiply`, it is so common that it works on the nodes."""
    tape = tape_of(a, b)
    p, q, apply = nodes_of(tape, a), nodes_of(tape, b), tape.graph.apply_all
    return wrap(tape, apply(op, p.real, q.real) + 1j * apply(op, p.imag, q.imag))


def multiply(a: Any, b: Any) -> Any:
    tape = tape_of(a, b)
    if not is_complex(a):
        a, b = b, a
    p, q, apply = nodes_of(tape, a), nodes_of(tape, b), tape.graph.apply_all
    real, imag = apply(MULTIPLY, p.real, q.real), apply(MULTIPLY, p.imag, q.real)
    if is_complex(b):
        real = apply(SUBTRACT, real, apply(MULTIPLY, p.imag, q.imag))
        imag = apply(ADD, apply(MULTIPLY, p.real, q.imag), imag)
    return wrap(tape, real + 1j * imag)


def bilinear(product: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """Extend a product of real arrays to complex ones."""
    if not is_complex(a):
        return join(product(a, b.real), product(a, b.imag)) if is_complex(b) else product(a, b)
    if not is_complex(b):
        return join(product(a.real, b), product(a.imag, b))
    p, q, r, s = a.real, a.imag, b.real, b.imag
    return join(product(p, r) - product(q, s), product(p, s) + product(q, r))


def squared_modulus(z: Any) -> Any:
    if not is_complex(z):
        return z * z
    x, y = z.real, z.imag
    return x * x + y * y


def divide(a: Any, b: Any) -> Any:
    if not is_complex(b):
        return join(a.real / b, a.imag / b)
    known = constant(b)
    if known is not None:
        return a * (1 / known)
    return a * np.conj(b) / squared_modulus(b)


def exp(z: Any) -> Any:
    size = np.exp(z.real)
    return join(size * np.cos(z.imag), size * np.sin(z.imag))


def power(z: Any, p: Any) -> Any:
    known = constant(p)
    if known is None or known.ndim or known.imag or known.real % 1 or abs(known) > 1024:
        return np.exp(p * np.log(z + 0j))
    count = int(known.real)
    if count < 0:
        return 1 / power(z, -count)
    if count < 2:
        return z + 0j if count else 0 * z + (1 + 0j)
    half = power(z, count // 2)
    return half * half * z if count % 2 else half * half


def sinh(z: Any) -> Any:
    return join(np.sinh(z.real) * np.cos(z.imag), np.cosh(z.real) * np.sin(z.imag))


def cosh(z: Any) -> Any:
    return join(np.cosh(z.real) * np.cos(z.imag), np.sinh(z.real) * np.sin(z.imag))


def tanh(z: Any) -> Any:
    """In terms of the real tanh, which does not overflow."""
    flat, sine, cosine = np.tanh(z.real), np.sin(z.imag), np.cos(z.imag)
    return join(flat * cosine, sine) / join(cosine, flat * sine)


def equal(a: Any, b: Any) -> Any:
    return (a.real == b.real) & (a.imag == b.imag)


UFUNCS: dict[str, Callable[..., Any]] = {
    "add": partial(partwise, ADD),
    "subtract": partial(partwise, SUBTRACT),
    "multiply": multiply,
    "divide": divide,
    "negative": lambda z: join(-z.real, -z.imag),
    "positive": lambda z: z.copy(),
    "conjugate": lambda z: join(z.real, -z.imag),
    "square": lambda z: z * z,
    "reciprocal": lambda z: 1 / z,
    "absolute": lambda z: np.sqrt(squared_modulus(z)),
    "power": power,
    "float_power": power,
    "sqrt": lambda z: power(z, 0.5),
    "sign": lambda z: z / abs(z),
    "exp": exp,
    "log": lambda z: join(0.5 * np.log(squared_modulus(z)), np.arctan2(z.imag, z.real)),
    "log10": lambda z: np.log(z) / np.log(10),
    "sinh": sinh,
    "cosh": cosh,
    "tanh": tanh,
    "sin": lambda z: -1j * sinh(1j * z),
    "cos": lambda z: cosh(1j * z),
    "tan": lambda z: -1j * tanh(1j * z),
    "equal": equal,
    "not_equal": lambda a, b: ~equal(a, b),
    "isfinite": lambda z: np.isfinite(z.real) & np.isfinite(z.imag),
    "isnan": lambda z: np.isnan(z.real) | np.isnan(z.imag),
    "isinf": lambda z: np.isinf(z.real) | np.isinf(z.imag),
}
