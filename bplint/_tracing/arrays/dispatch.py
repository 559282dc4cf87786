"""The few rules that differ on an array tape, where a library or one loop does better."""

from functools import partial
from typing import Any

import numpy as np
import scipy.fft
from scipy import sparse

from ..._kernel.arrays.machine import Code
from ..._kernel.arrays.nodes import KINKS, ZERO
from ..._kernel.tape.graph import Dependence
from ..rules.dispatch import Dispatcher
from ..rules.names import names_of
from ..values.array import Array, nodes_of, wrap
from ..values.primitives import constant, is_boolean, is_complex, lift
from ..values.scalar import Number, Scalar
from ..values.traced import Traced, plain
from . import libraries
from .graph import LONG, SHORT_AXIS

SPARSE = 0.05  # the share of a matrix's entries up to which a sparse product is faster
_WHOLE = {ufunc.__name__ for ufunc in KINKS} | {"expit"}
_LINEAR = ("add", "subtract", "multiply", "divide")
_FACTORS = (Array, Scalar, Number, np.ndarray, float, int, complex, np.float64, np.complex128)
_OPTIONS = frozenset({"n", "s", "axis", "axes", "norm", "type"})
_TRANSFORMS = {
    f"{module}.{inverse}{name}": inverse + name
    for module in ("numpy.fft", "scipy.fft")
    for inverse in ("", "i")
    for name in "fft fft2 fftn rfft rfft2 rfftn dct dst dctn dstn".split()  # noqa: SIM905
}


def _on_state(x: Any) -> bool:
    return isinstance(x, Traced) and bool(x.dependence & Dependence.ON_STATE)


def _is_packed(x: Any) -> bool:
    """Whether this is a long complex array of the state, with its parts in consecutive elements."""
    if not (type(x) is Array and is_complex(x) and x.shape[-1] >= SHORT_AXIS and _on_state(x)):
        return False
    return bool(x.nodes.flags.c_contiguous and (x.nodes.imag - x.nodes.real == 1).all())


class ArrayDispatcher(Dispatcher):
    """For a tape whose graph is an ArrayGraph."""

    @property
    def whole(self) -> Any:
        return self.tape.graph

    def elementwise(self, ufunc: np.ufunc, inputs: Any) -> Any:
        name, graph = ufunc.__name__, self.whole
        if name in _WHOLE or name in ("matmul", "isnan"):
            operands = [lift(x) for x in inputs]
            is_ordinary = np.matrix not in map(type, inputs) and not any(map(is_boolean, operands))
            if is_ordinary and any(map(_on_state, operands)):
                if name == "matmul":
                    return self.matmul(*operands)
                if not any(map(is_complex, operands)):
                    addresses = [nodes_of(self.tape, x) for x in operands]
                    if name in _WHOLE:
                        return wrap(self.tape, graph.function(ufunc, *addresses))
                    is_number = graph.each(partial(_is_number, graph.nodes), *addresses)
                    return ~wrap(self.tape, is_number, True)
        elif name in _LINEAR and any(map(_is_packed, inputs)):
            a, b = inputs if _is_packed(inputs[0]) else inputs[::-1]
            if type(b) in _FACTORS and (result := self.packed(ufunc, a, b, inputs)) is not None:
                return result
        return super().elementwise(ufunc, inputs)

    def packed(self, ufunc: np.ufunc, z: Any, other: Any, inputs: Any) -> Any:
        """Linear arithmetic with the parts left side by side, as FFTs and BLAS want them."""
        if ufunc in (np.add, np.subtract):
            if not (_is_packed(other) and other.shape == z.shape):
                return None
            return ufunc(*[x.view(float) for x in inputs]).view(complex)
        factor: Any = other if isinstance(other, Traced) and other.dependence else constant(other)
        if np.broadcast_shapes(factor.shape, z.shape) != z.shape or factor.dtype.kind not in "iufc":
            return None
        if ufunc is np.divide:
            if isinstance(factor, Traced) or z is not inputs[0] or not factor.all():
                return None
            factor = 1 / factor.astype(np.result_type(factor, float))
        if isinstance(factor, Traced) and factor.ndim:
            return None
        parts, graph = z.view(float), self.whole
        real, imag = factor.real, factor.imag
        if factor.ndim:
            real, imag = (np.repeat(x * np.ones(z.shape[-1]), 2, -1) for x in (real, imag))
        total = parts * real
        if is_complex(factor):
            swap = partial(graph.nodes.apply, Code.SWAP)
            swapped = wrap(self.tape, graph.each(swap, parts.nodes))
            signs = np.tile([-1.0, 1.0], z.shape[-1])
            is_known = not isinstance(imag, Traced)
            total = total + (swapped * (signs * imag) if is_known else swapped * signs * imag)
        return total.view(complex)

    def call(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        name = names_of(function)[0]
        is_usual = 0 < len(args) <= 3 and kwargs.keys() <= _OPTIONS
        if name == "numpy.dot" and len(args) == 2 and not kwargs:
            if all(getattr(x, "ndim", 0) in (1, 2) for x in args):
                return self.elementwise(np.matmul, args)
        elif name in _TRANSFORMS and is_usual and _on_state(x := lift(args[0])):
            others, named = plain((args[1:], kwargs))
            fast = getattr(scipy.fft, _TRANSFORMS[name])
            call, example = libraries.transform(lambda z: fast(z, *others, **named), x.indices)
            if x.ndim == 1 and len(others) <= 1 and named.keys() <= {"n"}:
                n = named.get("n", others[0] if others else None)
                call = libraries.short_transform(fast.__name__, n, x.indices) or call
            return wrap(self.tape, self.whole.call(call, example, x.indices))
        return super().call(function, args, kwargs)

    def matmul(self, a: Any, b: Any) -> Any:
        """One call of BLAS. A matrix like H0 + g(t) H1 takes one for each term, so stays linear."""
        if not all(getattr(x, "ndim", 0) and x.size for x in (a, b)):
            return super().elementwise(np.matmul, (a, b))
        first = _on_state(b)
        other, x = (a, b) if first else (b, a)
        if _on_state(other):
            return self.product(a, b)
        known = constant(other)
        terms = self.terms_of(other) if known is None else {ZERO: known}
        if not terms:
            return self.product(a, b)
        products = []
        for scalar, matrix in terms.items():
            term = self.product(matrix, x) if first else self.product(x, matrix)
            products.append(wrap(self.tape, scalar) * term if scalar else term)
        return sum(products[1:], products[0])

    def terms_of(self, x: Any) -> dict[int, Any] | None:
        real, imag = map(self.whole.terms, (x.indices.real, x.indices.imag))
        if not is_complex(x) or real is None or imag is None:
            return imag and real
        terms = {key: real.get(key, 0) + 1j * imag.get(key, 0) for key in real | imag}
        return {key: matrix for key, matrix in terms.items() if key or matrix.any()}

    def product(self, a: Any, b: Any) -> Any:
        """Each operand is traced, or else an ndarray."""
        known = [not isinstance(x, Traced) for x in (a, b)]
        if any(known) and _is_sparse(matrix := a if known[0] else b) and max(a.ndim, b.ndim) == 2:
            x = b if known[0] else a
            return self.with_sparse(np.matmul, x, sparse.csr_array(matrix), known[0])
        if known[0] and is_complex(b) and not is_complex(a) and a.ndim == 2 and b.ndim <= 2:
            # The real and imaginary parts are just more columns.
            columns = b.reshape(len(b), -1).copy().view(float)
            return self.product(a, columns).view(complex).reshape(len(a), *b.shape[1:])
        dtype = complex if is_complex(a) or is_complex(b) else float
        given = [
            _unchanging(x, dtype) if is_known else x.indices.astype(dtype, copy=False)
            for x, is_known in zip((a, b), known, strict=True)
        ]
        call, example = libraries.product(given[0], given[1], known[0], known[1])
        operands = [x for x, is_known in zip(given, known, strict=True) if not is_known]
        return wrap(self.tape, self.whole.call(call, example, *operands))


def _is_number(nodes: Any, a: int) -> int:
    return int(nodes.apply(Code.LESS_EQUAL, a, a))


def _is_sparse(matrix: Any) -> bool:
    if matrix.ndim != 2 or min(matrix.shape) < LONG:
        return False
    # A few rows spare a dense matrix the full count.
    return all(np.count_nonzero(x) < SPARSE * x.size for x in (matrix[:: len(matrix) // 8], matrix))


def _unchanging(matrix: Any, dtype: type) -> Any:
    """The user's own arrays reach a recording as views that cannot be written to."""
    is_safe = not matrix.flags.writeable and matrix.flags.forc and matrix.dtype == dtype
    return matrix if is_safe else np.array(matrix, dtype)
