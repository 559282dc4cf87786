"""Runs the user's function on traced values, and returns the finished tape."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from textwrap import shorten
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernel.tape.graph import Graph, TapeTooLarge
from .memory import Outlook, examine
from .rules.dispatch import Dispatcher
from .stand_ins.adapter import Adapter
from .stand_ins.handlers import Handlers
from .stand_ins.stores import Argument, writes_to
from .values.array import Array, nodes_of, wrap
from .values.places import definition, place_of
from .values.scalar import Scalar
from .values.tape import Remembers, Tape, Untraceable
from .values.traced import parts, shown


class Approach(IntEnum):
    """Ways to run the function, in the order in which they are tried."""

    STAND_INS = 0
    THOROUGH = 1  # the user's own arrays can take traced values too
    AS_IT_IS = 2  # operator overloading alone, for code that the stand-ins upset


# Plain NumPy can work on an array of traced scalars, but at a microsecond for each operation.
_OBJECT_LIMITS = (40, 2000, 2000)
_LEAST_DEPTH = 9  # a program with switches expands this far, whatever the order of the method
_NO_OUTLOOK = Outlook()
_SETTLED = 1e-6  # a share of the rates that an inner solver's first guess does not move


def record(
    fun: Callable[..., Any],
    t: float,
    y: NDArray[Any],
    depth: int,
    approach: Approach = Approach.STAND_INS,
    events: Sequence[Callable[..., Any]] = (),
    args: Sequence[Any] = (),
    varying: Sequence[int] = (),
    outlook: Outlook = _NO_OUTLOOK,
) -> Tape:
    """Record `fun(t, y, *args)` and the events, or raise Untraceable.

    The arguments at the positions `varying` become parameters of the tape.
    """
    tape = adapter = None
    handlers, functions = Handlers(), [fun, *events]
    failure: Untraceable | None = None
    try:
        graph = Graph(t, parts(y), parameters(args, varying))
        tape = Tape(graph, max(depth, _LEAST_DEPTH), _OBJECT_LIMITS[approach])
        if approach == Approach.AS_IT_IS:
            handlers.start()
        else:
            adapter = Adapter(tape, approach == Approach.THOROUGH, handlers)
        tape.rules = Dispatcher(tape, adapter.copy if adapter else None)
        # The plain calls of `fun` give the user's own floating-point warnings.
        with np.errstate(all="ignore"):
            call = _Call(tape, adapter, functions, y, args, varying)
            outputs = call(np.arange(1.0, 2 + graph.n_states))
            failure, caught = tape.failure or handlers.failure, handlers.caught
            tape.writes_state = call.writes_state
            if failure is None and adapter is not None:
                tape.memory = examine(adapter, call, outputs, outlook, lambda: definition(fun))
            handlers.caught = caught
            graph.finish(outputs)
    except Remembers:
        raise
    except (TapeTooLarge, MemoryError) as error:
        raise Untraceable(f"its size ({error})", definition(fun)) from error
    except Exception as error:
        failure = tape.failure if tape else None
        if failure is None:
            place = place_of(error.__traceback__) or definition(fun)
            raised = shorten(repr(error), 120)
            failure = Untraceable(f"code that raised {raised} on traced values", place)
            failure.__cause__ = error
    finally:
        handlers.stop()
        if adapter is not None:
            if failure is not None:
                failure.stores = bool(writes_to(adapter.stores, adapter.adapt))
            adapter.close()
        if tape is not None:
            tape.live = False
            del tape.rules
    if failure is None and handlers.caught:
        failure = handlers.difference(_caught_in_plain_calls(functions, t, y, args))
    if failure is not None:
        raise failure
    assert tape is not None
    return tape


def _caught_in_plain_calls(
    functions: list[Callable[..., Any]], t: float, y: NDArray[Any], args: Sequence[Any]
) -> Handlers:
    handlers = Handlers()
    handlers.start()
    try:
        for function in functions:
            function(np.float64(t), y.copy(), *args)
    finally:
        handlers.stop()
    return handlers


def depends_on_history(
    fun: Callable[..., Any], t: float, y: NDArray[Any], t_bound: float, args: Sequence[Any]
) -> bool:
    """For a function without a tape: whether a call on the way changes what it gives at the end.

    The calls are made with plain numbers, on copies of the user's objects.
    """
    span = t_bound - t if np.isfinite(t_bound) else np.sign(t_bound) * max(abs(t), 1)
    detour, end = (t + span / 2, 1.01 * y + 1e-3 * abs(y).max(initial=1e-3)), (t + span, y)
    results = []
    for points in ([end], [detour, end]):
        tape = Tape(Graph(t, parts(y)), _LEAST_DEPTH, _OBJECT_LIMITS[Approach.THOROUGH])
        adapter = Adapter(tape, True, handlers := Handlers())
        tape.rules, adapter.rehearsing = Dispatcher(tape, adapter.copy), True
        try:
            with np.errstate(all="ignore"):
                function, given = _adapted(adapter, fun), [adapter.adapt(x) for x in args]
                for time, state in points:
                    result = function(np.float64(time), adapter.result(state.copy()), *given)
                results.append(np.array(shown(result), dtype=y.dtype))
                if not any(w.read for w in writes_to(adapter.stores, adapter.adapt).values()):
                    return False
        except Exception:
            return False
        finally:
            handlers.stop()
            adapter.close()
            tape.live = False
            del tape.rules
    return bool(abs(results[0] - results[1]).max() > _SETTLED * abs(results[0]).max())


def parameters(args: Sequence[Any], varying: Sequence[int]) -> Any:
    """The real numbers in the arguments at these positions."""
    return np.concatenate([parts(args[i]).ravel() for i in varying]) if varying else ()


def _adapted(adapter: Adapter, function: Callable[..., Any]) -> Any:
    # A library's decorator is copied too, to reach the function inside it.
    return (adapter.copy if type(function) is FunctionType else adapter.adapt)(function)


class _Call:
    """The function and the events with their arguments, ready for traced values."""

    writes_state: int | None = None

    def __init__(
        self,
        tape: Tape,
        adapter: Adapter | None,
        functions: list[Callable[..., Any]],
        y: NDArray[Any],
        args: Sequence[Any],
        varying: Sequence[int],
    ) -> None:
        self.tape, self.dtype = tape, y.dtype
        self.functions = [_adapted(adapter, f) for f in functions] if adapter else functions
        given = self.given = [
            adapter.adapt(x) if adapter and i not in varying else x for i, x in enumerate(args)
        ]
        first = 2 + tape.graph.n_states
        for i in varying:
            count = parts(args[i]).size
            nodes = np.arange(float(first), first + count)
            nodes = nodes.view(complex) if np.iscomplexobj(args[i]) else nodes
            given[i], first = wrap(tape, nodes.reshape(np.shape(args[i]))), first + count
            if isinstance(args[i], list | tuple):
                # Whole numbers may be counts, indices or flags.
                pairs = zip(args[i], given[i].tolist(), strict=True)
                given[i] = type(args[i])([x if isinstance(x, int) else new for x, new in pairs])
            if adapter and isinstance(args[i], list | np.ndarray) and np.ndim(args[i]):
                adapter.stores.append(Argument(args[i], given[i]))

    def __call__(self, inputs: NDArray[np.float64]) -> NDArray[np.float64]:
        """The nodes of the rates and the events, from those of t and y."""
        tape, state = self.tape, inputs[1:].view(self.dtype)
        outputs: list[NDArray[np.float64]] = []
        for function in self.functions:
            y = Array(tape, nodes := state.copy())
            result = nodes_of(tape, function(Scalar(tape, int(inputs[0])), y, *self.given))
            if not outputs and nodes.tobytes() != state.tobytes():
                self.writes_state = tape.graph.dependence(parts(nodes))
            outputs.append(_event(result) if outputs else _rates(result, state))
        return np.concatenate(outputs) if len(outputs) > 1 else outputs[0].copy()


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
