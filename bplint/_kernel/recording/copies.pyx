"""Copies of the user's functions, with globals and closures of their own."""

cimport cython
from cpython.object cimport PyObject

from ..arguments cimport AsOdeint
from .values cimport Recording, natively

import builtins
from types import CellType, MethodType

cdef extern from "Python.h":
    object PyFunction_New(object code, object namespace)
    int PyFunction_SetClosure(object function, object cells) except -1
    PyObject* PyFunction_GET_CODE(object function)
    PyObject* PyFunction_GET_GLOBALS(object function)
    PyObject* PyFunction_GET_CLOSURE(object function)
    PyObject* PyFunction_GET_DEFAULTS(object function)
    PyObject* PyFunction_GET_KW_DEFAULTS(object function)
    PyObject* PyCell_GET(object cell)
    bint PyCell_Check(object value)
    bint PyFunction_Check(object value)
    bint PyMethod_Check(object value)
    bint PyCode_Check(object value)

cdef dict BUILTINS = vars(builtins)
cdef object MISSING = object()
cdef Py_ssize_t SCANNED = 1000  # items; a longer tuple is left to `Adapter.container`


cdef class Copier:
    """The base of `Adapter`, which supplies three tables, and `first_met` for all that they lack.

    `inert` has the types that stay as they are, and `proxies` the replacements by identity.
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
        self.inert_types, self.replacements, self.makers = kind.inert, kind.proxies, kind.views

    def adapt(self, value):
        """What a copied function sees in place of this value."""
        return self.adapted(value)

    def adapt_each(self, values):
        return tuple([self.adapted(value) for value in values])

    def adapt_functions(self, functions):
        return [self.entry_point(function) for function in functions]

    cdef object entry_point(self, function):
        """`fun` or an event. A library's decorator is copied too, to reach the function inside."""
        cdef AsOdeint wrapper
        if type(function) is AsOdeint:
            wrapper = function
            return AsOdeint(self.entry_point(wrapper.func), wrapper.tfirst, wrapper.args)
        if PyFunction_Check(function):
            return self.copied(function, False)
        return self.adapted(function)

    def namespace(self, dict source not None):
        return self.globals_for(source)

    def copy(self, function, bint named=False):
        """The same code with adapted globals, closure and defaults.

        A `named` copy is what the user's code finds wherever it refers to the function.
        """
        return self.copied(function, named)

    cdef object copied(self, function, bint named):
        if PyMethod_Check(function):
            return MethodType(self.copy(function.__func__), self.adapted(function.__self__))
        if not PyFunction_Check(function):
            raise TypeError(f"{function!r} is no Python function.")
        code = <object>PyFunction_GET_CODE(function)
        if may_catch(code):
            self.notice(code)
        twin = PyFunction_New(code, self.globals_for(<object>PyFunction_GET_GLOBALS(function)))
        cdef list closure = [], unfilled = []
        if PyFunction_GET_CLOSURE(function):
            for name, cell in zip(code.co_freevars, function.__closure__):
                key = identity(cell)
                if name != "__class__" and key not in self.known:
                    self.known[key] = cell, CellType()
                    unfilled.append(self.known[key])
                closure.append(cell if name == "__class__" else self.known[key][1])
            PyFunction_SetClosure(twin, tuple(closure))
        if named:
            # Known before its closure is filled, in case that leads back to it.
            self.known[identity(function)] = function, twin
        for cell, own in unfilled:
            if PyCell_GET(cell):
                own.cell_contents = self.adapted(cell.cell_contents)
            self.variables.append((cell, own, contents(own)))
        if PyFunction_GET_DEFAULTS(function):
            twin.__defaults__ = tuple([self.adapted(x) for x in function.__defaults__])
        if PyFunction_GET_KW_DEFAULTS(function):
            twin.__kwdefaults__ = {k: self.adapted(x) for k, x in function.__kwdefaults__.items()}
        if named:
            for name, value in function.__dict__.items():
                setattr(twin, name, value if name.startswith("__") else self.adapted(value))
            self.variables.append((function, twin.__dict__, dict(twin.__dict__)))
        return twin

    def may_have_written(self):
        """False only if no copy has stored anything outside its own locals."""
        for store in self.stores:
            for _ in store.writes(self.adapt):
                return True
        for _, own, given in self.variables:
            if PyCell_Check(own):
                if contents(own) is not given:
                    return True
            else:
                for name, value in (<dict>own).items():
                    if not has_underscores(name, 2) and (
                            (<dict>given).get(name, MISSING) is not value):
                        return True
        return False

    def close(self):
        """Clear up, and break the reference cycles, which would keep a large tape alive."""
        cdef Namespace namespace
        for store in self.stores:
            store.release()
        for namespace in self.namespaces.values():
            names = <dict>namespace
            names.clear()
            names["__builtins__"], names["__import__"] = BUILTINS, BUILTINS["__import__"]
            namespace.read.clear()
        self.known.clear()
        self.namespaces.clear()
        del self.stores[:], self.variables[:]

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
        maker = self.makers.get(key)
        if maker is None:
            maker = self.makers.get(kind)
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
            names = <dict>namespace
            names["__file__"] = (<dict>source).get("__file__")
            # The interpreter reads these three without asking __missing__.
            names["__name__"] = (<dict>source).get("__name__")
            names["__builtins__"], names["__import__"] = namespace, namespace.import_module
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
            value = (<dict>self)[name] = self.read[name] = self.adapter.adapted(value)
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
        if self._adapter is None or has_underscores(name, 1):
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


cdef inline bint has_underscores(str name, Py_ssize_t count) except -1:
    """Whether it starts with one, or with two."""
    return len(name) >= count and name[0] == "_" and name[count - 1] == "_"


cdef object contents(cell):
    return <object>PyCell_GET(cell) if PyCell_GET(cell) else MISSING


cdef bint may_catch(code) except -1:
    if code.co_exceptiontable:
        return True
    for constant in <tuple>code.co_consts:
        if PyCode_Check(constant) and may_catch(constant):
            return True
    return False
