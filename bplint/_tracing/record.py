"""Runs the user's function on traced values, and returns the finished tape."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from textwrap import shorten
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernel.tape.graph import Graph, TapeTooLarge
from .rules.dispatch import Dispatcher
from .stand_ins.adapter import Adapter
from .values.array import Array, nodes_of, wrap
from .values.places import definition, place_of
from .values.scalar import Scalar
from .values.tape import Tape, Untraceable
from .values.traced import parts


class Approach(IntEnum):
    """Ways to run the function, in the order in which they are tried."""

    STAND_INS = 0
    THOROUGH = 1  # the user's own arrays can take traced values too
    AS_IT_IS = 2  # operator overloading alone, for code that the stand-ins upset


# Plain NumPy can work on an array of traced scalars, but at a microsecond for each operation.
_OBJECT_LIMITS = (40, 2000, 2000)
_LEAST_DEPTH = 9  # a program with switches expands this far, whatever the order of the method


def record(
    fun: Callable[..., Any],
    t: float,
    y: NDArray[Any],
    depth: int,
    approach: Approach = Approach.STAND_INS,
    events: Sequence[Callable[..., Any]] = (),
    args: Sequence[Any] = (),
    varying: Sequence[int] = (),
) -> Tape:
    """Record `fun(t, y, *args)` and the events, or raise Untraceable.

    The arguments at the positions `varying` become parameters of the tape.
    """
    tape = None
    adapter = None
    try:
        graph = Graph(t, parts(y), parameters(args, varying))
        tape = Tape(graph, max(depth, _LEAST_DEPTH), _OBJECT_LIMITS[approach])
        if approach != Approach.AS_IT_IS:
            adapter = Adapter(tape, approach == Approach.THOROUGH)
        tape.rules = Dispatcher(tape, adapter.copy if adapter else None)
        # The plain calls of `fun` give the user's own floating-point warnings.
        with np.errstate(all="ignore"):
            _run(tape, adapter, [fun, *events], y, args, varying)
    except (TapeTooLarge, MemoryError) as error:
        raise Untraceable(f"its size ({error})", definition(fun)) from error
    except Exception as error:
        if tape is None or tape.failure is None:
            place = place_of(error.__traceback__) or definition(fun)
            raised = shorten(repr(error), 120)
            raise Untraceable(f"code that raised {raised} on traced values", place) from error
    finally:
        if tape is not None:
            tape.live = False
            del tape.rules
        if adapter is not None:
            adapter.close()
    if tape.failure is not None:
        raise tape.failure
    return tape


def parameters(args: Sequence[Any], varying: Sequence[int]) -> Any:
    """The real numbers in the arguments at these positions."""
    return np.concatenate([parts(args[i]).ravel() for i in varying]) if varying else ()


def _run(
    tape: Tape,
    adapter: Adapter | None,
    functions: list[Callable[..., Any]],
    y: NDArray[Any],
    args: Sequence[Any],
    varying: Sequence[int],
) -> None:
    first = 2 + y.size * (2 if y.dtype.kind == "c" else 1)
    state = np.arange(2.0, first).view(y.dtype)
    given = [adapter.adapt(x) for x in args] if adapter else list(args)
    for i in varying:
        count = parts(args[i]).size
        nodes = np.arange(float(first), first + count)
        nodes = nodes.view(complex) if np.iscomplexobj(args[i]) else nodes
        given[i], first = wrap(tape, nodes.reshape(np.shape(args[i]))), first + count
        if isinstance(args[i], list | tuple):
            given[i] = type(args[i])(given[i].tolist())

    outputs: list[NDArray[np.float64]] = []
    for function in functions:
        if adapter is not None:
            # A library's decorator is copied too, to reach the function inside it.
            function = (adapter.copy if type(function) is FunctionType else adapter.adapt)(function)
        nodes = nodes_of(tape, function(Scalar(tape, 1), Array(tape, state.copy()), *given))
        outputs.append(_event(nodes) if outputs else _rates(nodes, state))
    tape.graph.finish(np.concatenate(outputs) if len(outputs) > 1 else outputs[0])


def _rates(nodes: Any, state: NDArray[Any]) -> NDArray[np.float64]:
    nodes = np.asarray(nodes)
    if nodes.shape == state.shape and nodes.dtype == state.dtype:
        return parts(nodes)
    if nodes.dtype.kind == "c" and state.dtype.kind != "c":
        # The check against the real function raises if an imaginary part appears.
        nodes = nodes.real
    if nodes.shape != state.shape:
        nodes = np.broadcast_to(nodes.ravel(), state.shape)
    return parts(nodes.astype(state.dtype, copy=False))


def _event(nodes: Any) -> NDArray[np.float64]:
    return np.reshape(nodes, 1).astype(float, casting="safe")
