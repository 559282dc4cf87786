"""Side-effect analysis: traces a second call of `fun`, to see if it uses what the first stored.

* A latch is written once and then rests. Plain calls set it, and a tape holds until they do.
* A log, a counter or a work array is written in every call, and no result depends on it.
* What is written in every call and does reach a result is feedback, which no tape can hold.
"""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernel.tape.graph import Dependence
from .._kernel.tape.side_effects import SideEffectAnalysis
from .proxies.adapter import Adapter
from .proxies.stores import END, Readings, Writes, same
from .values.places import Place
from .values.tape import Remembers
from .values.traced import VARIES, leaves, parts

_JUMPS = int(Dependence.JUMPS)
_NOT_TIME_ALONE = int(Dependence.ON_STATE | Dependence.ON_PARAMETER)
_INSTANT = 16  # units in the last place: enough to pass a stored time or state


class Pending(Enum):
    """What another call at the same point would change."""

    NOTHING = 0
    LATCH = 1  # a stored value, or where a switch lies
    RESULT = 2


SETTLED = Pending.NOTHING  # looking up an enum member takes as long as a small step

# Where the solve is going, and whether a latch has been firing at every instant.
Outlook = tuple[float, bool]
NO_OUTLOOK: Outlook = math.inf, False


class Memory:
    """What a tape assumes of the user's objects."""

    pending = Pending.NOTHING
    stores = False  # whether each call writes to them
    tracks = False  # whether it overwrites a value with one that varies
    holds_values = False  # whether it stores a number that depends on y or on a parameter
    rewrites = False  # whether it also changes something that it reads, more than by appending
    steered = False  # whether a switch depends on what the call before has stored
    readings: Readings | None = None

    def holds(self) -> bool:
        """Whether all is as it was, apart from what every call writes."""
        return self.readings is None or self.readings.hold()


def examine(
    adapter: Adapter,
    call: Callable[[NDArray[np.float64]], NDArray[np.float64]],
    outputs: NDArray[np.float64],
    outlook: Outlook,
    place: Callable[[], Place | None],
) -> Memory | None:
    """Judge the call just recorded. `call` makes another, from the nodes of its t and y."""
    graph = adapter.tape.graph
    writes = adapter.writes()
    if not writes and not graph.n_trace_guards:
        return None
    memory = Memory()
    for write in writes.values():
        for leaf in leaves(write.new) if write.read else ():
            # A stored truth value is a decision, though no `if` has asked for it yet.
            if leaf.tape is adapter.tape and leaf.dependence & (_JUMPS | VARIES) == _JUMPS:
                graph.guard(parts(leaf.nodes))
    memory.readings = Readings(adapter.stores, writes)
    changes = {slot: write for slot, write in writes.items() if write.read and write.is_change}
    memory.stores = bool(writes)
    memory.tracks = any(write.key is not END and write.varies for write in writes.values())
    memory.holds_values = any(
        not leaf.boolean and leaf.dependence & _NOT_TIME_ALONE
        for write in writes.values()
        if write.key is not END
        for leaf in leaves(write.new)
    )
    memory.rewrites = any(write.key is not END for write in changes.values())
    if changes and _NextCalls(adapter, call, outputs, changes).feed_back(memory, outlook):
        raise Remembers("memory", place())
    return memory


class _NextCalls:
    """Further calls on the same copies of the user's objects. They leave nothing on the tape."""

    def __init__(
        self,
        adapter: Adapter,
        call: Callable[[NDArray[np.float64]], NDArray[np.float64]],
        outputs: NDArray[np.float64],
        changes: Writes,
    ) -> None:
        self.adapter, self.call, self.outputs, self.changes = adapter, call, outputs, changes
        self.graph = graph = adapter.tape.graph
        self.point = graph.values_at(np.arange(1.0, 2 + graph.n_states))
        self.analysis = SideEffectAnalysis(graph)
        self.margins = self.analysis.margins(0, graph.size)

    def feed_back(self, memory: Memory, outlook: Outlook) -> bool:
        tape = self.adapter.tape
        count, self.adapter.analysing = len(tape.switches), True
        try:
            return self.judge(memory, outlook)
        finally:
            self.analysis.undo()
            del tape.switches[count:]

    def judge(self, memory: Memory, outlook: Outlook) -> bool:
        changes, (t_bound, creeping) = self.changes.values(), outlook
        moved = [write for write in changes if not same(write.old, write.new)]
        if not creeping and any(w.key is not END or not w.varies for w in moved):
            memory.pending = self.repeat()
            if memory.pending is not Pending.NOTHING:
                return False
        if not any(write.varies for write in changes):
            return False
        instant = self.instant(t_bound)
        outputs = self.at(self.point + instant)
        if outputs is None:
            return False
        if self.has_rested():
            memory.pending = Pending.LATCH
            return False
        memory.steered = self.analysis.recalls(self.margins)
        if self.analysis.recalls(outputs):
            return True
        if memory.steered:
            # A stored maximum, as in `if y > peak`, reaches the rates only on the other branch of
            # its comparison. So try a point just before this one too.
            outputs = self.at(self.point - instant)
            if outputs is not None and self.analysis.recalls(outputs):
                return True
        if math.isinf(t_bound) or not any(write.key is END for write in changes):
            return False
        # A history may be read only once a delay has passed.
        outputs = self.at(np.append(t_bound, self.point[1:]))
        return outputs is not None and self.analysis.recalls(outputs)

    def repeat(self) -> Pending:
        """What a second call at the same point does differently."""
        values_at, margins = self.graph.values_at, self.margins
        outputs = self.at(self.point)
        if outputs is None:
            return Pending.NOTHING
        if not same(values_at(outputs), values_at(self.outputs)):
            return Pending.RESULT
        if self.has_rested() or not same(
            np.unique(values_at(margins)), np.unique(values_at(self.margins))
        ):
            return Pending.LATCH
        return Pending.NOTHING

    def instant(self, t_bound: float) -> NDArray[np.float64]:
        rates = np.append(1.0, self.graph.values_at(self.outputs[: self.graph.n_states]))
        way = np.sign(np.nan_to_num(rates)) * math.copysign(1, t_bound - self.point[0])
        return _INSTANT * way * np.spacing(np.maximum(abs(self.point), 1e-100))

    def at(self, point: NDArray[np.float64]) -> NDArray[np.float64] | None:
        """The nodes of the results of one more call, or None if it fails."""
        tape, start = self.adapter.tape, self.graph.size
        try:
            outputs = self.call(self.analysis.inputs(point))
        except Exception:
            outputs = None
        failed, tape.failure = tape.failure is not None, None
        self.margins = self.analysis.margins(start, self.graph.size)
        return None if failed else outputs

    def has_rested(self) -> bool:
        """Whether the last call left alone a value that the recorded one had changed."""
        now = self.adapter.writes()
        for slot, write in self.changes.items():
            if slot in now and not same(write.old, write.new):
                new = now[slot].new
                is_fresh = not all(self.analysis.recalls(parts(x.nodes)) for x in _varying(new))
                if same(new, write.new) and not is_fresh:
                    return True
        return False


def _varying(value: Any) -> list[Any]:
    return [leaf for leaf in leaves(value) if leaf.dependence & VARIES]
