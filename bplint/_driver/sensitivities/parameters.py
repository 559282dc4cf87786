"""Finds the real numbers in `args`, however they are nested."""

import copy
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from operator import is_
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._engine.mass.form import is_function
from ..._engine.tapes import Recordings
from ..._tracing.proxies.paths import MAX_DEPTH, Path, at, replaced, walk, watch
from .names import is_real

Function = Callable[..., Any]
_FLOATS = frozenset({float, np.float64})


def is_whole(value: Any) -> bool:
    return type(value) is int or (type(value) is not float and value.dtype.kind in "iu")


def _is_no_nest(value: Any) -> bool:
    return type(value) not in (list, tuple) and not hasattr(value, "_make")


class Nest(NamedTuple):
    """A list, tuple or matrix with numbers in it. `shape` has a Nest, or None, for each item."""

    original: Any
    items: list[Any]
    shape: list["Nest | None"]

    def form(self) -> tuple[Any, ...]:
        inner = (nest and nest.form() for nest in self.shape)
        return type(self.original), getattr(self.original, "shape", None), *inner

    def filled(self, leaves: Iterator[Any]) -> Any:
        """With other leaves. With the same ones it is the user's own object, which may change."""
        items = [inner.filled(leaves) if inner else next(leaves) for inner in self.shape]
        kind = type(self.original)
        if all(map(is_, items, self.items)):
            return self.original
        if kind is np.matrix:
            return np.array(items).reshape(self.original.shape).view(kind)
        return getattr(kind, "_make", kind)(items)


def _nest(value: Any, leaves: list[Any], depth: int) -> Nest | None:
    """Add the leaves of a value. If it has no numbers, it is one itself."""
    kind, start = type(value), len(leaves)
    if kind is list or kind is tuple or kind is np.matrix or hasattr(kind, "_make"):
        if depth > MAX_DEPTH:
            raise ValueError(f"`args` has lists that are nested more than {MAX_DEPTH} deep.")
        items = list(value.flat if kind is np.matrix else value)
        shape = [_nest(item, leaves, depth + 1) for item in items]
        if any(map(is_real, leaves[start:])):
            return Nest(value, items, shape)
        del leaves[start:]
    leaves.append(value)
    return None


class Parameters:
    """`args` as a flat tuple of `leaves`. Those at `varying` are inputs of the tapes.

    `columns` says where their numbers stand among all the `count` parameters. The others are
    integers that serve as counts or indices, so their derivatives are zero.
    """

    def __init__(self, args: tuple[Any, ...], wanted: bool) -> None:
        self.args, self.leaves, self.nest = args, args, None
        self.varying: list[int] = []
        self.whole: list[int] = []  # where the integers are
        self.values: list[float] = []
        if wanted and _FLOATS.issuperset(map(type, args)):
            self.varying, self.values = [*range(len(args))], [*args]
        elif wanted:
            leaves: list[Any] = []
            nest = _nest(args, leaves, 0)
            if nest and any(nest.shape):
                self.leaves, self.nest = tuple(leaves), nest
            self.varying = [i for i, x in enumerate(self.leaves) if is_real(x)]
            self.whole = [i for i in self.varying if is_whole(self.leaves[i])]
            self.values = self.numbers()
        self.count = len(self.values)
        self.columns: list[int] | None = None

    def numbers(self) -> list[float]:
        found: list[float] = []
        for i in self.varying:
            leaf = self.leaves[i]
            found += leaf.ravel().tolist() if isinstance(leaf, np.ndarray) else [float(leaf)]
        return found

    def form(self) -> tuple[Any, ...]:
        """What other `args` must have in common with these to run on the same tapes."""
        inputs = set(self.varying)
        return self.nest and self.nest.form(), *(
            getattr(x, "shape", ()) if i in inputs else x if type(x) is str else id(x)
            for i, x in enumerate(self.leaves)
        )

    def on_leaves(self, function: Function) -> Function:
        """A function of (t, y, *args), as one of (t, y, *leaves)."""
        if self.nest is None:
            return function
        filled = self.nest.filled
        return lambda t, y, *leaves: function(t, y, *filled(iter(leaves)))

    def recordings_on_leaves(self, recordings: Recordings) -> Recordings:
        recordings.fun = self.on_leaves(recordings.fun)
        recordings.events = [*map(self.on_leaves, recordings.events)]
        return recordings

    def options_on_leaves(self, options: dict[str, Any]) -> dict[str, Any]:
        """A copy of the solver's options, whose functions take the leaves too."""
        names = [name for name in ("jac", "mass_matrix") if is_function(options.get(name))]
        return options | {name: self.on_leaves(options[name]) for name in names}

    def are_whole(self) -> NDArray[np.bool]:
        """Which of the inputs are integers."""
        flags = [i in self.whole for i in self.varying]
        return np.repeat(np.array(flags, bool), [np.size(self.leaves[i]) for i in self.varying])

    def places(self) -> Sequence[Path]:
        """Where in `args` the numbers and the arrays are."""
        return [path for path, x in walk(self.args, _is_no_nest) if is_real(x)]

    def copied_args(self) -> tuple[Any, ...]:
        """Those that later writes to the parameters do not reach."""
        values = {path: copy.copy(at(self.args, path)) for path in self.places()}
        return tuple(replaced(self.args, values))

    def set_counts_aside(self, functions: Sequence[Function], t: float, y: Any) -> None:
        """Leave out each integer for which one of the functions will not take a float."""

        def takes_floats(positions: list[int]) -> bool:
            leaves = [1.0 * x if i in positions else x for i, x in enumerate(self.leaves)]
            try:
                with np.errstate(all="ignore"):
                    for function in functions:
                        self.on_leaves(function)(t, y.copy(), *leaves)
            except Exception:
                return False
            return True

        if takes_floats(self.whole):
            return
        counts = {i for i in self.whole if not takes_floats([i])}
        owners = [i for i in self.varying for _ in range(np.size(self.leaves[i]))]
        self.columns = [column for column, i in enumerate(owners) if i not in counts]
        self.varying = [i for i in self.varying if i not in counts]
        self.values = self.numbers()

    def have_changed(self) -> bool:
        """Whether the user's code has written to them since."""
        now = Parameters(self.args, bool(self.varying))
        if len(now.leaves) != len(self.leaves) or not set(self.varying) <= set(now.varying):
            return True
        now.varying = self.varying
        return not np.array_equal(now.numbers(), self.values, equal_nan=True)


class ChosenParameters(Parameters):
    """Those at `paths`, in that order. The leaves are `args`, and then the values within them."""

    def __init__(self, args: tuple[Any, ...], paths: Sequence[Path]) -> None:
        super().__init__(args, False)
        self.paths, self.inner = paths, [path for path in paths if len(path) > 1]
        self.leaves = (*args, *(at(args, path) for path in self.inner))
        places = iter(range(len(args), len(self.leaves)))
        self.varying = [next(places) if len(path) > 1 else path[0] for path in paths]
        self.whole = [i for i in self.varying if is_whole(self.leaves[i])]
        self.values = self.numbers()
        self.count = len(self.values)

    def on_leaves(self, function: Function) -> Function:
        if not self.inner:
            return function
        filled = self.filled
        return lambda t, y, *leaves: function(t, y, *filled(iter(leaves)))

    def places(self) -> Sequence[Path]:
        return self.paths

    def filled(self, leaves: Iterator[Any]) -> tuple[Any, ...]:
        """With their own values they are the user's own objects, which may change."""
        args, values = tuple(islice(leaves, len(self.args))), list(leaves)
        if all(map(is_, values, self.leaves[len(args) :])):
            return args
        if not all(map(is_, args, self.args)):
            watch(args, self.inner)
        new = replaced(self.args, dict(zip(self.inner, values, strict=True)))
        return tuple(args[i] if x is self.args[i] else x for i, x in enumerate(new))

    def have_changed(self) -> bool:
        try:
            now = ChosenParameters(self.args, self.paths)
        except (LookupError, AttributeError, TypeError, ValueError):
            return True
        now.varying = self.varying
        return not np.array_equal(now.numbers(), self.values, equal_nan=True)
