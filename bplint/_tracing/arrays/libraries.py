"""The nodes of an array tape that a library computes: products, sums and transforms."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._kernel.arrays.fourier import Fourier, is_short_and_smooth
from ..._kernel.arrays.nodes import Call

Vector = NDArray[np.float64]
# Nanoseconds on a typical processor.
STREAMED, FLOP = 0.35, 0.03  # a number that a product reads, and its arithmetic
SPARSE_TERM, BUTTERFLY = 1.0, 0.3
PYTHON_CALL = 10_000


def total(shape: tuple[int, ...], across: bool) -> Call:
    """The sums of the rows of a matrix, or `across` them."""
    size, axis = math.prod(shape), int(not across)
    return Call(lambda x, out: np.add.reduce(x.reshape(shape), axis, None, out), 0.3 * size, size)


def sparse_product(weights: Any, columns: Any, starts: Any, width: int) -> Call:
    index = np.int32 if max(len(weights), width) < 2**31 else np.int64
    entries = weights.astype(float), columns.astype(index), starts.astype(index)
    matrix = sparse.csr_array(entries, (len(starts) - 1, width))
    cost = PYTHON_CALL + SPARSE_TERM * (matrix.nnz + 3 * len(starts))
    return Call(lambda x, out: np.copyto(out, matrix @ x), cost, matrix.nnz)


def callback(function: Callable[[Vector], Any], size: int, count: int) -> Call:
    cost = 3 * PYTHON_CALL + 5 * (size + count)
    return Call(lambda x, out: np.copyto(out, function(x.copy()).ravel()), cost, 10 * count)


def transform(function: Callable[[Any], Any], x: NDArray[Any]) -> tuple[Call, NDArray[Any]]:
    """An FFT of arrays like x, and an example of its result."""
    shape, dtype = x.shape, x.dtype
    example = function(np.zeros(shape, dtype))
    form, kind = example.shape, example.dtype

    def apply(numbers: Vector, out: Vector) -> None:
        np.copyto(out.view(kind).reshape(form), function(numbers.view(dtype).reshape(shape)))

    size = example.nbytes // 8
    return Call(apply, PYTHON_CALL + BUTTERFLY * size * math.log2(size + 1), 10 * size), example


def short_transform(name: str, n: int | None, x: NDArray[Any]) -> Call | None:
    """The same for a vector, by the kernel's own FFT if that serves."""
    if name not in ("fft", "ifft", "rfft", "irfft"):
        return None
    n = n or (2 * (len(x) - 1) if name == "irfft" else len(x))
    if not is_short_and_smooth(n):
        return None
    is_real = name.endswith("rfft")
    fourier = Fourier(n, name.startswith("i"), is_real, x.dtype.kind == "c")
    size = n if is_real else 2 * n
    return Call(fourier.apply, PYTHON_CALL / 5 + BUTTERFLY * size * math.log2(size), 10 * size)


def product(
    a: NDArray[Any], b: NDArray[Any], a_is_known: bool, b_is_known: bool
) -> tuple[Call, NDArray[Any]]:
    """a @ b for operands of one type, and an example of its result.

    An operand that is known is given by its numbers, and must not be changed afterwards.
    """
    left, right, dtype = a.shape, b.shape, a.dtype
    if left[-1] != right[-min(b.ndim, 2)]:
        raise ValueError(f"Cannot multiply shapes {left} and {right}.")
    shape = np.broadcast_shapes(left[:-2], right[:-2]) + left[-2:-1] + right[-1:] * (b.ndim > 1)
    known = a if a_is_known else b if b_is_known else None

    def apply(*numbers: Vector) -> None:
        x = known if a_is_known else numbers[0].view(dtype).reshape(left)
        y = known if b_is_known else numbers[-2].view(dtype).reshape(right)
        np.matmul(x, y, out=numbers[-1].view(dtype).reshape(shape))  # type: ignore[arg-type]

    terms = math.prod(shape) * left[-1] * (4 if dtype.kind == "c" else 1)
    cost = max(STREAMED * (a.nbytes + b.nbytes) / 8, 2 * FLOP * terms)
    return Call(apply, cost, terms), np.empty(shape, dtype)
