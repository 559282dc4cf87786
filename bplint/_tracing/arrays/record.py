"""Runs the user's function on an array tape."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernel.arrays.nodes import STATE, Kind, Node, Nodes
from ..._kernel.recording.quiet import Silence
from ..._kernel.tape.graph import Graph
from ..proxies.adapter import Adapter
from ..proxies.handlers import Handlers
from ..values.array import Array, nodes_of
from ..values.scalar import Scalar
from ..values.tape import Tape
from .dispatch import ArrayDispatcher
from .graph import ArrayGraph, NeedsScalars

_TIME = 1  # its node on every scalar graph
_OBJECT_LIMIT = 40
_GOLDEN = 0.6180339887


class ArrayRecording(NamedTuple):
    """The `clock` is a scalar graph of one state, whose rate has every function of time in it.

    Its events are the scalars that the INPUT nodes take, in the order of `inputs`.
    """

    nodes: Nodes
    rates: int
    clock: Graph
    inputs: NDArray[np.float64]
    forcings: tuple[Any, ...]
    stores: bool  # whether `fun` writes to the user's objects


class _ArrayTape(Tape):
    """The short cuts of the kernel would see only the scalar graph, so they are turned off."""

    whole: Any

    @property
    def graph(self) -> Any:
        return self.whole


def record_arrays(
    fun: Callable[..., Any], t: float, y: NDArray[Any], depth: int, args: Sequence[Any] = ()
) -> ArrayRecording:
    """Record `fun(t, y, *args)`, or raise NeedsScalars."""
    try:
        try:
            return _record(fun, t, y, depth, args, thorough=False)
        except (ValueError, TypeError, IndexError):
            # It may store into an array of the user's, or index one by time.
            return _record(fun, t, y, depth, args, thorough=True)
    except NeedsScalars:
        raise
    except Exception as error:
        raise NeedsScalars(repr(error)) from error


def _record(
    fun: Callable[..., Any],
    t: float,
    y: NDArray[Any],
    depth: int,
    args: Sequence[Any],
    thorough: bool,
) -> ArrayRecording:
    clock = Graph(t, np.zeros(1))
    graph = ArrayGraph(clock, y.nbytes // 8)
    tape, handlers = _ArrayTape(clock, depth, _OBJECT_LIMIT), Handlers()
    tape.whole, tape.by_rules, tape.is_first_try = graph, True, not thorough
    adapter, silence = Adapter(tape, thorough, handlers), Silence()
    try:
        tape.rules = ArrayDispatcher(tape, adapter.copy)
        (copy,), given = adapter.adapt_functions([fun]), adapter.adapt_each(args)
        rates = _rates(tape, copy, given, STATE, y)
        stores = adapter.may_have_written()
        if stores:
            # A log or a work array is harmless: a second call then uses nothing of the first.
            again = _rates(tape, copy, given, graph.nodes.add(Node(Kind.STATE, y.nbytes // 8)), y)
            if clock.n_trace_guards or STATE in graph.nodes.needed_by([again]):
                raise NeedsScalars("what it stores between calls")
        if failure := tape.failure or handlers.failure:
            raise failure
        if handlers.caught:
            raise NeedsScalars("an exception that it catches")
    finally:
        handlers.stop()
        silence.end()
        adapter.close()
        tape.live = False
        vars(tape).pop("rules", None)
    used = [graph.nodes[i] for i in graph.nodes.needed_by([rates])]
    inputs = np.unique(np.concatenate([[], *[x.payload for x in used if x.code == Kind.INPUT]]))
    # With irrational weights, no two inputs cancel.
    weights = 1 + np.arange(1, len(inputs) + 1) * _GOLDEN % 1
    rate = clock.sums(np.array([0.0, len(inputs)]), inputs, weights) if len(inputs) else [0.0]
    clock.finish(np.concatenate([rate, inputs]))
    return ArrayRecording(graph.nodes, rates, clock, inputs, tape.forcings, stores)


def _rates(
    tape: Tape, fun: Callable[..., Any], args: tuple[Any, ...], state: int, y: NDArray[Any]
) -> int:
    graph: Any = tape.graph
    addresses = graph.addresses(state)
    given = addresses.copy()
    returned = fun(Scalar(tape, _TIME), Array(tape, given.view(y.dtype)), *args)
    result = np.asarray(nodes_of(tape, returned))
    if not np.array_equal(given, addresses):
        raise NeedsScalars("a store into y")
    if result.dtype.kind == "c" and y.dtype.kind != "c":
        raise NeedsScalars("complex rates of a real state")
    return int(graph.node_of_parts(np.broadcast_to(result.ravel(), y.shape).astype(y.dtype)))
