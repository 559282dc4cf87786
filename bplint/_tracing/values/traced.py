"""What traced numbers and arrays have in common. They know no mathematics: see `rules`.

A traced value holds the indices of its nodes as floats, or as complex numbers for a real and an
imaginary part. Node 0 is zero. So NumPy itself does the slicing, stacking, aliasing and
promotion to complex, on the indices.
"""

import dis
import operator
import sys
from collections.abc import Callable
from numbers import Rational
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from ..._kernel.recording.values import Value, is_python
from ..._kernel.tape.graph import Dependence
from .tape import Tape

VARIES = int(Dependence.VARIES)
_STEP_LIKE = int(Dependence.JUMPS | Dependence.ON_STATE)
_OPERANDS = (float, int, complex, np.ndarray, np.generic, list, tuple, range)
_BITWISE = (np.bitwise_and, np.bitwise_or, np.bitwise_xor)
_DIVISIONS = (np.divide, np.floor_divide, np.remainder, np.divmod)
_COMPLEX = np.dtype(complex)
# The instructions of `%` and `%=`.
_PERCENT = frozenset(bytes([dis.opmap["BINARY_OP"], argument]) for argument in (6, 19))


def parts(nodes: Any) -> NDArray[np.float64]:
    """Nodes or numbers as real numbers, with the two parts of a complex one side by side."""
    array = np.asarray(nodes)
    if array.dtype.kind == "c":
        return np.ascontiguousarray(array, dtype=complex).view(float)
    return array.astype(float, copy=False)


def on_parts(function: Callable[[Any], Any], nodes: Any) -> Any:
    """Apply an elementwise method of the graph to real or complex entries."""
    if type(nodes) is complex or (type(nodes) is np.ndarray and nodes.dtype == _COMPLEX):
        return function(parts(nodes)).view(complex).reshape(np.shape(nodes))
    return function(nodes)


def _is_exact_number(value: Any) -> bool:
    """Whether this is a real number of SymPy's or mpmath's."""
    if hasattr(value, "_mpf_"):
        return True
    return getattr(value, "is_number", None) is True and bool(getattr(value, "is_real", False))


def as_python(value: Any) -> Any:
    """The same number with Python's arithmetic, in which True + True is 2 and 1 / 0 raises."""
    if type(value) is tuple:
        return tuple(map(as_python, value))
    if isinstance(value, Traced) and not (value.is_python or value.ndim):
        value = value.like(value.nodes)
        value.is_python = True
    return value


def _counted(value: Any) -> Any:
    """A truth value as 0 or 1."""
    if isinstance(value, Traced):
        return value.astype(float) if value.boolean else value
    return int(value) if type(value) is bool else value


def _in_python(tape: Tape, ufunc: np.ufunc, a: Any, b: Any) -> Any:
    if ufunc not in _BITWISE:
        a, b = _counted(a), _counted(b)
    # Where the error may be caught, it is a branch like any other.
    if tape.catches and ufunc in _DIVISIONS and b == 0:
        raise ZeroDivisionError("float division by zero")
    return as_python(tape.rules.elementwise(ufunc, (a, b)))


def _operator(
    ufunc: np.ufunc, on_numbers: Callable[[Any, Any], Any], reflected: bool = False
) -> Callable[[Any, Any], Any]:
    def method(self: "Traced", other: Any) -> Any:
        tape = self.tape
        if not tape.live:
            return on_numbers(other, self.value) if reflected else on_numbers(self.value, other)
        inputs = (other, self) if reflected else (self, other)
        if self.is_python and is_python(other):
            return _in_python(tape, ufunc, *inputs)
        if type(other) is np.matrix and ufunc is np.multiply and self.ndim:
            return np.dot(*map(np.atleast_2d, inputs))
        if isinstance(other, Traced) or isinstance(other, _OPERANDS):  # noqa: SIM101
            return tape.rules.elementwise(ufunc, inputs)
        if isinstance(other, Rational) or _is_exact_number(other):
            return method(self, float(other))
        if issparse(other):
            return tape.rules.with_sparse(ufunc, self, other, reflected)
        return NotImplemented

    return method


def _operators(ufunc: np.ufunc, on_numbers: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return _operator(ufunc, on_numbers), _operator(ufunc, on_numbers, True)


def _forward(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *args, **kwargs: function(self, *args, **kwargs)


def _rearranging(name: str) -> Callable[..., Any]:
    def method(self: "Traced", *args: Any, **kwargs: Any) -> Any:
        if not self.tape.live:
            return getattr(self.value, name)(*args, **kwargs)
        return self.like(getattr(self.indices, name)(*args, **kwargs))

    return method


class Traced(Value):
    """A number or an array that `fun` computed from t and y."""

    __slots__ = ()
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
            self.tape.graph.guard(parts(self.nodes))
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
        dependence = self.dependence if self.tape.live and not self.boolean else 0
        if dependence and (dtype is None or dtype.kind == "O"):
            if str(sys._getframe(1).f_globals.get("__name__")).startswith("scipy.sparse"):
                # Given a lone object, scipy.sparse leaves the product to our reflected operator.
                return np.array(None) if self.ndim else self.boxed()
            if self.dtype != _COMPLEX and not (dependence & ~_STEP_LIKE or np.any(self.value % 1)):
                # Whole numbers that only jump may be wanted as an index.
                dtype = dtype or np.dtype(int)
            elif self.size <= self.tape.object_limit and (self.dtype != _COMPLEX or not self.ndim):
                # Not for complex arrays, as .real and .imag are wrong on an array of objects.
                return self.boxed()
            elif self.tape.is_first_try:
                # Refuse even if the array depends only on parameters, because converting it would
                # tie the tape to their present values.
                raise self.tape.refuse("a conversion to a plain array")
        if dependence and dtype is not None and dtype.kind in "biu":
            return np.asarray(self.astype(dtype))
        return np.array(self.concrete("a conversion to a plain array"), dtype=dtype, copy=copy)

    def boxed(self) -> NDArray[Any]:
        """An ndarray of traced scalars, on which plain NumPy works one element at a time."""
        if self.size > self.tape.object_limit:
            raise self.tape.refuse("a conversion to a plain array")
        return np.fromiter(self.ravel(), object, self.size).reshape(self.shape)

    def __float__(self) -> float:
        caller = sys._getframe(1)
        # "%f" % t only prints the number.
        if caller.f_code.co_code[caller.f_lasti : caller.f_lasti + 2] in _PERCENT:
            return float(self.value)
        return float(self.concrete("a conversion to a plain float"))

    def _sympy_(self) -> Any:
        """SymPy would ask for a float. After this error it leaves the operation to us."""
        sympy = sys.modules["sympy"]
        if self.tape.live and self.dependence:
            raise sympy.SympifyError("a traced value")
        return sympy.sympify(self.value)

    def __complex__(self) -> complex:
        return complex(self.concrete("a conversion to a plain complex number"))

    def __bool__(self) -> bool:
        return bool(self.astype(bool).concrete("a truth value") if self.tape.live else self.value)

    def __int__(self) -> int:
        return int(self.astype(int))

    def __round__(self, digits: int | None = None) -> Any:
        return int(np.rint(self)) if digits is None else self.round(digits)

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

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.concrete("pickling").__reduce__()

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
        return self + 0 if self.is_python else self.copy()

    def __abs__(self) -> Any:
        if self.is_python:
            return as_python(np.absolute(_counted(self)))
        return self.__array_ufunc__(np.absolute, "__call__", self)

    def __invert__(self) -> Any:
        if self.is_python and self.boolean:
            return -1 - self
        return self.__array_ufunc__(np.invert, "__call__", self)

    __add__, __radd__ = _operators(np.add, operator.add)
    __sub__, __rsub__ = _operators(np.subtract, operator.sub)
    __mul__, __rmul__ = _operators(np.multiply, operator.mul)
    __truediv__, __rtruediv__ = _operators(np.divide, operator.truediv)
    __floordiv__, __rfloordiv__ = _operators(np.floor_divide, operator.floordiv)
    __mod__, __rmod__ = _operators(np.remainder, operator.mod)
    __pow__, __rpow__ = _operators(np.power, operator.pow)
    __matmul__, __rmatmul__ = _operators(np.matmul, operator.matmul)
    __and__, __rand__ = _operators(np.bitwise_and, operator.and_)
    __or__, __ror__ = _operators(np.bitwise_or, operator.or_)
    __xor__, __rxor__ = _operators(np.bitwise_xor, operator.xor)
    __divmod__, __rdivmod__ = _operators(np.divmod, divmod)
    __lt__, __le__ = _operator(np.less, operator.lt), _operator(np.less_equal, operator.le)
    __gt__, __ge__ = _operator(np.greater, operator.gt), _operator(np.greater_equal, operator.ge)
    __eq__, __ne__ = _operator(np.equal, operator.eq), _operator(np.not_equal, operator.ne)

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
    def mT(self) -> Any:
        return self.swapaxes(-1, -2)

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
        return as_python(self.like(self.indices.item(*index)))

    def tolist(self) -> Any:
        return [self[i].tolist() for i in range(self.shape[0])] if self.ndim else self.item()

    def clip(self, min: Any = None, max: Any = None, **kwargs: Any) -> Any:
        return np.clip(self, min, max, **kwargs)

    def view(self, dtype: Any = np.ndarray) -> Any:
        if dtype == np.ndarray:
            return self[...]
        if self.tape.live and not self.boolean and np.dtype(dtype) in (float, complex):
            return self.like(self.indices.view(dtype))
        return self.concrete("a view of its bytes").view(dtype)

    copy, reshape = _rearranging("copy"), _rearranging("reshape")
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
    if not isinstance(value, (list, tuple)):
        if isinstance(value, Traced):
            return [value]
        if type(value) is dict:
            value = value.values()
        elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
            value = value.flat
        else:
            return []
    found = []
    for item in value:
        if type(item) is float or type(item) is int:
            continue
        if isinstance(item, Traced):
            found.append(item)
        else:
            found += leaves(item)
    return found


def replaced(value: Any, replace: Callable[[Traced], Any]) -> Any:
    """The same nesting with each traced value replaced, in the order of `leaves`."""
    kind = type(value)
    if kind is list or kind is tuple:
        return kind([replaced(item, replace) for item in value])
    if kind is dict:
        return {key: replaced(item, replace) for key, item in value.items()}
    if isinstance(value, Traced):
        return replace(value)
    if not leaves(value):
        return value
    if isinstance(value, np.ndarray):
        return np.array(replaced(value.tolist(), replace)).view(kind)
    return getattr(kind, "_make", kind)(replaced(list(value), replace))


def plain(value: Any, operation: str = "a conversion to plain numbers") -> Any:
    """The numbers in a nested value. The tape then holds only while they stay the same."""
    if not leaves(value):
        return value
    return replaced(value, lambda leaf: leaf.concrete(operation))


def shown(value: Any) -> Any:
    """The numbers in a nested value, for a use that cannot affect the rates."""
    return replaced(value, lambda leaf: leaf.value)


def live_tape(value: Any) -> Tape | None:
    for leaf in leaves(value):
        if leaf.tape.live:
            return leaf.tape
    return None
