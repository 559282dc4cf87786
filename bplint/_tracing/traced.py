"""What traced numbers and arrays have in common. They know no mathematics: see `rules`.

A traced value holds the indices of its nodes as floats, or as complex numbers for a real and an
imaginary part. Node 0 is zero. So NumPy itself does the slicing, stacking, aliasing and
promotion to complex, on the indices.
"""

import dis
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from .._kernel.graph import Dependence
from .tape import Tape

VARIES = int(Dependence.VARIES)
_OPERANDS = (float, int, complex, np.ndarray, np.generic, list, tuple)
_BINARY_OP = dis.opmap["BINARY_OP"]


def parts(nodes: Any) -> NDArray[np.float64]:
    """Nodes or numbers as real numbers, with the two parts of a complex one side by side."""
    if np.iscomplexobj(nodes):
        return np.ascontiguousarray(nodes, dtype=complex).view(float)
    return np.asarray(nodes, dtype=float)


def on_parts(function: Callable[[Any], Any], nodes: Any) -> Any:
    """Apply an elementwise method of the graph to real or complex entries."""
    if type(nodes) is complex or getattr(nodes, "dtype", None) == complex:
        return function(parts(nodes)).view(complex).reshape(np.shape(nodes))
    return function(nodes)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: "Traced", other: Any) -> Any:
        if isinstance(other, Traced) or isinstance(other, _OPERANDS):  # noqa: SIM101
            inputs = (other, self) if reflected else (self, other)
            return self.__array_ufunc__(ufunc, "__call__", *inputs)
        if not self.tape.live:
            name = _METHODS[ufunc]
            return getattr(self.value, f"__r{name}__" if reflected else f"__{name}__")(other)
        if issparse(other):
            return self.tape.rules.with_sparse(ufunc, self, other, reflected)
        return NotImplemented

    return method


_METHODS: dict[Any, str] = {
    np.add: "add", np.subtract: "sub", np.multiply: "mul", np.divide: "truediv",
    np.floor_divide: "floordiv", np.remainder: "mod", np.divmod: "divmod", np.power: "pow",
    np.matmul: "matmul", np.bitwise_and: "and", np.bitwise_or: "or", np.bitwise_xor: "xor",
    np.less: "lt", np.less_equal: "le", np.greater: "gt", np.greater_equal: "ge",
    np.equal: "eq", np.not_equal: "ne",
}  # fmt: skip


def _forward(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *args, **kwargs: function(self, *args, **kwargs)


def _rearranging(name: str) -> Callable[..., Any]:
    def method(self: "Traced", *args: Any, **kwargs: Any) -> Any:
        if not self.tape.live:
            return getattr(self.value, name)(*args, **kwargs)
        return self.like(getattr(self.indices, name)(*args, **kwargs))

    return method


class Traced:
    """A number or an array that `fun` computed from t and y."""

    __slots__ = ("nodes", "tape")
    __array_priority__ = 1000

    tape: Tape
    nodes: Any
    boolean: bool = False

    def like(self, nodes: Any) -> Any:
        """A value of the same kind with other nodes."""
        return self.tape.rules.wrap(nodes, self.boolean)

    @property
    def indices(self) -> NDArray[Any]:
        nodes = self.nodes
        return np.asarray(float(nodes) if type(nodes) is int else nodes)

    @property
    def value(self) -> Any:
        """The numbers at the point of recording. Nothing notes that they were looked at."""
        values = on_parts(self.tape.graph.values_at, self.nodes)
        return (values != 0 if self.boolean else values)[()]

    @property
    def dependence(self) -> int:
        nodes = self.nodes
        return self.tape.graph.dependence(nodes if type(nodes) is int else parts(nodes))

    def concrete(self, operation: str) -> Any:
        """The numbers, for code that cannot be followed. The tape then holds only while they do."""
        if self.tape.live and (dependence := self.dependence):
            if dependence & VARIES:
                raise self.tape.refuse(operation)
            self.tape.graph.pin(parts(self.nodes))
        return self.value

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        tape = self.tape if self.tape.live else live_tape((inputs, kwargs))
        if tape is None:
            return getattr(ufunc, method)(*plain(inputs), **plain(kwargs))
        return tape.rules.ufunc(ufunc, method, inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        tape = self.tape if self.tape.live else live_tape((args, kwargs))
        if tape is None:
            return function(*plain(args), **plain(kwargs))
        return tape.rules.call(function, args, kwargs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if self.tape.live and not self.boolean and dtype in (None, object):
            # Given a lone object, scipy.sparse leaves the product to our reflected operator.
            lone = str(sys._getframe(1).f_globals.get("__name__")).startswith("scipy.sparse")
            if self.dependence and (lone or self.size <= self.tape.object_limit):
                boxed = np.empty(() if lone else self.shape, dtype=object)
                for index in np.ndindex(boxed.shape):
                    boxed[index] = self[index] if index else None if self.ndim else self
                return boxed
        return np.array(self.concrete("a conversion to a plain array"), dtype=dtype, copy=copy)

    def __float__(self) -> float:
        caller = sys._getframe(1)
        # "%f" % t only prints the number.
        if caller.f_code.co_code[caller.f_lasti] == _BINARY_OP and caller.f_code.co_code[
            caller.f_lasti + 1
        ] in (6, 19):
            return float(self.value)
        return float(self.concrete("a conversion to a plain float"))

    def __complex__(self) -> complex:
        return complex(self.concrete("a conversion to a plain complex number"))

    def __bool__(self) -> bool:
        return bool(self.astype(bool).concrete("a truth value") if self.tape.live else self.value)

    def __int__(self) -> int:
        return int(self.astype(int))

    def __round__(self, digits: int | None = None) -> Any:
        return int(np.rint(self)) if digits is None else np.round(self, digits)  # type: ignore

    def __floor__(self) -> int:
        return int(np.floor(self))

    def __ceil__(self) -> int:
        return int(np.ceil(self))

    __trunc__ = __int__

    def __repr__(self) -> str:
        return repr(self.value)

    def __str__(self) -> str:
        return str(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec)

    def __reduce__(self) -> Any:
        return self.concrete("pickling").__reduce__()

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.__reduce__()

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __getitem__(self, index: Any) -> Any:
        if not self.tape.live:
            return self.value[index]
        return self.like(self.indices[index])

    def __neg__(self) -> Any:
        return self.__array_ufunc__(np.negative, "__call__", self)

    def __pos__(self) -> Any:
        return self.copy()

    def __abs__(self) -> Any:
        return self.__array_ufunc__(np.absolute, "__call__", self)

    def __invert__(self) -> Any:
        return self.__array_ufunc__(np.invert, "__call__", self)

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __floordiv__, __rfloordiv__ = _operator(np.floor_divide), _operator(np.floor_divide, True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, True)
    __divmod__, __rdivmod__ = _operator(np.divmod), _operator(np.divmod, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, True)
    __and__ = __rand__ = _operator(np.bitwise_and)
    __or__ = __ror__ = _operator(np.bitwise_or)
    __xor__ = __rxor__ = _operator(np.bitwise_xor)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.indices.shape

    @property
    def ndim(self) -> int:
        return self.indices.ndim

    @property
    def size(self) -> int:
        return self.indices.size

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool) if self.boolean else self.indices.dtype

    @property
    def T(self) -> Any:
        return self.transpose()

    @property
    def real(self) -> Any:
        return self.like(self.indices.real) if self.tape.live else self.value.real

    @property
    def imag(self) -> Any:
        return self.like(self.indices.imag) if self.tape.live else self.value.imag

    def astype(self, dtype: Any, *args: Any, copy: bool = True, **kwargs: Any) -> Any:
        if not self.tape.live:
            return self.value.astype(dtype, *args, copy=copy, **kwargs)
        return self.tape.rules.cast(self, np.dtype(dtype), copy)

    def item(self, *index: Any) -> Any:
        if not self.tape.live:
            return self.value.item(*index)
        return self.like(self.indices.item(*index))

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self.item()  # type: ignore

    def clip(self, min: Any = None, max: Any = None, **kwargs: Any) -> Any:
        return np.clip(self, min, max, **kwargs)

    copy, reshape, view = _rearranging("copy"), _rearranging("reshape"), _rearranging("view")
    ravel, flatten = _rearranging("ravel"), _rearranging("flatten")
    transpose, swapaxes = _rearranging("transpose"), _rearranging("swapaxes")
    squeeze, diagonal = _rearranging("squeeze"), _rearranging("diagonal")
    take, repeat = _rearranging("take"), _rearranging("repeat")

    sum, prod, mean = _forward(np.sum), _forward(np.prod), _forward(np.mean)
    cumsum, cumprod, trace = _forward(np.cumsum), _forward(np.cumprod), _forward(np.trace)
    std, var, dot = _forward(np.std), _forward(np.var), _forward(np.dot)
    max, min, any, all = _forward(np.max), _forward(np.min), _forward(np.any), _forward(np.all)
    argmax, argmin, argsort = _forward(np.argmax), _forward(np.argmin), _forward(np.argsort)
    round, nonzero = _forward(np.round), _forward(np.nonzero)
    searchsorted = _forward(np.searchsorted)
    conj = conjugate = _forward(np.conjugate)


def leaves(value: Any) -> list[Traced]:
    """The traced values in nested lists, tuples, dicts and arrays of objects."""
    kind = type(value)
    if kind is dict:
        value = value.values()
    elif kind is np.ndarray and value.dtype.kind == "O":
        value = value.flat
    elif kind is not list and kind is not tuple:
        return [value] if isinstance(value, Traced) else []
    found = []
    for item in value:
        if isinstance(item, Traced):
            found.append(item)
        elif type(item) is not float:
            found += leaves(item)
    return found


def replaced(value: Any, replace: Callable[[Traced], Any]) -> Any:
    """The same nesting with each traced value replaced, in the order of `leaves`."""
    kind = type(value)
    if kind is list or kind is tuple:
        return kind([replaced(item, replace) for item in value])
    if kind is dict:
        return {key: replaced(item, replace) for key, item in value.items()}
    if kind is np.ndarray and value.dtype.kind == "O" and leaves(value):
        return np.array(replaced(value.tolist(), replace))
    return replace(value) if isinstance(value, Traced) else value


def plain(value: Any, operation: str = "a conversion to plain numbers") -> Any:
    return replaced(value, lambda leaf: leaf.concrete(operation))


def live_tape(value: Any) -> Tape | None:
    return next((leaf.tape for leaf in leaves(value) if leaf.tape.live), None)
