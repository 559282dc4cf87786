"""The checks of the argument, and the limits on the size of its result."""

from typing import Any

from ..._engine.tapes import Recordings
from .parameters import Parameters

KINDS = ("args", "y0", "all")
MAX_STATE = 2**22  # y and its derivatives at one time: the series of so many take about 2 GiB
MAX_STORED = 2**28  # derivatives in a result, which is 2 GiB


class Request:
    """What all the solves of one job share. `recordings` has an entry for each form of `args`."""

    def __init__(self, kind: Any, method: type, in_kernel: bool, options: dict[str, Any]) -> None:
        if not isinstance(kind, str) or kind not in KINDS:
            raise ValueError(f"`sensitivity` must be 'args', 'y0', 'all' or None, not {kind!r}.")
        if not in_kernel:
            raise ValueError(
                f"{method.__name__} cannot give sensitivities. Leave `method` at its default, "
                "which serves stiff problems too."
            )
        if options.get("recurrence") is not None:
            raise ValueError(
                "A `recurrence` gives no sensitivities. Leave it out, so that `fun` is traced."
            )
        self.by_args, self.by_y0 = kind != "y0", kind != "args"
        self.recordings: dict[Any, Recordings] = {}

    def parameters(self, args: tuple[Any, ...], n: int, outputs: int) -> Parameters:
        """Those in `args`, unless n components at so many outputs have too many derivatives."""
        parameters = Parameters(args, self.by_args)
        count = parameters.count + n * self.by_y0
        if not (count or self.by_y0):
            raise ValueError(
                f"`sensitivity='args'` needs real numbers in `args`, and {args!r} has none. Pass "
                "the parameters there, or use `sensitivity='y0'`."
            )
        if n * (count + 1) > MAX_STATE or n * count * outputs > MAX_STORED:
            raise ValueError(
                f"`sensitivity` asks for {n} × {count} derivatives at {outputs} outputs. The "
                f"limits are {MAX_STATE} at one time and {MAX_STORED} in all. Ask for fewer "
                "outputs, or pass the parameters that you do not vary in a dict or a closure."
            )
        return parameters

    def fields(self, slopes: Any, count: int) -> dict[str, Any]:
        """Those of a result, from derivatives by `count` parameters and then by y0."""
        return {
            "dy_dargs": slopes[..., :count] if self.by_args else None,
            "dy_dy0": slopes[..., count:] if self.by_y0 else None,
        }
