"""The few ways in which a rule writes to the tape."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.recording.values import apply_to_scalars
from ..._kernel.tape.blocks import BlockKind
from ..._kernel.tape.operations import Op
from .array import FLOAT, Array, nodes_of, wrap
from .scalar import Flag, Number, Scalar
from .tape import Tape
from .traced import Traced, leaves, live_tape, parts, plain, shown

_NUMBERS = (float, int, complex, np.generic)
_FLOOR, SEARCH, LOOKUP = int(Op.FLOOR), int(Op.SEARCH), int(Op.LOOKUP)


def tape_of(*values: Any) -> Tape:
    for value in values:
        if isinstance(value, Traced) and value.tape.live:
            return value.tape
    tape = live_tape(values)
    if tape is None:
        raise TypeError("A rule was given no traced value.")
    return tape


def lift(value: Any) -> Any:
    """Anything array-like as a traced value, an ndarray or a number."""
    if isinstance(value, Traced):
        return value if value.tape.live else value.value
    if isinstance(value, _NUMBERS) or (type(value) is np.ndarray and value.dtype.kind != "O"):
        return value
    found = leaves(value)
    tape = live_tape(found)
    if tape is None:
        return np.asarray(plain(value) if found else value)
    boolean = found[0].boolean and np.asarray(shown(value)).dtype.kind == "b"
    return wrap(tape, nodes_of(tape, value), boolean)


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
    if kind is Array:
        return bool(value.nodes.dtype != FLOAT)
    return kind is Number or kind is complex or getattr(value, "dtype", FLOAT).kind == "c"


def is_boolean(value: Any) -> bool:
    if isinstance(value, Traced):
        return value.boolean
    return type(value) is bool or getattr(value, "dtype", FLOAT).kind == "b"


def apply(op: int, *operands: Any, boolean: bool = False) -> Any:
    """One operation of the kernel on real operands, broadcast against each other."""
    if (result := apply_to_scalars(op, operands, boolean)) is not None:
        return result
    tape = tape_of(*operands)
    nodes = [nodes_of(tape, x) for x in operands]
    for node in nodes:
        if type(node) is not int:
            return wrap(tape, tape.graph.apply_all(op, *nodes), boolean)
    return (Flag if boolean else Scalar)(tape, tape.graph.apply(op, *nodes))


def switch(op: int, x: Traced) -> Any:
    """A step function of x. The integrator ends its step wherever that changes."""
    x.tape.note_switch()
    return apply(op, x, boolean=op != _FLOOR)


def tabulated(op: int, x: Traced, table: NDArray[np.float64]) -> Any:
    if op == SEARCH:
        x.tape.note_switch()
    return wrap(x.tape, x.tape.graph.tabulated(op, x.nodes, table))


def join(real: Any, imag: Any) -> Any:
    """The complex value with these parts."""
    tape = live_tape((real, imag))
    if tape is None:
        return real + 1j * imag
    return wrap(tape, nodes_of(tape, real) + 1j * nodes_of(tape, imag))


def sums(tape: Tape, starts: Any, nodes: NDArray[Any], weights: Any) -> NDArray[Any]:
    """The nodes of weighted sums of consecutive runs of real or complex nodes."""
    if nodes.dtype.kind == "c":
        real, imag = (tape.graph.sums(starts, part, weights) for part in (nodes.real, nodes.imag))
        return real + 1j * imag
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


def store(target: Any, values: Any) -> Any:
    """Write to an `out` array. A plain one can take only what does not vary within a step."""
    is_plain = not isinstance(target, Array) and target.dtype.kind != "O"
    target[...] = plain(values, "a store into a plain array") if is_plain else values
    return target


def each(rule: Callable[..., Any], modules: str, names: str) -> dict[str, Callable[..., Any]]:
    """The rows of a table that give one rule to these names in each of these modules."""
    return {f"{module}.{name}": rule for module in modules.split() for name in names.split()}
