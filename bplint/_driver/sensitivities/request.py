"""The checks of the argument, and the limits on the size of its result."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ..._engine.tapes import Recordings
from ..._tracing.proxies.paths import Path
from .names import Names
from .parameters import ChosenParameters, Function, Parameters

KINDS = ("args", "y0", "all")
MAX_STATE = 2**22  # y and its derivatives at one time: the series of so many take about 2 GiB
MAX_STORED = 2**28  # derivatives in a result, which is 2 GiB


class Located(NamedTuple):
    """Asks for the derivatives by the values at these paths in `args`, and perhaps by y0."""

    paths: list[Path]
    by_y0: bool


def _check_names(given: Any) -> list[str]:
    # A set has no order to give the columns.
    is_list = isinstance(given, Iterable) and not isinstance(given, str | set | frozenset)
    names = list(given) if is_list else []
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"`sensitivity` must be a list of names, 'args', 'y0', 'all' or None, not {given!r}."
        )
    return [*map(str, names)]


class Request:
    """What all the solves of one job share. `recordings` has an entry for each form of `args`."""

    names: list[str] | None = None
    paths: list[Path] | None = None

    def __init__(
        self, kind: Any, fun: Function, method: type, in_kernel: bool, options: dict[str, Any]
    ) -> None:
        if isinstance(kind, str) and kind in KINDS:
            self.by_args, self.by_y0 = kind != "y0", kind != "args"
        elif isinstance(kind, Located):
            self.by_args, self.paths, self.by_y0 = bool(kind.paths), *kind
        else:
            names = _check_names(kind)
            self.names = [name for name in names if name != "y0"]
            self.by_args, self.by_y0 = bool(self.names), "y0" in names
        if not in_kernel:
            raise ValueError(
                f"{method.__name__} cannot give sensitivities. Leave `method` at its default, "
                "which serves stiff problems too."
            )
        if options.get("recurrence") is not None:
            raise ValueError(
                "A `recurrence` gives no sensitivities. Leave it out, so that `fun` is traced."
            )
        self.fun = fun
        self.recordings: dict[Any, Recordings] = {}

    def chosen(self, args: tuple[Any, ...]) -> Parameters:
        paths = Names(self.fun, args).paths(self.names) if self.names else self.paths
        parameters = ChosenParameters(args, paths) if paths else Parameters(args, self.by_args)
        if not (parameters.count or self.by_y0):
            raise ValueError(
                f"`sensitivity='args'` needs real numbers in `args`, and {args!r} has none. Pass "
                "the parameters there, name those within a dict or an object, as in "
                "`sensitivity=['rate']`, or use `sensitivity='y0'`."
            )
        return parameters

    def parameters(self, args: tuple[Any, ...], n: int, outputs: int) -> Parameters:
        """Those in `args`, unless n components at so many outputs have too many derivatives."""
        parameters = self.chosen(args)
        count = parameters.count + n * self.by_y0
        if n * (count + 1) > MAX_STATE or n * count * outputs > MAX_STORED:
            raise ValueError(
                f"`sensitivity` asks for {n} × {count} derivatives at {outputs} outputs. The "
                f"limits are {MAX_STATE} at one time and {MAX_STORED} in all. Ask for fewer "
                "outputs, name fewer parameters, or take a gradient by `solve_vjp`."
            )
        return parameters

    def fields(self, slopes: Any, count: int) -> dict[str, Any]:
        """Those of a result, from derivatives by `count` parameters and then by y0."""
        return {
            "dy_dargs": slopes[..., :count] if self.by_args else None,
            "dy_dy0": slopes[..., count:] if self.by_y0 else None,
        }
