"""A solve as a function of a flat list of arrays, which is how a framework sees it."""

from collections.abc import Callable, Sequence, Sized
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._tracing.proxies.paths import replaced, walk
from ..job import check_args
from ..sensitivities.request import Located
from ..single import solve
from .vjp import solve_vjp

Array = NDArray[Any]
INPUTS = "`y0`", "`args`", "`t_span`", "`t_eval`", "an option"
Y0, ARGS = 0, 1
ROUNDING = 2e-7  # of single precision, by which a time may pass the end of the span


def missing(name: str, package: str) -> ImportError:
    return ImportError(
        f"bplint.{package} needs {name}: run `pip install {package}`. Without a framework, "
        "`bplint.solve_vjp` gives the same gradients."
    )


class Bridge:
    """`arrays` are those of the framework, wherever they are in the call. The first is y0."""

    def __init__(
        self,
        fun: Callable[..., Any],
        t_span: Any,
        y0: Any,
        t_eval: Any,
        args: Any,
        options: dict[str, Any],
        kind: type,
    ) -> None:
        if not (isinstance(t_eval, Sized) and getattr(t_eval, "ndim", 1) == 1):
            raise ValueError(f"`t_eval` must be a sequence of times, not {t_eval!r}.")
        for name in options.keys() & {"sensitivity", "dense_output"}:
            raise ValueError(f"Only `y` is returned here. Leave out `{name}`, or call `solve`.")
        if isinstance(args, dict | kind):
            raise TypeError("`args` must be a tuple of arguments. Write `args=(parameters,)`.")
        inputs = y0, check_args(args), t_span, t_eval, options
        everything = walk(inputs, lambda x: isinstance(x, kind))
        found = {path: x for path, x in everything if isinstance(x, kind)}
        self.fun, self.paths = fun, [*found]
        self.arrays: list[Any] = [*found.values()]
        self.inputs = replaced(inputs, dict.fromkeys(found))
        self.shape = (*y0.shape, len(t_eval))

    def take_arrays(self) -> list[Any]:
        """Let go of them, as a framework's tracers must not outlive the call."""
        arrays, self.arrays = self.arrays, []
        return arrays

    def check(self, wanted: Sequence[bool], are_complex: Sequence[bool]) -> None:
        """Refuse a derivative that would otherwise come out as zero."""
        for path, is_wanted, is_complex in zip(self.paths, wanted, are_complex, strict=True):
            if is_wanted and path[0] not in (Y0, ARGS):
                raise ValueError(
                    f"There is no derivative by {INPUTS[path[0]]}. Pass that number in `args`, and "
                    "scale time by it or use it in the condition of a jump."
                )
            if is_wanted and is_complex:
                raise TypeError(
                    "There is no derivative by a complex array. Pass its real and imaginary parts "
                    "in `args`, and combine them in `fun` or in a jump at the start."
                )

    def call(self, arrays: Sequence[Any]) -> dict[str, Any] | None:
        """The arguments of `solve`, or None for a start that is not finite."""
        values = {path: _plain(x) for path, x in zip(self.paths, arrays, strict=True)}
        y0, args, t_span, t_eval, options = replaced(self.inputs, values)
        times = np.array(t_eval, float)
        for end in t_span if np.iterable(t_span) else ():
            for k in (0, -1) if times.size and np.isfinite(end) else ():
                if abs(times[k] - end) <= ROUNDING * abs(end) and not (
                    min(t_span) <= times[k] <= max(t_span)
                ):
                    times[k] = end
        given = {"fun": self.fun, "t_span": t_span, "y0": y0, "t_eval": times, "args": args}
        return given | options if np.isfinite(y0).all() else None

    def padded(self, result: Any, dtype: Any) -> Array:
        """NaN after a terminal event, and everywhere after a failure."""
        y = np.full(self.shape, np.nan, dtype)
        if result is not None and result.success:
            y[..., : len(result.t)] = result.y
        return y

    def values(self, arrays: Sequence[Any], dtype: Any) -> Array:
        result, call = None, self.call(arrays)
        with suppress(ArithmeticError):
            result = call and solve(**call)
        return self.padded(result, dtype)

    def linearised(
        self, arrays: Sequence[Any], wanted: Sequence[bool], dtype: Any
    ) -> tuple[Array, Callable[[Array], list[Array]]]:
        """y, and a function from weights to the gradients by the arrays that are wanted."""
        result, call = None, self.call(arrays)
        chosen = [i for i, is_wanted in enumerate(wanted) if is_wanted]
        shapes = [np.shape(arrays[i]) for i in chosen]
        paths = [self.paths[i][1:] for i in chosen if i != Y0 and np.size(arrays[i])]
        if call is not None:
            with suppress(ArithmeticError):
                result, pullback = solve_vjp(**call, sensitivity=Located(paths, wanted[Y0]))

        def gradients(w: Array) -> list[Array]:
            w = w[..., : len(result.t)] if result is not None else w
            if result is None or not result.success or not np.isfinite(w).all():
                return [np.full(shape, np.nan) for shape in shapes]
            flat = np.concatenate([x for x in pullback(w) if x is not None], axis=None).real
            parts = np.split(flat, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
            return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

        return self.padded(result, dtype), gradients


def _plain(array: Any) -> Any:
    """A NumPy array or number of its own, in double precision."""
    kind = np.asarray(array).dtype.kind
    return np.array(array, {"c": complex, "b": bool, "i": int, "u": int}.get(kind, float))[()]
