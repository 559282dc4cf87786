"""The public names of library routines, which key the tables of rules and appear in warnings."""

from functools import lru_cache
from types import ModuleType
from typing import Any

from ..values.places import home_of


@lru_cache(maxsize=1024)
def _public(module: str | None, name: str) -> str:
    path = []
    for part in (module or "").split("."):
        if part.startswith("_"):
            break
        path.append(part)
    return ".".join([*path, name])


def names_of(function: Any) -> list[str]:
    """The names under which a rule may be listed. A method has one for each base class."""
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if owner is None or isinstance(owner, ModuleType):
        name = getattr(function, "__qualname__", name)
        return [_public(getattr(function, "__module__", None), name or type(function).__name__)]
    kinds = (owner if isinstance(owner, type) else type(owner)).__mro__
    return [_public(home_of(kind), f"{kind.__name__}.{name}") for kind in kinds]
