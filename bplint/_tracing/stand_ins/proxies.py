"""Views of modules, functions and classes, through which the user's code sees stand-ins."""

import builtins
from functools import partial
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from ..rules.elementwise import real
from ..rules.forcing import call_whole, is_forcing
from ..rules.table import BUFFERS
from ..values.array import Array, nodes_of
from ..values.places import is_users, module_of
from ..values.primitives import lift
from ..values.scalar import REALS, Scalar
from ..values.traced import leaves, shown
from .adapting import Adapting
from .instances import Instance, WithAttributes, attributes_of, class_as_seen, set_attributes, share
from .stores import ABSENT, Names

_BUILTINS = vars(builtins)
_SENDING = frozenset(
    {"write", "writelines", "writerow", "writerows", "put", "put_nowait"}
    | {"debug", "info", "warning", "error", "critical", "log"}
    | {"update", "refresh", "set_description", "set_postfix", "set_postfix_str"}
)
_BUFFERS = {id(getattr(np, name.removeprefix("numpy."))): rule for name, rule in BUFFERS.items()}


class Namespace(dict[str, Any]):
    """The globals and built-ins of a copied function, adapted as they are looked up."""

    __slots__ = ("adapter", "read", "source")

    def __init__(self, adapter: Adapting, source: dict[str, Any]) -> None:
        self.adapter, self.source = adapter, source
        self.read: dict[str, Any] = {}
        adapter.stores.append(Names(source, self, self.read))
        self["__file__"] = source.get("__file__")
        # The interpreter reads these three without asking __missing__.
        self["__name__"] = source.get("__name__")
        self["__builtins__"], self["__import__"] = self, self.import_module

    def __missing__(self, name: str) -> Any:
        value = self.source[name] if name in self.source else _BUILTINS[name]
        if self.adapter.tape.live:
            value = self[name] = self.read[name] = self.adapter.adapt(value)
        return value

    def import_module(self, name: str, _: Any = None, *args: Any, **kwargs: Any) -> Any:
        return self.adapter.adapt(builtins.__import__(name, self.source, *args, **kwargs))

    def close(self) -> None:
        self.clear()
        self["__builtins__"] = _BUILTINS
        self["__import__"] = builtins.__import__


class Proxy(WithAttributes):
    """Stands for `__wrapped__`, whose attributes it adapts."""

    __slots__ = ("__wrapped__", "_adapter")

    def __init__(self, adapter: Adapting, original: Any) -> None:
        self._adapter, self.__wrapped__ = adapter, original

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


class Module(Proxy):
    def __init__(self, adapter: Adapting, module: ModuleType) -> None:
        self._adapter, self.__wrapped__ = adapter, module
        if is_users(module_of(vars(module))):
            # What is assigned to the module must reach the copies of its functions, and back.
            set_attributes(self, adapter.namespace(vars(module)))

    def __getattr__(self, name: str) -> Any:
        own = attributes_of(self)
        value = own[name] = self._adapter.adapt(getattr(self.__wrapped__, name))
        if type(own) is Namespace:
            own.read[name] = value
        return value

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        """All the names, as a namespace for `eval` takes them."""
        return {name: getattr(self, name) for name in list(vars(self.__wrapped__))}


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
        if tape.live and id(function) in _BUFFERS:
            return _BUFFERS[id(function)](tape, *args, **kwargs)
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


class Ufunc(Routine):
    """A ufunc, with a short cut for an elementary function of a scalar."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        adapter, ufunc = self._adapter, self.__wrapped__
        tape = adapter.tape
        if kwargs or len(args) != ufunc.nin or not tape.live:
            return super().__call__(*args, **kwargs)
        x = args[0]
        if type(x) is Scalar and x.tape is tape and ufunc in real.ELEMENTARY:
            return Scalar(tape, tape.graph.apply(real.ELEMENTARY[ufunc], x.nodes))
        result = tape.rules.elementwise(ufunc, args)
        return adapter.result(result) if adapter.thorough else result


class ArrayMaker(Routine):
    """np.array, with a short cut for the list of scalars that most models return."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        tape = self._adapter.tape
        if len(args) == 1 and not kwargs and type(args[0]) is list and tape.live:
            kinds = set(map(type, args[0]))
            if kinds - REALS == {Scalar}:
                return Array(tape, nodes_of(tape, args[0]))
        return super().__call__(*args, **kwargs)


class Helper(Proxy):
    """A function of the user's, which may be called as it is if it is opaque but only of time."""

    def __init__(self, adapter: Adapting, function: Any, copy: Any) -> None:
        super().__init__(adapter, function)
        self._copy = copy

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        adapter, function = self._adapter, self.__wrapped__
        tape = adapter.tape
        # The original would not see what is stored in views.
        if not (tape.live and is_forcing(leaves((args, kwargs)))) or adapter.holds_traced_values():
            return self._copy(*args, **kwargs)
        originals = tuple([x.__wrapped__ if isinstance(x, Instance) else x for x in args])
        return tape.rules.attempt(
            lambda *_, **__: self._copy(*args, **kwargs), function, originals, kwargs
        )


class Class(Routine):
    """A class of the user's. Its new instances are made and used through views."""

    __slots__ = ("_read",)

    def __init__(self, adapter: Adapting, kind: type) -> None:
        self._adapter, self.__wrapped__ = adapter, kind
        self._read: dict[str, Any] = {}
        adapter.stores.append(Names(kind, attributes_of(self), self._read))

    def __getattr__(self, name: str) -> Any:
        adapter, kind = self._adapter, self.__wrapped__
        if (value := adapter.assigned(kind, name)) is not ABSENT:
            return value
        if name == "__subclasses__":
            return lambda: adapter.result(kind.__subclasses__())
        self._read.setdefault(name, ABSENT)
        value = self._read[name] = adapter.adapt(getattr(kind, name))
        return value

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
    """An iterator. What is taken from it cannot be put back, so a rehearsal may take nothing."""

    def __iter__(self) -> Any:
        return self

    def __next__(self) -> Any:
        if self._adapter.rehearsing:
            raise self._adapter.tape.refuse("an iterator")
        return self._adapter.adapt(next(self.__wrapped__))
