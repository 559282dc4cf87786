"""Traced arrays, and the conversions between values and nodes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernel.recording.values import Reals, enter_classes
from .scalar import REALS, Flag, Number, Scalar
from .tape import Tape
from .traced import Traced, on_parts

FLOAT = np.dtype(float)
_LAYOUT = frozenset({"flags", "strides", "itemsize", "nbytes", "device"})


def _in_place(ufunc: np.ufunc) -> Callable[[Any, Any], Any]:
    def method(self: "Array", other: Any) -> Any:
        return self.__array_ufunc__(ufunc, "__call__", self, other, out=(self,))

    return method


class Array(Reals, Traced):
    """An array whose `nodes` is an ndarray of the same shape. Its views share that."""

    __slots__ = ()
    __hash__ = None  # type: ignore[assignment]

    nodes: NDArray[Any]

    @property
    def indices(self) -> NDArray[Any]:
        return self.nodes

    @property
    def value(self) -> Any:
        if self.tape.live:
            return np.asarray(super().value)
        # The user may go on writing to an array that outlives its tape.
        if self.numbers is None:
            self.numbers = np.asarray(super().value)
        return self.numbers

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nodes.shape

    @shape.setter
    def shape(self, shape: tuple[int, ...]) -> None:
        self.nodes = self.nodes.reshape(shape)

    @property
    def real(self) -> Any:
        return super().real

    @real.setter
    def real(self, values: Any) -> None:
        self.real[...] = values

    @property
    def imag(self) -> Any:
        return super().imag

    @imag.setter
    def imag(self, values: Any) -> None:
        self.imag[...] = values

    @property
    def flat(self) -> Any:
        if not self.tape.live:
            return self.value.flat
        if not self.nodes.flags.c_contiguous:
            # What is stored in this copy would be lost.
            flattened = self.flatten()
            flattened.nodes.flags.writeable = False
            return flattened
        return self.reshape(-1)

    def __len__(self) -> int:
        return self.shape[0] if self.ndim else len(self.nodes)

    def entries(self) -> Iterator[Any]:
        tape, nodes = self.tape, self.nodes
        if not tape.live:
            return iter(self.value)
        if nodes.ndim == 1 and nodes.dtype == FLOAT and not self.boolean:
            return iter([Scalar(tape, int(node)) for node in nodes.tolist()])
        return (wrap(tape, row, self.boolean) for row in nodes)

    def __contains__(self, item: Any) -> bool:
        return bool(np.any(self == item))

    def entry(self, index: Any) -> Any:
        if not self.tape.live:
            return self.value[index]
        if self.tape.reading.by_index and (found := self.tape.rules.look_up(self, index)):
            return found[0]
        nodes = self.nodes[index]
        if type(nodes) is np.float64 and not self.boolean:
            return Scalar(self.tape, int(nodes))
        return wrap(self.tape, nodes, self.boolean)

    def set_entry(self, index: Any, values: Any) -> None:
        if not self.tape.live:
            self.value[index] = values
            return
        if self.boolean:
            values = wrap(self.tape, nodes_of(self.tape, values)) != 0
        is_mask = isinstance(index, Array) and index.boolean and index.shape == self.shape
        if is_mask and np.ndim(values) == 0:
            # A choice for each element serves on both sides of every switch.
            index, values = ..., np.where(index, values, self)
        self.nodes[index] = nodes_of(self.tape, values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")
        if self.tape.live and name in _LAYOUT:
            return getattr(self.nodes, name)
        return getattr(self.concrete(f"ndarray.{name}"), name)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, *args: Any, **kwargs: Any) -> None:
        self[...] = np.sort(self, *args, **kwargs)

    def put(self, *args: Any, **kwargs: Any) -> None:
        np.put(self, *args, **kwargs)  # type: ignore[arg-type]

    __iadd__, __isub__ = _in_place(np.add), _in_place(np.subtract)
    __imul__, __itruediv__ = _in_place(np.multiply), _in_place(np.divide)
    __ipow__, __imod__ = _in_place(np.power), _in_place(np.remainder)
    __ifloordiv__, __imatmul__ = _in_place(np.floor_divide), _in_place(np.matmul)
    __iand__, __ior__ = _in_place(np.bitwise_and), _in_place(np.bitwise_or)
    __ixor__ = _in_place(np.bitwise_xor)


enter_classes(Scalar, Flag, Array)


def wrap(tape: Tape, nodes: Any, boolean: bool = False) -> Any:
    """The traced value with these nodes."""
    if type(nodes) is np.ndarray:
        if nodes.ndim:
            return Array(tape, nodes, boolean)
        nodes = nodes.item()
    if isinstance(nodes, complex):
        return Number(tape, complex(nodes))
    return Flag(tape, int(nodes)) if boolean else Scalar(tape, int(nodes))


def nodes_of(tape: Tape, value: Any) -> Any:
    """The nodes of anything that NumPy takes for an array. Plain numbers become constants."""
    if isinstance(value, Traced):
        if value.tape is tape:
            return value.nodes
        value = value.concrete("its use in another solve")
    kind = type(value)
    if kind in REALS:
        return tape.graph.constant(value)
    if kind is list or kind is tuple:
        if (nodes := tape.nodes_of_scalars(value)) is not None:
            return nodes
        nodes = np.array(
            [x.nodes if type(x) is Scalar and x.tape is tape else nodes_of(tape, x) for x in value]
        )
        return nodes if nodes.dtype.kind == "c" else nodes.astype(float, copy=False)
    if kind is complex:
        return complex(tape.graph.constant(value.real), tape.graph.constant(value.imag))
    if isinstance(value, list | tuple):
        return nodes_of(tape, list(value))
    array = np.asarray(value)
    if array.dtype.kind == "O":
        items = array.tolist()
        return tape.graph.constant(float(value)) if items is value else nodes_of(tape, items)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{value!r} is not a number")
    dtype = complex if array.dtype.kind == "c" else float
    return on_parts(tape.graph.constants, array.astype(dtype, copy=False))
