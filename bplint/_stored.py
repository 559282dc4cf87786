"""Keeps the module paths that stored pickles name loadable."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

_CLASSICAL = ("bdf4", "etdrk4", "gau", "interpolant", "linear_flow", "rkf45")
# From the path in pickles to the module that has the classes.
_HOMES = {
    "bplint._solvers.laplace_sum": "bplint._engine.laplace_sum",
    "bplint._driver.solution": "bplint._engine.solution",
    **{f"bplint._solvers.{name}": f"bplint._classical.{name}" for name in _CLASSICAL},
}


def _look_up(home: str, name: str) -> Any:
    # Tools that scan sys.modules ask for names such as __file__, and must not cause an import.
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(importlib.import_module(home), name)


def register_paths() -> None:
    for path, home in _HOMES.items():
        alias = sys.modules[path] = ModuleType(path)
        vars(alias)["__getattr__"] = partial(_look_up, home)
