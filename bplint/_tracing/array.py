"""Traced arrays, and the conversions between values and nodes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .scalar import Flag, Number, Scalar
from .tape import Tape
from .traced import Traced, on_parts


def _in_place(ufunc: np.ufunc) -> Callable[[Any, Any], Any]:
    def method(self: "Array", other: Any) -> Any:
        return self.__array_ufunc__(ufunc, "__call__", self, other, out=(self,))

    return method


class Array(Traced):
    """An array whose `nodes` is an ndarray of the same shape. Its views share that."""

    __slots__ = ("boolean", "numbers")
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, tape: Tape, nodes: NDArray[Any], boolean: bool = False) -> None:
        self.tape = tape
        self.nodes = nodes
        self.boolean = boolean
        self.numbers: Any = None

    @property
    def indices(self) -> NDArray[Any]:
        return self.nodes  # type: ignore[no-any-return]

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
        return self.nodes.shape  # type: ignore[no-any-return]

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
        return self.reshape(-1)

    def __len__(self) -> int:
        return len(self.nodes)

    def __iter__(self) -> Iterator[Any]:
        tape, nodes = self.tape, self.nodes
        if not tape.live:
            return iter(self.value)
        if nodes.ndim == 1 and nodes.dtype.kind == "f" and not self.boolean:
            return iter([Scalar(tape, int(node)) for node in nodes.tolist()])
        return (wrap(tape, row, self.boolean) for row in nodes)

    def __getitem__(self, index: Any) -> Any:
        if not self.tape.live:
            return self.value[index]
        return wrap(self.tape, self.nodes[index], self.boolean)

    def __setitem__(self, index: Any, values: Any) -> None:
        if not self.tape.live:
            self.value[index] = values
        elif type(index) is Array and index.shape == self.shape and np.ndim(values) == 0:
            # A choice for each element serves on both sides of every switch.
            self[...] = np.where(index, values, self)
        else:
            self.nodes[index] = nodes_of(self.tape, values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("tape", "nodes") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")
        if self.tape.live and name in ("flags", "strides", "itemsize", "nbytes", "device"):
            return getattr(self.nodes, name)
        return getattr(self.concrete(f"ndarray.{name}"), name)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, *args: Any, **kwargs: Any) -> None:
        self[...] = np.sort(self, *args, **kwargs)

    __iadd__, __isub__ = _in_place(np.add), _in_place(np.subtract)
    __imul__, __itruediv__ = _in_place(np.multiply), _in_place(np.divide)
    __ipow__, __imod__ = _in_place(np.power), _in_place(np.remainder)
    __ifloordiv__, __imatmul__ = _in_place(np.floor_divide), _in_place(np.matmul)
    __iand__, __ior__ = _in_place(np.bitwise_and), _in_place(np.bitwise_or)


class Shadow(Array):
    """Stands for one of the user's own arrays, so that traced values can be stored in it.

    Until its nodes are needed it is only those numbers: a large matrix costs nothing.
    """

    __slots__ = ("source",)

    def __init__(self, tape: Tape, source: NDArray[Any]) -> None:
        self.tape = tape
        self.source: Any = source
        self.boolean = False
        self.numbers = None

    def __getattr__(self, name: str) -> Any:
        if name != "nodes":
            return super().__getattr__(name)
        if not self.tape.live:
            return self.source
        self.nodes, self.source = nodes_of(self.tape, self.source), None
        return self.nodes

    @property
    def value(self) -> Any:
        return super().value if self.source is None else self.source

    @property
    def dependence(self) -> int:
        return super().dependence if self.source is None else 0

    @property
    def ndim(self) -> int:
        return super().ndim if self.source is None else int(self.source.ndim)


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
    if isinstance(value, float | int):
        return tape.graph.constant(value)
    if type(value) is list or type(value) is tuple:
        nodes = np.array([nodes_of(tape, item) for item in value])
        return nodes if nodes.dtype.kind == "c" else nodes.astype(float, copy=False)
    array = np.asarray(value)
    if array.dtype.kind == "O":
        items = array.tolist()
        if items is value:
            return tape.graph.constant(float(value))
        return nodes_of(tape, items)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{value!r} is not a number")
    dtype = complex if array.dtype.kind == "c" else float
    return on_parts(tape.graph.constants, array.astype(dtype, copy=False))
