"""Copies of the user's functions, with globals and closures of their own."""

cimport cython

from .values cimport Recording, natively

import builtins
from types import CellType, CodeType, FunctionType, MethodType

cdef dict BUILTINS = vars(builtins)
cdef object EMPTY_CELL = CellType(), MISSING = object()
cdef Py_ssize_t SCANNED = 1000  # items; a longer tuple is left to `Adapter.container`


cdef class Copier:
    """The base of `Adapter`, which supplies three tables, and `first_met` for all that they lack.

    `inert` has the types that stay as they are, and `stand_ins` the replacements by identity.
    `views` has, by identity or by type, the classes that make a view from the adapter and a value.
    """

    cdef readonly Recording tape
    cdef readonly bint thorough
    cdef readonly object handlers
    # By identity. Each entry holds its original, so that the identity stays unique.
    cdef readonly dict known, namespaces
    cdef readonly list stores
    # The owner, its copy, and what that was given, of variables that have no store yet.
    cdef readonly list variables
    cdef frozenset inert_types
    cdef dict replacements, makers

    def __cinit__(self, Recording tape not None, bint thorough, handlers):
        self.tape, self.thorough, self.handlers = tape, thorough, handlers
        self.known, self.namespaces, self.stores, self.variables = {}, {}, [], []
        kind = type(self)
        self.inert_types, self.replacements, self.makers = kind.inert, kind.stand_ins, kind.views

    def adapt(self, value):
        """What a copied function sees in place of this value."""
        return self.adapted(value)

    def namespace(self, dict source not None):
        return self.globals_for(source)

    def copy(self, function, bint named=False):
        """The same code with adapted globals, closure and defaults.

        A `named` copy is what the user's code finds wherever it refers to the function.
        """
        if type(function) is MethodType:
            return MethodType(self.copy(function.__func__), self.adapted(function.__self__))
        code = function.__code__
        if may_catch(code):
            self.notice(code)
        cdef list closure = [], unfilled = []
        if function.__closure__:
            for name, cell in zip(code.co_freevars, function.__closure__):
                key = identity(cell)
                if name != "__class__" and key not in self.known:
                    self.known[key] = cell, CellType()
                    unfilled.append(self.known[key])
                closure.append(cell if name == "__class__" else self.known[key][1])
        twin = FunctionType(code, self.globals_for(function.__globals__), None, None,
                            tuple(closure))
        if named:
            # Known before its closure is filled, in case that leads back to it.
            self.known[identity(function)] = function, twin
        for cell, own in unfilled:
            if cell != EMPTY_CELL:
                own.cell_contents = self.adapted(cell.cell_contents)
            self.variables.append((cell, own, contents(own)))
        if function.__defaults__:
            twin.__defaults__ = tuple([self.adapted(x) for x in function.__defaults__])
        if function.__kwdefaults__:
            twin.__kwdefaults__ = {k: self.adapted(x) for k, x in function.__kwdefaults__.items()}
        if named:
            for name, value in function.__dict__.items():
                setattr(twin, name, value if name.startswith("__") else self.adapted(value))
            self.variables.append((function, twin.__dict__, dict(twin.__dict__)))
        return twin

    def may_have_written(self):
        """False only if no copy has stored anything outside its own locals."""
        if self.stores:
            return True
        for _, own, given in self.variables:
            if type(own) is CellType:
                if contents(own) is not given:
                    return True
            else:
                for name, value in own.items():
                    if given.get(name, MISSING) is not value and not name.startswith("__"):
                        return True
        return False

    def close(self):
        """Clear up, and break the reference cycles, which would keep a large tape alive."""
        for store in self.stores:
            store.release()
        for namespace in self.namespaces.values():
            namespace.clear()
            namespace["__builtins__"], namespace["__import__"] = BUILTINS, builtins.__import__
            namespace.read.clear()
        self.known, self.namespaces, self.stores, self.variables = {}, {}, [], []

    cdef object adapted(self, value):
        kind = type(value)
        if not self.tape.live or self.is_inert(value, 0 if self.thorough else 2):
            return value
        key = identity(value)
        found = self.known.get(key)
        if found is not None:
            return found[1]
        found = self.replacements.get(key)
        if found is not None:
            return found
        maker = self.makers.get(key) or self.makers.get(kind)
        found = self.first_met(value) if maker is None else maker(self, value)
        self.known[key] = value, found
        return found

    cdef bint is_inert(self, value, int depth) except -1:
        if type(value) is not tuple:
            return type(value) is float or type(value) in self.inert_types
        if not depth or len(value) > SCANNED:
            return False
        for item in <tuple>value:
            if not self.is_inert(item, depth - 1):
                return False
        return True

    cdef Namespace globals_for(self, source):
        key = identity(source)
        cdef Namespace namespace = self.namespaces.get(key)
        if namespace is None:
            namespace = self.namespaces[key] = Namespace.__new__(Namespace)
            namespace.adapter, namespace.source, namespace.read = self, source, {}
            namespace["__file__"] = source.get("__file__")
            # The interpreter reads these three without asking __missing__.
            namespace["__name__"] = source.get("__name__")
            namespace["__builtins__"], namespace["__import__"] = namespace, namespace.import_module
            self.variables.append((source, namespace, namespace.read))
        return namespace


@cython.final
cdef class Namespace(dict):
    """The globals and built-ins of a copied function, adapted as they are looked up."""

    cdef Copier adapter
    cdef object source
    cdef readonly dict read

    def __missing__(self, name):
        if self.adapter is None:
            raise KeyError(name)
        value = self.source[name] if name in self.source else BUILTINS[name]
        if self.adapter.tape.live:
            value = self[name] = self.read[name] = self.adapter.adapted(value)
        return value

    def import_module(self, name, _=None, *args, **kwargs):
        return self.adapter.adapt(builtins.__import__(name, self.source, *args, **kwargs))


cdef class View:
    """The base of `Proxy`."""

    cdef readonly Copier _adapter
    cdef object original

    def __init__(self, Copier adapter not None, original):
        self._adapter, self.original = adapter, original

    @property
    def __wrapped__(self):
        return self.original


cdef class LibraryView(View):
    """The base of `Library`. It looks into the module first, and not after a failed search."""

    def __getattribute__(self, str name):
        if self._adapter is None or name.startswith("_"):
            return object.__getattribute__(self, name)
        return self._adapter.adapted(getattr(self.original, name))


cdef class UfuncView(View):
    """The base of `Ufunc`."""

    def __call__(self, *args, **kwargs):
        if not kwargs and self._adapter is not None:
            if len(args) == 1 and type(args[0]) is float:
                return self.original(args[0])
            result = natively(self._adapter.tape, self.original, args)
            if result is not None:
                return result
        return self.by_rule(args, kwargs)


cdef inline object identity(value):
    return <size_t><void*>value


cdef object contents(cell):
    return MISSING if cell == EMPTY_CELL else cell.cell_contents


cdef bint may_catch(code) except -1:
    if code.co_exceptiontable:
        return True
    for constant in code.co_consts:
        if type(constant) is CodeType and may_catch(constant):
            return True
    return False
