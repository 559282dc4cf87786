"""Finds the rule for a call with traced arguments, and decides what to do without one."""

from collections.abc import Callable
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ..._kernel.tape.graph import TapeTooLarge
from ..values.array import FLOAT, Array, wrap
from ..values.places import is_users
from ..values.primitives import is_boolean, is_complex, lift, store, traced
from ..values.scalar import Scalar
from ..values.tape import Tape
from ..values.traced import VARIES, Traced, leaves, plain, shown
from .arrays import products, reductions, sparse
from .arrays.structure import NAMES as STRUCTURAL
from .deferred import Deferred, Run, defer, masked, may_be_table, search
from .elementwise import complex as complex_rules
from .elementwise import real, special
from .forcing import is_forcing, opaque
from .interpolation import indexing
from .names import names_of
from .spelling import respelled
from .table import BUFFERS, FORMULAS, METHODS, SWITCHING, WRAPPERS

_REAL = {**special.UFUNCS, **real.UFUNCS, **products.UFUNCS}
_COMPLEX = {**complex_rules.UFUNCS, **products.UFUNCS}
_HARMLESS = frozenset({"casting", "order", "subok"})


def _has_matrix(args: Any) -> bool:
    for x in args[0] if args and type(args[0]) in (list, tuple) else ():
        if type(x) is np.matrix:
            return True
    return np.matrix in map(type, args)


def _module(function: Any) -> Any:
    return getattr(function, "__module__", None)


def _widened(x: Any, name: str) -> Any:
    """A formula must not work in the precision of a constant, nor in its integers or booleans."""
    if isinstance(x, Traced) or type(x) in (float, int, complex) or name.startswith("logical"):
        return x
    return np.asarray(x, complex if is_complex(x) else float)[()]


def _as_matrix(result: Any, example: Any) -> Any:
    """np.matrix has its own meaning for `*` and indexing, so it holds traced scalars itself."""
    if type(example) is not np.matrix or not isinstance(result, Traced):
        return result
    return result.boxed().reshape(example.shape).view(np.matrix)


class Dispatcher:
    """The rules, as seen from one tape.

    `from_source` gives a copy of a Python function that runs on traced values.
    """

    def __init__(self, tape: Tape, from_source: Callable[[Any], Any] | None = None) -> None:
        self.tape, self.from_source = tape, from_source
        self.running: list[Any] = []

    with_sparse = staticmethod(sparse.with_sparse)

    def wrap(self, nodes: Any, boolean: bool) -> Any:
        return wrap(self.tape, nodes, boolean)

    def look_up(self, table: Any, index: Any) -> tuple[Any, ...]:
        return masked(table, index) if type(index) is Deferred else indexing.look_up(table, index)

    def cast(self, x: Any, dtype: np.dtype[Any], copy: bool) -> Any:
        if dtype.kind == "O" or dtype == x.dtype:
            return x.copy() if copy and isinstance(x, Array) else x
        if dtype.kind == "b":
            return real.truth(x)
        if dtype.kind in "iu":
            if self.tape.reading.by_index and dtype == np.intp and type(x) is Scalar:
                return indexing.truncated(x)
            whole = np.trunc(x) if x.dependence & VARIES else x
            return whole.concrete("a conversion to int").astype(dtype)
        if dtype not in (float, complex):
            return x.concrete(f"a conversion to {dtype}").astype(dtype)
        return wrap(self.tape, (x.indices.real if dtype == FLOAT else x.indices).astype(dtype))

    def ufunc(self, ufunc: np.ufunc, method: str, inputs: Any, kwargs: dict[str, Any]) -> Any:
        """Any use of a ufunc, as NumPy hands it to `__array_ufunc__`."""
        if not kwargs and method == "__call__":
            return self.elementwise(ufunc, inputs)
        outs, dtype = kwargs.pop("out", ()), kwargs.pop("dtype", None)
        if method == "__call__" and dtype is not None and np.dtype(dtype).kind in "fc":
            inputs = [traced(self.tape, x).astype(dtype) for x in inputs]
        if method != "__call__":
            result = self.ufunc_method(ufunc, method, inputs, kwargs)
        elif kwargs.keys() - _HARMLESS - {"where"}:
            result = opaque(self.tape, ufunc, ufunc.__name__, inputs, kwargs)
        else:
            result = self.elementwise(ufunc, inputs)
            if kwargs.get("where", True) is not True:
                result = np.where(kwargs["where"], result, outs[0] if outs else 0.0)
        if len(outs) > 1:
            return tuple(store(*pair) for pair in zip(outs, result, strict=True))
        if dtype is not None:
            result = result.astype(dtype)
        return store(outs[0], result) if outs else result

    def elementwise(self, ufunc: np.ufunc, inputs: Any) -> Any:
        tape, name = self.tape, ufunc.__name__
        operands, table, any_traced, all_boolean = [], _REAL, False, True
        is_narrow = False
        for x in inputs:
            kind = type(x)
            if kind is float or kind is int:
                all_boolean = False
            elif kind is Scalar and x.tape is tape:
                any_traced, all_boolean = True, False
            else:
                if kind is np.matrix:
                    result = self.elementwise(ufunc, [lift(x) for x in inputs])
                    return _as_matrix(result, ufunc(*shown(inputs)))
                if kind is Deferred or may_be_table(tape, x):
                    result = defer(ufunc, inputs)
                    if result is not None:
                        return result
                x = lift(x)
                if isinstance(x, Traced):
                    any_traced = any_traced or x.tape is tape
                    x = x if x.tape is tape else x.concrete("its use in another solve")
                elif x.dtype != FLOAT if type(x) is np.ndarray else kind is not np.float64:
                    is_narrow = True
                if is_complex(x):
                    table = _COMPLEX
                all_boolean = all_boolean and is_boolean(x)
            operands.append(x)
        if not any_traced:
            return ufunc(*operands)
        rule = (all_boolean and real.LOGIC.get(name)) or table.get(name)
        if rule is None:
            return opaque(tape, ufunc, name, tuple(operands), {})
        if is_narrow and not all_boolean:
            operands = [_widened(x, name) for x in operands]
        if name not in special.UFUNCS:
            return rule(*operands)
        if not any(x.dependence for x in leaves(operands)):
            return ufunc(*plain(operands))
        return self.attempt(rule, ufunc, tuple(operands), {})

    def ufunc_method(self, ufunc: np.ufunc, method: str, inputs: Any, kwargs: Any) -> Any:
        x = lift(inputs[0])
        if method == "outer" and not kwargs:
            return ufunc(np.reshape(x, np.shape(x) + (1,) * np.ndim(inputs[1])), inputs[1])
        if method == "at" and ufunc in (np.add, np.subtract):
            return reductions.add_at(1 if ufunc is np.add else -1, *inputs)
        if ufunc in reductions.ASSOCIATIVE:
            if method == "reduce":
                return reductions.fold(ufunc, x, kwargs.pop("axis", 0), **kwargs)
            if method == "accumulate":
                return reductions.scan(ufunc, x, kwargs.pop("axis", 0), **kwargs)
        name = f"{ufunc.__name__}.{method}"
        if method == "at":
            raise self.tape.refuse(f"a call of {name}")
        return opaque(self.tape, getattr(ufunc, method), name, inputs, kwargs)

    def call(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """A library function or method, with a traced value among its arguments."""
        names = names_of(function)
        name = names[0]
        if name in BUFFERS:
            return BUFFERS[name](self.tape, *args, **kwargs)
        is_alone = len(args) == 1 and not kwargs
        if is_alone and type(args[0]) in (Deferred, Run) and (found := search(name, args[0])):
            return found[0]
        # scipy.ndimage says `output`, and also takes a type there.
        for key in ("out", "output") if kwargs else ():
            if isinstance(kwargs.get(key, ()), Array | np.ndarray | None):
                out, kwargs = kwargs[key], {k: x for k, x in kwargs.items() if k != key}
                result = self.call(function, args, kwargs)
                return result if out is None else store(out, result)
        if name not in STRUCTURAL and not any(x.dependence for x in leaves((args, kwargs))):
            return function(*plain(args), **plain(kwargs))
        rule = FORMULAS.get(name)
        for name in names:
            if name in WRAPPERS:
                rule = partial(WRAPPERS[name], function)
            elif name in METHODS:
                rule = partial(METHODS[name], function.__self__)
        way = partial(self.by_rule, rule, function) if rule else partial(self.by_source, function)
        result = self.attempt(way, function, args, kwargs)
        if _has_matrix(args):
            return _as_matrix(result, function(*shown(args), **shown(kwargs)))
        return result

    def by_rule(self, rule: Callable[..., Any], function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Most calls suit their rule as they are, and a look at the signature takes time."""
        before = self.tape.failure
        try:
            return rule(*args, **kwargs)
        except (TypeError, IndexError):
            if self.tape.failure is not before or not (other := respelled(function, args, kwargs)):
                raise
        return self.call(function, *other)

    def by_source(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Much of NumPy and SciPy is Python that runs on traced values as it is."""
        if type(function) is MethodType:
            source = getattr(function.__func__, "__wrapped__", function.__func__)
        else:
            source = getattr(function, "__wrapped__", function)
        if self.from_source and type(source) is FunctionType:
            is_bound = type(function) is MethodType
            bound = MethodType(source, function.__self__) if is_bound else source
            return self.from_source(bound)(*args, **kwargs)
        if function in self.running:
            raise self.tape.refuse(f"a call of {names_of(function)[0]}")
        # Call the function itself. It either works through overloaded operators, or is dispatched
        # here again, which `running` detects.
        self.running.append(function)
        try:
            is_source = type(source) is FunctionType and type(function) is not MethodType
            return (source if is_source else function)(*args, **kwargs)
        finally:
            self.running.pop()

    def attempt(self, rule: Callable[..., Any], function: Any, args: Any, kwargs: Any) -> Any:
        """Apply a rule. If it fails, the function is opaque, unless that would hide a switch."""
        tape = self.tape
        before, switches, forcings = tape.failure, len(tape.switches), tape.forcings
        try:
            result = rule(*args, **kwargs)
            if tape.failure is before:
                # Within a library, switches mark where a function stops being flat.
                if tape.forcings is not forcings and not is_users(_module(function)):
                    tape.forcings = forcings
                return result
        except (TapeTooLarge, MemoryError):
            raise
        except Exception:
            pass
        names, found, tape.forcings = names_of(function), leaves((args, kwargs)), forcings
        # The user knows a library by its public names, but their own code by its lines.
        is_own = hasattr(function, "__wrapped__") and not names[0].startswith(("numpy.", "scipy."))
        if not SWITCHING.isdisjoint(names) and any(x.dependence & VARIES for x in found):
            tape.failure = before
            tape.note_switch()
            raise tape.refuse(f"a call of {names[0]} with these arguments")
        is_users_code = is_users(_module(function)) and not isinstance(function, np.ufunc)
        if is_users_code and len(tape.switches) > switches and is_forcing(found):
            raise tape.refuse(f"a call of {names[0]}")
        if not is_own or is_forcing(found):
            tape.failure = before
        return opaque(tape, function, names[0], args, kwargs)
