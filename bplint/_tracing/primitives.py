"""The few ways in which a rule writes to the tape."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernel.blocks import BlockKind
from .._kernel.operations import Op
from .array import Array, nodes_of, wrap
from .scalar import Flag, Number, Scalar
from .tape import Tape
from .traced import Traced, leaves, live_tape, parts, plain


def tape_of(*values: Any) -> Tape:
    for value in values:
        if isinstance(value, Traced):
            return value.tape
    tape = live_tape(values)
    if tape is None:
        raise TypeError("A rule was given no traced value.")
    return tape


def lift(value: Any) -> Any:
    """Anything array-like as a traced value, an ndarray or a number."""
    if isinstance(value, Traced):
        return value if value.tape.live else value.value
    if isinstance(value, float | int | complex | np.generic):
        return value
    found = leaves(value)
    tape = live_tape(found)
    if tape is None:
        return np.asarray(plain(value) if found else value)
    nodes = nodes_of(tape, value)
    return wrap(tape, nodes, len(found) == np.size(nodes) and all(x.boolean for x in found))


def traced(tape: Tape, value: Any) -> Any:
    """Anything array-like as a traced value."""
    value = lift(value)
    if isinstance(value, Traced):
        return value
    return wrap(tape, nodes_of(tape, value), is_boolean(value))


def constant(value: Any) -> NDArray[Any] | None:
    """The numbers of a value that depends on nothing, or else None."""
    value = lift(value)
    if isinstance(value, Traced):
        return None if value.dependence else np.asarray(value.value)
    return np.asarray(value)


def is_complex(value: Any) -> bool:
    kind = type(value)
    if kind is Scalar or kind is float or kind is int or kind is Flag:
        return False
    return kind is Number or kind is complex or getattr(value, "dtype", np.dtype(float)).kind == "c"


def is_boolean(value: Any) -> bool:
    if isinstance(value, Traced):
        return value.boolean
    return type(value) is bool or getattr(value, "dtype", None) == bool


def apply(op: int, *operands: Any, boolean: bool = False) -> Any:
    """One operation of the kernel on real operands, broadcast against each other."""
    tape = tape_of(*operands)
    nodes = [nodes_of(tape, operand) for operand in operands]
    for node in nodes:
        if type(node) is not int:
            return wrap(tape, tape.graph.apply_all(op, *nodes), boolean)
    return (Flag if boolean else Scalar)(tape, tape.graph.apply(op, *nodes))


def switch(op: int, x: Traced) -> Any:
    """A step function of x. The integrator ends its step wherever that changes."""
    x.tape.note_switch()
    return apply(op, x, boolean=op != Op.FLOOR)


def tabulated(op: int, x: Traced, table: NDArray[np.float64]) -> Any:
    if op == Op.SEARCH:
        x.tape.note_switch()
    return wrap(x.tape, x.tape.graph.tabulated(op, x.indices, table))


def join(real: Any, imag: Any) -> Any:
    """The complex value with these parts."""
    tape = live_tape((real, imag))
    if tape is None:
        return real + 1j * imag
    return wrap(tape, nodes_of(tape, real) + 1j * nodes_of(tape, imag))


def sums(tape: Tape, starts: Any, nodes: NDArray[Any], weights: Any) -> NDArray[Any]:
    """The nodes of weighted sums of consecutive runs of real or complex nodes."""
    if nodes.dtype.kind == "c":
        return sums(tape, starts, nodes.real, weights) + 1j * sums(
            tape, starts, nodes.imag, weights
        )
    return tape.graph.sums(starts, nodes, weights)


def callback(kind: BlockKind, function: Callable[[Any], Any], x: Any, example: Any) -> Any:
    """Have the kernel call `function` on the values of x. Its results are like `example`."""
    shape, paired, dtype = x.shape, is_complex(x), complex if np.iscomplexobj(example) else float

    def on_reals(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        given = (numbers.view(complex) if paired else numbers).reshape(shape)
        return parts(np.asarray(function(given), dtype=dtype))

    count = np.size(example) * (2 if dtype is complex else 1)
    nodes = x.tape.graph.block(kind, parts(x.nodes), count, 1, on_reals)
    return wrap(x.tape, nodes.view(dtype).reshape(np.shape(example)))


def as_array(x: Any) -> Array:
    """A traced value as an Array, even if it has no dimensions."""
    return x if isinstance(x, Array) else Array(x.tape, x.indices, x.boolean)
