"""Views of modules, functions and classes, through which the user's code sees proxies."""

import dis
from functools import partial
from types import FunctionType, ModuleType, TracebackType
from typing import Any

import numpy as np

from ..._kernel.recording.copies import LibraryView, UfuncView, View
from ..rules.forcing import call_whole, is_forcing
from ..rules.table import BUFFERS
from ..values.array import Array
from ..values.places import is_users, module_of
from ..values.primitives import lift
from ..values.tape import Untraceable
from ..values.traced import leaves, plain, shown
from .adapting import Adapting
from .instances import Instance, WithAttributes, attributes_of, class_as_seen, set_attributes, share
from .stores import MISSING, Names, class_attribute

_COMPARE = dis.opmap["COMPARE_OP"]
_SENDING = frozenset(
    {"write", "writelines", "writerow", "writerows", "put", "put_nowait"}
    | {"debug", "info", "warning", "error", "critical", "log"}
    | {"update", "refresh", "set_description", "set_postfix", "set_postfix_str"}
)
BUFFER_RULES = {id(getattr(np, name.partition(".")[2])): rule for name, rule in BUFFERS.items()}


class Proxy(View, WithAttributes):
    """Stands for `__wrapped__`, whose attributes it adapts."""

    __slots__ = ()
    _adapter: Adapting

    def __getattr__(self, name: str) -> Any:
        return self._adapter.adapt(getattr(self.__wrapped__, name))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return class_as_seen(self._adapter, type(self.__wrapped__))

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __dir__(self) -> list[str]:
        return dir(self.__wrapped__)

    def __eq__(self, other: object) -> bool:
        return bool(self.__wrapped__ == getattr(other, "__wrapped__", other))

    def __hash__(self) -> int:
        return hash(self.__wrapped__)


def _all_names(module: Proxy) -> dict[str, Any]:
    """As a namespace for `eval` takes them."""
    return {name: getattr(module, name) for name in list(vars(module.__wrapped__))}


class Library(LibraryView, Proxy):
    """A module that is not the user's."""

    __dict__ = property(_all_names)


class Module(Proxy):
    """One of the user's. What is assigned to it reaches the copies of its functions, and back."""

    __dict__ = property(_all_names)

    def __init__(self, adapter: Adapting, module: ModuleType) -> None:
        super().__init__(adapter, module)
        set_attributes(self, adapter.namespace(vars(module)))

    def __getattr__(self, name: str) -> Any:
        own: Any = attributes_of(self)
        value = own[name] = own.read[name] = self._adapter.adapt(getattr(self.__wrapped__, name))
        return value


def original_of(value: Any) -> Any:
    """What a library should get. A callable object keeps its view, which may hold traced values."""
    if type(value) is Class or (isinstance(value, Instance) and not callable(value)):
        return value.__wrapped__
    return value


class Routine(Proxy):
    """A library's function: run as it is on plain arguments, and by its rule on traced ones."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        adapter, function = self._adapter, self.__wrapped__
        tape = adapter.tape
        args = tuple(map(original_of, args))
        if kwargs:
            kwargs = {key: original_of(value) for key, value in kwargs.items()}
        if not tape.live:
            return function(*args, **kwargs)
        if not (leaves(args) or (kwargs and leaves(kwargs))):
            result = call_whole(tape, function, partial(function, *args, **kwargs))
        elif isinstance(getattr(function, "__self__", function), np.ufunc):
            result = function(*[lift(x) if leaves(x) else x for x in args], **kwargs)
        else:
            result = tape.rules.call(function, args, kwargs)
        return adapter.result(result)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(shown(value), self.__wrapped__)

    def __subclasscheck__(self, kind: Any) -> bool:
        return issubclass(original_of(kind), self.__wrapped__)

    def __or__(self, other: Any) -> Any:
        return self.__wrapped__ | getattr(other, "__wrapped__", other)

    __ror__ = __or__


class RootFinder(Routine):
    """MINPACK prints the error if it cannot convert a result, so that is raised before it tries."""

    NAMES = frozenset({"fsolve", "leastsq", "root"})

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not args or kwargs.get("method", "lm") not in ("hybr", "lm"):
            return super().__call__(*args, **kwargs)
        return super().__call__(lambda *x: plain(args[0](*x)), *args[1:], **kwargs)


class Buffer(Routine):
    """np.zeros or a relative, whose array must be able to take traced values."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        tape, function = self._adapter.tape, self.__wrapped__
        if tape.live:
            return BUFFER_RULES[id(function)](tape, *args, **kwargs)
        return function(*args, **kwargs)


class Ufunc(UfuncView, Routine):
    def by_rule(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        adapter, ufunc = self._adapter, self.__wrapped__
        tape = adapter.tape
        if kwargs or len(args) != ufunc.nin or not tape.live:
            return Routine.__call__(self, *args, **kwargs)
        result = tape.rules.elementwise(ufunc, args)
        return adapter.result(result) if adapter.thorough else result


class ArrayMaker(Routine):
    """np.array, with a short cut for the list of scalars that most models return."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        tape = self._adapter.tape
        if len(args) == 1 and not kwargs and type(args[0]) is list:
            nodes = tape.nodes_of_scalars(args[0], True)
            if nodes is not None:
                return Array(tape, nodes)
        return super().__call__(*args, **kwargs)


class Helper(Proxy):
    """A function of the user's, which may be called as it is if it is opaque but only of time."""

    __slots__ = ("_copy",)

    def __init__(self, adapter: Adapting, function: Any, copy: Any) -> None:
        super().__init__(adapter, function)
        self._copy = copy
        # What is read from the attributes of the copy, and stored in them, is followed.
        set_attributes(self, vars(copy))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        adapter, function = self._adapter, self.__wrapped__
        tape = adapter.tape
        # The original would not see what is stored in views.
        if not (tape.live and is_forcing(leaves((args, kwargs)))) or adapter.holds_traced_values():
            return self._copy(*args, **kwargs)
        originals = tuple([x.__wrapped__ if isinstance(x, Instance) else x for x in args])
        hidden: list[Untraceable] = []

        def traced(*_: Any, **__: Any) -> Any:
            try:
                return self._copy(*args, **kwargs)
            except Exception as error:
                if getattr(error, "at_store", False) or _compares_later(error.__traceback__):
                    hidden.append(tape.failure or tape.refuse(f"a call of {function.__name__}"))
                raise

        result = tape.rules.attempt(traced, function, originals, kwargs)
        if hidden:
            tape.failure = hidden[0]
            raise hidden[0]
        return result


def _compares_later(traceback: TracebackType | None) -> bool:
    """Whether the user's code that an error cut short had comparisons, so switches, ahead of it."""
    while traceback is not None:
        frame = traceback.tb_frame
        is_own = is_users(module_of(frame.f_globals))
        if is_own and _COMPARE in frame.f_code.co_code[traceback.tb_lasti :: 2]:
            return True
        traceback = traceback.tb_next
    return False


class Class(Routine):
    """A class of the user's. Its new instances are made and used through views."""

    __slots__ = ("_read",)
    _read: dict[str, Any]

    def __init__(self, adapter: Adapting, kind: type) -> None:
        super().__init__(adapter, kind)
        object.__setattr__(self, "_read", {})
        adapter.stores.append(Names(kind, attributes_of(self), self._read))

    def __getattr__(self, name: str) -> Any:
        adapter, kind = self._adapter, self.__wrapped__
        if (value := adapter.assigned(kind, name)) is not MISSING:
            return value
        if name == "__subclasses__":
            return lambda: adapter.result(kind.__subclasses__())
        found, managed = class_attribute(kind, name, MISSING), class_attribute(type(kind), name)
        if isinstance(managed, property) and adapter.is_copied(managed.fget):
            return adapter.adapt(managed.fget)(self)
        if adapter.is_copied(getter := getattr(type(found), "__get__", None)):
            return adapter.adapt(getter)(adapter.adapt(found), None, self)
        self._read.setdefault(name, MISSING)
        if found is MISSING and adapter.is_copied(hook := getattr(type(kind), "__getattr__", None)):
            return adapter.adapt(hook)(self, name)
        value = self._read[name] = adapter.adapt(getattr(kind, name))
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        meta = type(self.__wrapped__)
        is_managed = hasattr(class_attribute(meta, name), "__set__")
        if is_managed or self._adapter.is_copied(meta.__setattr__):
            raise self._adapter.tape.refuse("an assignment that a metaclass handles", at_store=True)
        object.__setattr__(self, name, value)

    def __getattribute__(self, name: str) -> Any:
        # Every class has these, so __getattr__ would not be asked.
        if name in ("__doc__", "__module__", "__dict__", "__slots__", "__init__", "__new__"):
            return self._adapter.adapt(getattr(self.__wrapped__, name))
        return object.__getattribute__(self, name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        kind, adapter = self.__wrapped__, self._adapter
        is_ordinary = kind.__new__ is object.__new__ and type(kind).__call__ is type.__call__
        if not (is_ordinary and type(kind.__init__) is FunctionType and adapter.tape.live):
            return adapter.adapt(kind(*args, **kwargs))
        view = adapter.made(object.__new__(kind), {})
        adapter.adapt(kind.__init__)(view, *args, **kwargs)
        # A frozen dataclass goes round __setattr__.
        share(view)
        return view

    # A metaclass may offer these.
    def __iter__(self) -> Any:
        return map(self._adapter.adapt, self.__wrapped__)

    def __getitem__(self, key: Any) -> Any:
        return self._adapter.adapt(self.__wrapped__[key])

    def __mro_entries__(self, bases: Any) -> tuple[type]:
        return (self.__wrapped__,)


class TypeOf(Routine):
    """`type`, which would otherwise tell views and traced values from what they stand for."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if len(args) != 1:
            return type(*args, **kwargs)
        (value,) = args
        value = value.__wrapped__ if isinstance(value, Instance) else shown(value)
        return self._adapter.adapt(type(value))


class Outlet(Proxy):
    """A file, a logger, a queue or a progress bar. What a recording sends to it goes nowhere."""

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.__wrapped__, name)
        if not callable(value):
            return value
        if name in _SENDING and self._adapter.tape.live:
            return _nothing
        return lambda *args, **kwargs: value(*shown(args), **shown(kwargs))


def _nothing(*args: Any, **kwargs: Any) -> None:
    pass


class Feed(Proxy):
    """An iterator. Its items cannot be put back, so side-effect analysis may take none."""

    def __iter__(self) -> Any:
        return self

    def __next__(self) -> Any:
        if self._adapter.analysing:
            raise self._adapter.tape.refuse("an iterator")
        return self._adapter.adapt(next(self.__wrapped__))
