"""Tells whether the action of a jump has changed anything that `fun` reads.

No call of `fun` could tell: a pulse that has been moved is too narrow for a spot check. But an
action can only change what it can reach, so the objects that both can reach are compared before
and after it. For most actions there are none. Any doubt counts as a change. If one side uses
code that cannot be read, all that the other reaches is compared, and if both do, as when they share
a file, every action counts as a change.
"""

import builtins
import gc
import sys
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from dis import opmap
from functools import partial
from operator import is_
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from .._tracing.values.places import is_users, package_of

MAX_OBJECTS = 2000  # beyond which looking costs more than tracing again
OBJECTS_EACH = 8  # more for each function, as that takes time to trace too
MAX_SURVEYS = 16  # in a row, after which the actions are taken to change something every time

_CONSTANTS = (
    float, int, complex, str, bytes, type(None), range, np.number, np.bool_, np.dtype, np.ufunc,
    type(np.sum), CodeType, MemberDescriptorType, type(NotImplemented), type(...),
)  # fmt: skip
_PLAIN = frozenset({float, int, bool, str, np.float64})
# The garbage collector sees all that these hold. Other compiled types may hide a state.
_FIXED = frozenset({tuple, frozenset, MethodType, partial, property, staticmethod, classmethod})
_OPEN = _FIXED | {object, dict, list, set, deque, OrderedDict, defaultdict, CellType}
_OPEN |= {SimpleNamespace}
# Code with these names may use attributes, or even variables, that it does not name.
_ANY_ATTRIBUTE = frozenset({
    "getattr", "setattr", "delattr", "vars", "__dict__", "__getattribute__", "__setattr__",
    "attrgetter", "methodcaller", "asdict", "astuple",
})  # fmt: skip
_ANY_VARIABLE = frozenset({
    "globals", "eval", "exec", "modules", "import_module", "__import__", "__globals__",
})  # fmt: skip
# The libraries that pass nothing from one call to another, but through the names below.
_STATELESS = frozenset({
    "numpy", "scipy", "math", "cmath", "builtins", "operator", "_operator", "functools", "types",
    "_functools", "itertools", "collections", "dataclasses", "typing", "abc", "_abc", "enum",
    "copy", "bisect", "_bisect", "numbers", "reprlib", "_thread", "bplint",
})  # fmt: skip
_OUTSIDE = frozenset({
    "open", "load", "save", "savez", "savez_compressed", "loadtxt", "savetxt", "genfromtxt",
    "fromfile", "tofile", "loadmat", "savemat", "memmap", "seterr", "geterr", "set_printoptions",
    "get_printoptions",
})  # fmt: skip
# Changes to these parts of a function or an object are not compared.
_INTERNALS = frozenset({"__code__", "__defaults__", "__kwdefaults__", "__class__", "__bases__"})
_IMMUTABLE_TYPE = 1 << 8  # the flag of compiled classes


class Reach:
    """All that some functions can get at, if it is `complete`."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self.holders: dict[int, Any] = {}  # objects that count as a whole
        self.scopes: dict[int, Any] = {}  # modules, classes and instances: only `names` count
        self.names: set[str] = set()
        self.stored: set[str] = set()  # the names in code that assigns to attributes
        self.pending = list(roots)
        self.complete = True
        seen: dict[int, Any] = {}
        most = MAX_OBJECTS + OBJECTS_EACH * len(self.pending)
        while self.pending and len(seen) < most:
            while self.pending and len(seen) < most:
                item = self.pending.pop()
                if id(item) not in seen and not _is_constant(item):
                    seen[id(item)] = item
                    self.visit(item)
            # Code that was found later may name more of the scopes that were found earlier.
            self.pending += [
                value
                for scope in self.scopes.values()
                for value in self.named_in(scope).values()
                if id(value) not in seen and not _is_constant(value)
            ]
        self.complete &= not self.pending and self.names.isdisjoint(_ANY_VARIABLE | _OUTSIDE)

    def note_code(self, module: Any, is_readable: bool) -> None:
        """Only the user's own Python code is read. Any other may keep a state out of sight."""
        self.complete &= (is_readable and is_users(module)) or package_of(module) in _STATELESS

    def named_in(self, scope: Any) -> Mapping[str, Any]:
        """What the code may use of a scope, with None for what is not there yet."""
        space = _namespace(scope)
        names = self.names.copy()
        if not names.isdisjoint(_ANY_ATTRIBUTE):
            names.update(space.keys() - {"__builtins__", "__loader__", "__spec__"})
        elif isinstance(scope, type):
            # Operators and calls use methods without naming them.
            names.update(k for k, v in space.items() if k[:2] == "__" and type(v) is FunctionType)
        return {name: space.get(name) for name in names}

    def visit(self, item: Any) -> None:
        kind = type(item)
        if kind is FunctionType:
            self.visit_function(item)
        elif isinstance(item, ModuleType):
            self.scopes[id(vars(item))] = vars(item)
            self.note_code(item.__name__, True)
        elif isinstance(item, type):
            self.note_code(item.__module__, not item.__flags__ & _IMMUTABLE_TYPE)
            if is_users(item.__module__):
                self.scopes[id(item)] = item
                self.pending += [*item.__bases__, kind]
            elif not item.__flags__ & _IMMUTABLE_TYPE:
                self.scopes[id(item)] = item
        elif kind is BuiltinFunctionType:
            self.names.add(item.__name__)
            self.pending.append(item.__self__)
            self.note_code(item.__module__ or "builtins", False)
        elif isinstance(item, np.ndarray):
            # A view is changed through any other view of its base.
            if isinstance(item.base, np.ndarray):
                self.pending.append(item.base)
            else:
                self.holders[id(item)] = item
                self.pending += [item.base, *(item.flat if item.dtype == object else ())]
            self.pending.append(getattr(item, "__dict__", None))
        elif _is_plain_instance(item):
            self.scopes[id(item)], self.scopes[id(vars(item))] = item, vars(item)
            self.pending.append(kind)
        else:
            self.pending.append(kind)
            if kind not in _FIXED:
                self.names.add(kind.__name__)
                self.holders[id(item)] = item
            inside = gc.get_referents(item)
            if not _PLAIN.issuperset(map(type, inside)):
                self.pending += inside

    def visit_function(self, function: FunctionType) -> None:
        self.scopes[id(function)] = function
        self.pending += [*(function.__closure__ or ()), function.__defaults__]
        self.pending.append(function.__kwdefaults__)
        self.note_code(module := function.__globals__.get("__name__"), True)
        if not is_users(module):
            self.names.add(function.__name__)
            return
        self.scopes[id(function.__globals__)] = function.__globals__
        self.scopes[id(vars(builtins))] = vars(builtins)
        codes = [function.__code__]
        for code in codes:
            codes += [inner for inner in code.co_consts if type(inner) is CodeType]
            self.names.update(code.co_names)
            operations = code.co_code[::2]
            if opmap["IMPORT_NAME"] in operations:
                self.pending += map(sys.modules.get, code.co_names)
            if opmap["STORE_ATTR"] in operations:
                self.stored.update(code.co_names)


class AliasAnalysis:
    """What `writers` could change of that which `readers` read, when both are given `args`."""

    def __init__(self, writers: Sequence[Any], readers: Sequence[Any], args: Any) -> None:
        self.writers, self.readers = (*writers, args), (*readers, args)
        self.holders: list[Any] = []
        self.variables: list[tuple[Any, list[str]]] = []
        self.last: tuple[list[Any], list[bytes]] | None = None
        self.surveys = 0
        # What `changed` returns, if that is known without comparing snapshots.
        self.answer: bool | None = None if readers else False

    def before(self) -> None:
        if self.answer is not None:
            return
        if self.last is None or self.differs():
            self.survey()
        else:
            self.surveys = 0

    def changed(self) -> bool:
        """Whether anything has changed since `before`."""
        return self.differs() if self.answer is None else self.answer

    def survey(self) -> None:
        self.surveys += 1
        writers = Reach(self.writers)
        reaches = [reach for reach in (writers, Reach(self.readers)) if reach.complete]
        if not reaches or writers.stored & _INTERNALS or self.surveys > MAX_SURVEYS:
            self.answer = True
            return
        one, other = reaches[0], reaches[-1]
        # A module's variables may be reached by name from one side, and as a dict from the other.
        self.holders = [
            holder
            for first, second in ((one, other), (other, one))[: len(reaches)]
            for key, holder in first.holders.items()
            if key in second.scopes or (first is one and key in second.holders)
        ]
        self.variables = []
        for key in one.scopes.keys() & other.scopes.keys():
            scope = one.scopes[key]
            if not (one.names | other.names).isdisjoint(_ANY_ATTRIBUTE):
                self.variables.append((scope, []))
            elif names := list(one.names & other.names):
                self.variables.append((scope, names))
        if not all(map(_is_comparable, self.holders)):
            self.answer = True
        elif not (self.holders or self.variables):
            self.answer = False
        else:
            self.last = self.snapshot()

    def snapshot(self) -> tuple[list[Any], list[bytes]]:
        """The objects referred to, which are compared by identity, and the contents of arrays."""
        items, contents = [], []
        for holder in self.holders:
            if isinstance(holder, np.ndarray):
                contents.append(holder.tobytes())
            else:
                items += gc.get_referents(holder)
                # The count marks where each holder's items end. The keys of a dict are added, as
                # `get_referents` leaves them out if they are all strings.
                contents.append(len(items).to_bytes(8))
                items += holder if isinstance(holder, dict) else ()
        for scope, names in self.variables:
            space = _namespace(scope)
            items += map(space.get, names) if names else space.values()
        return items, contents

    def differs(self) -> bool:
        assert self.last is not None
        (items, contents), (old, old_contents) = self.snapshot(), self.last
        return contents != old_contents or len(items) != len(old) or not all(map(is_, items, old))


def _is_constant(item: Any) -> bool:
    return isinstance(item, _CONSTANTS)


def _namespace(scope: Any) -> Mapping[str, Any]:
    return scope if type(scope) is dict else vars(scope)


def _is_plain_instance(item: Any) -> bool:
    """Whether all of its state is in its `__dict__`, and only the user's code uses that."""
    return type(item).__dictoffset__ != 0 and all(
        is_users(kind.__module__) and not kind.__flags__ & _IMMUTABLE_TYPE
        and not vars(kind).get("__slots__")
        for kind in type(item).__mro__[:-1]
    )  # fmt: skip


def _is_comparable(holder: Any) -> bool:
    return isinstance(holder, np.ndarray) or all(
        kind in _OPEN or not kind.__flags__ & _IMMUTABLE_TYPE for kind in type(holder).__mro__
    )
