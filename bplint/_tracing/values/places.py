"""Tells the user's code from the libraries', and finds lines in it for messages."""

import os
import sys
from functools import lru_cache
from types import FrameType, FunctionType, TracebackType
from typing import Any, NamedTuple

NUMERICAL = frozenset({"numpy", "scipy"})
# These hold data or talk to the user. They are better run as they are.
UNTOUCHED = (
    sys.stdlib_module_names - {"ctypes"}
    | {"pandas", "xarray", "matplotlib", "tqdm", "sympy", "mpmath", "numba", "torch", "jax"}
    | {"IPython", "pytest", "_pytest", "astropy", "pint"}
)
_LIBRARIES = UNTOUCHED | NUMERICAL | {"ctypes"}
_STANDARD_FOLDER = os.path.dirname(getattr(os, "__file__", ""))


class Place(NamedTuple):
    """A line of the user's code."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


def package_of(module: Any) -> str:
    return module.partition(".")[0] if type(module) is str else ""


def module_of(namespace: dict[str, Any]) -> Any:
    """The name of the module with these globals. A user's `signal.py` or `wave.py` has none."""
    name = namespace.get("__name__")
    if type(name) is str and _is_standard(name) and type(file := namespace.get("__file__")) is str:
        return name if file.startswith(_STANDARD_FOLDER) or not file.endswith(".py") else None
    return name


@lru_cache(maxsize=1024)
def _is_standard(module: str) -> bool:
    return package_of(module) in sys.stdlib_module_names


def home_of(kind: type) -> Any:
    """The module of a class. SciPy's sparse factorisation does not name its own."""
    name = kind.__module__
    if name != "builtins" and type(name) is str and _is_standard(name):
        for member in vars(kind).values():
            if type(member) is FunctionType and member.__globals__.get("__name__") == name:
                return module_of(member.__globals__)
    return "scipy.sparse.linalg" if kind.__name__ == "SuperLU" else name


@lru_cache(maxsize=1024)
def is_users(module: str | None) -> bool:
    """Whether the module of this name is the user's. Generated code has no name, and is."""
    return type(module) is not str or not (
        module.startswith("bplint._") or package_of(module) in _LIBRARIES
    )


def user_frame(frame: FrameType) -> FrameType:
    """The innermost frame of the user's, from this one outwards."""
    while not is_users(module_of(frame.f_globals)) and frame.f_back is not None:
        frame = frame.f_back
    return frame


def place_of(traceback: TracebackType | None) -> Place | None:
    """The last line of the user's that an exception passed through."""
    place = None
    while traceback is not None:
        if is_users(module_of(traceback.tb_frame.f_globals)):
            place = Place(traceback.tb_frame.f_code.co_filename, traceback.tb_lineno)
        traceback = traceback.tb_next
    return place


def definition(function: Any) -> Place | None:
    """Where the user's function begins, looking through the wrappers around it."""
    code = getattr(function, "__code__", None)
    if code is not None and is_users(module_of(getattr(function, "__globals__", {}))):
        return Place(code.co_filename, code.co_firstlineno)
    inner = [getattr(function, name, None) for name in ("func", "py_func", "__wrapped__")]
    if code is None:
        method = type(function).__call__
        inner.append(method if hasattr(method, "__code__") else None)
    else:
        inner += function.__defaults__ or ()
        inner += [cell.cell_contents for cell in function.__closure__ or ()]
    return next((definition(wrapped) for wrapped in inner if callable(wrapped)), None)
