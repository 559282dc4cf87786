"""Runs the user's function on traced values, and returns the finished tape."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from textwrap import shorten
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernel.recording.quiet import Silence
from .._kernel.tape.graph import Graph, TapeTooLarge
from .._kernel.tape.guards import relax_guards
from .memory import NO_OUTLOOK, Outlook, examine
from .proxies.adapter import Adapter
from .proxies.columns import IndexingAdapter
from .proxies.handlers import Handlers
from .proxies.paths import Path, at, replaced, watch
from .proxies.stores import Argument
from .rules.dispatch import Dispatcher
from .rules.interpolation.thinning import thinned
from .values.array import nodes_of, wrap
from .values.places import definition, place_of
from .values.tape import NEARBY, Reading, Remembers, Tape, Untraceable
from .values.traced import as_python, parts, shown

Varying = Sequence[int | Path]  # positions in `args`, or paths to values within them


class Approach(IntEnum):
    """Ways to run the function, in the order in which they are tried."""

    PROXIES = 0
    THOROUGH = 1  # the user's own arrays can take traced values too
    AS_IT_IS = 2  # operator overloading alone, for code that the proxies upset


# Plain NumPy can work on an array of traced scalars, but at a microsecond for each operation.
_OBJECT_LIMITS = (40, 2000, 2000)
_LEAST_DEPTH = 9  # a program with switches expands this far, whatever the order of the method
_THOROUGH, _AS_IT_IS = Approach.THOROUGH, Approach.AS_IT_IS
_SETTLED = 1e-6  # a share of the rates that an inner solver's first guess does not move


def record(
    fun: Callable[..., Any],
    t: float,
    y: NDArray[Any],
    depth: int,
    approach: Approach = Approach.PROXIES,
    events: Sequence[Callable[..., Any]] = (),
    args: Sequence[Any] = (),
    varying: Varying = (),
    outlook: Outlook = NO_OUTLOOK,
    reading: Reading = NEARBY,
) -> Tape:
    """Record `fun(t, y, *args)` and the events, or raise Untraceable.

    The arguments at the positions `varying` become parameters of the tape.
    """
    tape = adapter = None
    handlers, functions = Handlers(), [fun, *events]
    failure: Untraceable | None = None
    silence = Silence()
    try:
        paired = y.dtype.kind == "c"
        graph = Graph(t, parts(y) if paired else y, parameters(args, varying) if varying else None)
        depth = depth if depth > _LEAST_DEPTH else _LEAST_DEPTH
        tape = Tape(graph, depth, _OBJECT_LIMITS[approach])
        tape.reading, tape.is_first_try = reading, not approach
        if approach == _AS_IT_IS:
            handlers.start()
            tape.rules, copies = Dispatcher(tape), functions
        else:
            kind = IndexingAdapter if reading.by_index else Adapter
            adapter = kind(tape, approach == _THOROUGH, handlers)
            tape.rules = Dispatcher(tape, adapter.copy)
            copies = adapter.adapt_functions(functions)
        if varying:
            given = _with_parameters(tape, adapter, args, varying)
        else:
            given = adapter.adapt_each(args) if adapter else tuple(args)
        outputs = _call(tape, copies, given, paired)
        failure, caught = tape.failure or handlers.failure, handlers.caught
        if failure is None and adapter and (graph.n_trace_guards or adapter.may_have_written()):
            call = partial(_call, tape, copies, given, paired)
            tape.memory = examine(adapter, call, outputs, outlook, partial(definition, fun))
            handlers.caught = caught
        outputs = thinned(tape, outputs) if reading.whole else outputs
        outputs, inserted = relax_guards(graph, outputs)
        if inserted:
            tape.note_insertions(inserted)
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
        silence.end()
        if adapter is not None:
            if failure is not None:
                with np.errstate(all="ignore"):
                    failure.stores = bool(adapter.writes())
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


@np.errstate(all="ignore")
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
        silence = Silence()
        tape.rules, adapter.analysing = Dispatcher(tape, adapter.copy), True
        try:
            (function,), given = adapter.adapt_functions([fun]), adapter.adapt_each(args)
            for time, state in points:
                result = function(np.float64(time), adapter.result(state.copy()), *given)
            results.append(np.array(shown(result), dtype=y.dtype))
            if not any(w.read for w in adapter.writes().values()):
                return False
        except Exception:
            return False
        finally:
            handlers.stop()
            silence.end()
            adapter.close()
            tape.live = False
            del tape.rules
    return bool(abs(results[0] - results[1]).max() > _SETTLED * abs(results[0]).max())


def parameters(args: Sequence[Any], varying: Varying) -> Any:
    """The real numbers in the arguments at these positions."""
    return np.concatenate([parts(at(args, i)).ravel() for i in varying]) if varying else ()


def _with_parameters(
    tape: Tape, adapter: Adapter | None, args: Sequence[Any], varying: Varying
) -> tuple[Any, ...]:
    """The arguments, with the inputs of the tape for those that vary."""
    inputs: dict[int | Path, Any] = {}
    first = 2 + tape.graph.n_states
    for i in varying:
        count = parts(value := at(args, i)).size
        nodes = np.arange(float(first), first + count)
        nodes = nodes.view(complex) if np.iscomplexobj(value) else nodes
        inputs[i], first = wrap(tape, nodes.reshape(np.shape(value))), first + count
        if isinstance(value, list | tuple):
            inputs[i] = type(value)(list(map(_standing_for, value, inputs[i])))
        elif type(value) in (float, complex):
            inputs[i] = as_python(inputs[i])
        if adapter and isinstance(value, list | np.ndarray) and np.ndim(value):
            adapter.stores.append(Argument(value, inputs[i]))
    if inner := {path: x for path, x in inputs.items() if isinstance(path, tuple)}:
        if adapter:
            watch(adapter.adapt_each(args), inner)
        args = replaced(tuple(args), inner)
    return tuple(
        inputs[i] if i in inputs else adapter.adapt(x) if adapter else x for i, x in enumerate(args)
    )


def _standing_for(item: Any, parameter: Any) -> Any:
    if isinstance(item, int):
        return item  # whole numbers may be counts, indices or flags
    return parameter if isinstance(item, np.generic) else parameter.tolist()


def _call(
    tape: Tape,
    functions: list[Callable[..., Any]],
    args: tuple[Any, ...],
    paired: bool,
    inputs: NDArray[np.float64] | None = None,
) -> NDArray[np.float64]:
    """The nodes of the rates and the events. Any `inputs` take the place of t and y."""
    result = tape.run(functions[0], args, paired, inputs)
    if tape.left_in_state is not None and inputs is None:
        tape.writes_state = tape.graph.dependence(tape.left_in_state)
    outputs = None if paired else tape.nodes_of_rates(result)
    if outputs is None:
        outputs = _rates(np.asarray(nodes_of(tape, result)), tape.graph.n_states, paired).flatten()
    for event in functions[1:]:
        outputs = np.append(outputs, _event(nodes_of(tape, tape.run(event, args, paired, inputs))))
        tape.event_writes_state |= tape.left_in_state is not None and inputs is None
    return outputs


def _rates(nodes: NDArray[Any], size: int, paired: bool) -> NDArray[np.float64]:
    # The check against the real function raises if an imaginary part appears.
    nodes = nodes.astype(complex) if paired else nodes.real
    return parts(np.broadcast_to(nodes.ravel(), size // 2 if paired else size))


def _event(nodes: Any) -> NDArray[np.float64]:
    return np.ravel(nodes).astype(float, casting="safe")
