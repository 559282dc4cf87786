"""Rewrites a call into the one spelling that a rule expects, by the signature of its function.

So a rule need name only the arguments that change its result, and may name the required ones as
it likes.
"""

from functools import lru_cache
from inspect import Parameter, signature
from typing import Any

Call = tuple[tuple[Any, ...], dict[str, Any]]

# These choose an algorithm, a check or a place in memory, and never the result.
_IMMATERIAL = frozenset(
    """casting check_finite device like maxprint optimize overwrite_a overwrite_b overwrite_input
    permc_spec subok threshold use_umfpack""".split()  # noqa: SIM905
)
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_SIMPLE = (bool, int, float, str)


@lru_cache(maxsize=256)
def _parameters(function: Any) -> tuple[Parameter, ...]:
    try:
        return tuple(signature(function).parameters.values())
    except (TypeError, ValueError):
        return ()


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (type(value) is type(default) in _SIMPLE and value == default)


def respelled(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Call | None:
    """The required arguments by position and the others by name, if that changes anything.

    Those that have their default value, or cannot change the result, are left out.
    """
    unbound = getattr(function, "__func__", function)
    parameters = _parameters(unbound)[unbound is not function :]
    has_rest = any(p.kind is Parameter.VAR_POSITIONAL for p in parameters)
    given, named = list(args), {key: x for key, x in kwargs.items() if key not in _IMMATERIAL}
    places = [] if has_rest else [p for p in parameters if p.kind in _POSITIONAL]
    for p in places[len(given) :]:
        if p.default is not Parameter.empty or p.name not in named:
            break
        given.append(named.pop(p.name))
    while 0 < len(given) <= len(places):
        p = places[len(given) - 1]
        if p.default is Parameter.empty or p.kind is Parameter.POSITIONAL_ONLY:
            break
        named[p.name] = given.pop()
    for p in parameters:
        if p.name in named and (p.name in _IMMATERIAL or _is_default(named[p.name], p.default)):
            del named[p.name]
    is_same = len(given) == len(args) and named.keys() == kwargs.keys()
    return None if is_same else (tuple(given), named)
