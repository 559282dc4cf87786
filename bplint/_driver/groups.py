"""Which members of an ensemble can share their tapes, with the numbers that differ as inputs."""

from collections.abc import Sequence
from dataclasses import is_dataclass
from itertools import chain, repeat
from operator import attrgetter, is_, itemgetter
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._tracing.proxies.paths import MAX_DEPTH, Path, is_frozen, members
from .._tracing.values.traced import parts

Args = tuple[Any, ...]
_REAL = (float, np.float64)
_INPUTS = (*_REAL, complex, np.complex128)
_DTYPES = (np.dtype(float), np.dtype(complex))
_SCALARS = (float, int, complex, str, bytes, np.number, np.bool_)
# Members. A smaller batch gains nothing, because one member must first try the tape alone.
MIN_BATCH = 4


class Group(NamedTuple):
    """Members whose `args` differ only at the positions or paths `inputs`."""

    number: int
    inputs: list[Any]
    in_lanes: bool
    writable: bool = False  # whether each has a container of its own, which `fun` could write to


def group_members(args: Sequence[Args]) -> list[Group]:
    """The group of each member."""
    if len(set(map(len, args))) != 1:
        return _by_position(args)
    columns: dict[Path, Args] = {}
    opened: list[Any] = []
    for position, column in enumerate(zip(*args, strict=True)):
        _open((position,), column, columns, opened)
    if not opened:
        return _by_position(args)
    places = [path if len(path) > 1 else path[0] for path in columns]
    writable, groups = not all(map(is_frozen, opened)), _by_position(_rows(columns, len(args)))
    batches = {
        number: Group(number, [places[i] for i in inputs], True, writable)
        for number, (_, inputs, in_lanes, _) in {x.number: x for x in groups}.items()
        if in_lanes
    }
    if all(group.in_lanes for group in groups):
        return [batches[group.number] for group in groups]
    return [
        batches.get(group.number) or whole._replace(number=len(args) + whole.number)
        for group, whole in zip(groups, _by_position(args), strict=True)
    ]


def _rows(columns: dict[Path, Args], count: int) -> list[Args]:
    return list(zip(*columns.values(), strict=True)) or [()] * count


def _open(path: Path, column: Args, columns: dict[Path, Args], opened: list[Any]) -> None:
    """Add the column, or if it has records of one layout, a column for each of their fields."""
    first, kind = column[0], type(column[0])
    is_record = kind in (dict, SimpleNamespace) or hasattr(kind, "_make") or is_dataclass(kind)
    if is_record and len(path) < MAX_DEPTH and set(map(type, column)) == {kind} and _varies(column):
        rows: Sequence[Any] = column
        if not isinstance(first, tuple):
            held = column if kind is dict else [*map(members, column)]
            rows = [*map(dict.values, held)] if len(set(map(tuple, held))) == 1 else ()
        if rows:
            opened.append(first)
            for key, inner in zip(members(first), zip(*rows, strict=True), strict=True):
                _open((*path, key), inner, columns, opened)
            return
    columns[path] = column


def _by_position(args: Sequence[Args]) -> list[Group]:
    columns = enumerate(zip(*args, strict=False))
    varying = {position: column for position, column in columns if _varies(column)}
    if len(set(map(len, args))) <= 1 and all(map(_is_plain, varying.values())):
        return [Group(0, list(varying), True)] * len(args)
    found: dict[Args, tuple[int, list[int]]] = {}
    numbers = []
    for given in args:
        forms = {position: form for position in varying if (form := _form(given[position]))}
        key = tuple([forms.get(i) or _identity(x) for i, x in enumerate(given)])
        numbers.append(found.setdefault(key, (len(found), list(forms)))[0])
    sizes = np.bincount(numbers)
    enough = min(MIN_BATCH, len(args))
    groups = [Group(i, inputs, sizes[i] >= enough) for i, inputs in found.values()]
    return [groups[number] for number in numbers]


def parameter_rows(args: Sequence[Args], inputs: Sequence[Any]) -> NDArray[np.float64]:
    """The real numbers in the inputs, a row for each member of one group."""
    columns = [parts(np.array(_column(args, i))) for i in inputs]
    return np.hstack([np.empty((len(args), 0)), *(x.reshape(len(args), -1) for x in columns)])


def _column(args: Sequence[Args], place: int | Path) -> Sequence[Any]:
    column: Sequence[Any] = args
    for key in (place,) if isinstance(place, int) else place:
        is_indexed = type(column[0]) in (tuple, dict)
        column = [*map(itemgetter(key) if is_indexed else attrgetter(key), column)]
    return column


def _varies(column: Args) -> bool:
    if all(map(is_, column, repeat(column[0]))):
        return False
    first = _identity(column[0])
    return any(_identity(value) != first for value in column)


def _is_plain(column: Args) -> bool:
    """Whether the values plainly have one `_form`. This takes no Python for each of them."""
    if len(set(map(type, column))) > 1 or not _form(column[0]):
        return False
    if type(column[0]) is np.ndarray:
        return len(set(map(attrgetter("shape", "dtype"), column))) == 1
    return type(column[0]) in _INPUTS or (
        len(set(map(len, column))) == 1 and set(map(type, chain(*column))) <= set(_REAL)
    )


def _form(value: Any) -> Any:
    """What members must have in common for this argument to be an input of one tape, or None.

    A tape computes in double precision, so other kinds of number stay out of it. Integers and
    flags would not behave like themselves there.
    """
    kind = type(value)
    if kind in _INPUTS:
        return kind
    if kind is np.ndarray:
        return (value.shape, value.dtype.kind) if value.size and value.dtype in _DTYPES else None
    if kind is not list and kind is not tuple:
        return None
    if all(type(x) in _REAL or type(x) in (int, bool) for x in value):
        fixed = [None if type(x) in _REAL else _identity(x) for x in value]
        fits = None in fixed and all(type(x) in _REAL or abs(x) < 2**53 for x in value)
        return (kind, *fixed) if fits else None
    rows = {_form(row) if type(row) is list else None for row in value}
    row = rows.pop()
    return (kind, len(value), row) if row and not rows and not any(row[1:]) else None


def _identity(value: Any) -> Any:
    # 0.0 and -0.0 compare equal, so a zero is identified by its repr.
    return (type(value), value or repr(value)) if isinstance(value, _SCALARS) else id(value)
