"""Finds the parameters that `sensitivity` names."""

import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._tracing.proxies.paths import Path, at, is_lmfits, walk

MAX_LISTED = 60  # names in a message


def is_real(value: Any) -> bool:
    """Whether this is a real number, or an array with some."""
    if type(value) is float or type(value) is int:
        return True
    is_numpys = isinstance(value, np.ndarray | np.number)
    return is_numpys and value.dtype.kind in "iuf" and value.size > 0


def argument_names(fun: Callable[..., Any], count: int) -> list[str]:
    """What `fun` calls so many arguments after t and y."""
    try:
        declared = inspect.signature(fun).parameters.values()
    except (TypeError, ValueError):
        return [f"args[{i}]" for i in range(count)]
    names = [x.name for x in declared if x.kind <= x.POSITIONAL_OR_KEYWORD][2:]
    rest = next((x.name for x in declared if x.kind == x.VAR_POSITIONAL), "args")
    return (names + [f"{rest}[{i}]" for i in range(count - len(names))])[:count]


class Names:
    """The real numbers in `args`. Each has a full name, such as `subject.volume` or `k[2]`."""

    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.args = args
        self.full: dict[Path, str] = {}
        self.numbers: dict[Path, list[Path]] = {}  # at or below each path that has any
        arguments = argument_names(fun, len(args))
        for path, value in walk(args, is_real):
            parent, key = self.full.get(path[:-1]), path[-1]
            if parent is None:
                self.full[path] = arguments[key]
            else:
                self.full[path] = f"{parent}.{key}" if isinstance(key, str) else f"{parent}[{key}]"
            for length in range(len(path) if is_real(value) else 0):
                self.numbers.setdefault(path[: length + 1], []).append(path)
        # A name may leave out any part that ends in a dot.
        self.meanings: dict[str, list[Path]] = {}
        for path in self.numbers:
            words = self.full[path].split(".")
            forms = {".".join(words[i:]) for i in range(len(words))}
            for name in forms | ({f"args[{path[0]}]"} if len(path) == 1 else set()):
                self.meanings.setdefault(name, []).append(path)

    def paths(self, names: Sequence[str]) -> list[Path]:
        """Of the numbers and arrays under these names, in their order."""
        found = [path for name in names for path in self.under(name)]
        if len(set(found)) < len(found):
            twice = next(path for path in found if found.count(path) > 1)
            raise ValueError(f"`sensitivity` asks for {self.full[twice]!r} twice. Name it once.")
        for path in found:
            self.refuse_constraints(path)
        return found

    def under(self, name: str) -> list[Path]:
        meanings = self.meanings.get(name, [])
        if len(meanings) == 1:
            return self.numbers[meanings[0]]
        if meanings:
            choices = [self.full[x] if len(x) > 1 else f"args[{x[0]}]" for x in meanings]
            raise ValueError(
                f"In `sensitivity`, {name!r} is ambiguous. Write one of {choices}. {self.listed()}"
            )
        starred = [x for x in self.numbers if len(x) == 1 and self.full[x].startswith(f"{name}[")]
        if not starred:
            raise ValueError(
                f"`sensitivity` names {name!r}, but `args` has no real number of that name. "
                f"{self.listed()} Choose among these, or pass {name!r} in `args`."
            )
        return [path for argument in starred for path in self.numbers[argument]]

    def listed(self) -> str:
        known = [self.full[x] for x in self.numbers if len(x) == 1 or isinstance(x[-1], str)]
        more = f" and {len(known) - MAX_LISTED} more" if len(known) > MAX_LISTED else ""
        return f"The names are {', '.join(map(repr, ['y0', *known[:MAX_LISTED]]))}{more}."

    def refuse_constraints(self, path: Path) -> None:
        """lmfit works out its expressions on plain numbers, which would hide a derivative."""
        owner = at(self.args, path[:-1])
        for name, parameter in owner.items() if is_lmfits(owner) else ():
            if path[-1] in re.findall(r"\w+", parameter.expr or ""):
                raise ValueError(
                    f"The lmfit parameter {name!r} is tied to {path[-1]!r} by the expression "
                    f"{parameter.expr!r}, which has no derivative here. Compute it in `fun`."
                )
