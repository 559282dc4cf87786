"""Sorts the nodes of an array tape into fused loops, and gives a slot to those that need one."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .machine import Code, Machine
from .nodes import KINKS, STATE, Call, Kind, Nodes, Runs

SHORT_RUN = 4  # elements; where runs are shorter on average, a list of slots is faster
CACHE_LINE = 8  # numbers
_VIEWS = (Code.LOAD, Code.FIXED)
_BILINEAR = (Code.PRODUCT, Code.MODULATE, Kind.CALL)
# Nanoseconds for each element, on a typical processor.
_COSTS: dict[int, float] = {Code.QUOTIENT: 0.7, Code.FUNCTION: 1.5, Code.PICK: 0.7, Code.PAIR: 0.4}
_SIMPLE, _STORE, _CONVOLUTION = 0.12, 0.25, 0.2
_LINE, _CALL = 15, 2000  # and for each instruction and each call of a library


class Line(NamedTuple):
    """An instruction, as `Machine.add_loop` takes it."""

    code: int
    operands: tuple[int, ...]
    register: int
    slot: int
    derivative: int
    weights: tuple[float, float, float]
    payload: Any


class Plan:
    """For the values of node `output`, or for its `series`."""

    def __init__(self, nodes: Nodes, output: int, series: bool = False) -> None:
        self.nodes, self.n_outputs, self.series = nodes, nodes[output].length, series
        roots = [STATE, *nodes.emitters(output)]
        self.derivatives: dict[int, int] = {}
        self.needed = nodes.needed_by(roots)
        while series and (new := [i for i in self.needed if self._lacks_derivative(i)]):
            self.derivatives.update({i: nodes.derivative(i) for i in new})
            self.needed = nodes.needed_by([*roots, *self.derivatives.values()])
        self.kept = {i for i in self._read_from_table() if not self._is_in_place(i)}
        self.stage_of: dict[int, int] = {}
        self.stages: list[list[int]] = []
        for i in self.needed:
            self._schedule(i)
        self.slots, self.n_slots = {STATE: 0}, nodes[STATE].length
        for i in sorted(self.kept - {STATE}, key=lambda i: (nodes[i].code == Kind.CONSTANT, i)):
            self.slots[i] = -(-self.n_slots // CACHE_LINE) * CACHE_LINE
            self.n_slots = self.slots[i] + nodes[i].length

    def _lacks_derivative(self, i: int) -> bool:
        return self.nodes[i].code == Code.FUNCTION and i not in self.derivatives

    def _is_in_place(self, i: int) -> bool:
        """Whether it is a view of consecutive slots."""
        node = self.nodes[i]
        return bool(node.code == Code.LOAD and len(node.payload) == 1 and node.payload[0, 3] == 1)

    def _read_from_table(self) -> set[int]:
        """All but those that another loop reads, which is known only once there are loops."""
        found = {*self.derivatives.values()}
        for i in self.needed:
            node = self.nodes[i]
            if node.code < 0 or node.code == Code.PAIR:
                found.add(i)
            if node.code in _VIEWS or node.code == Kind.CALL:
                found.update(node.sources)
            elif self.series and node.code == Code.QUOTIENT:
                found.update((i, node.operands[1]))
            elif self.series and Code.PRODUCT <= node.code <= Code.FUNCTION:
                found.update(node.operands[: 1 + (node.code == Code.PRODUCT)])
        return found

    def _loop_length(self, i: int) -> int:
        node = self.nodes[i]
        return 0 if node.code == Kind.CALL else node.length // (2 if node.code == Code.PAIR else 1)

    def _schedule(self, i: int) -> None:
        """Join the latest loop of the same length, if all that the node reads is ready by then."""
        node, length = self.nodes[i], self._loop_length(i)
        if node.code < 0 and node.code != Kind.CALL:
            return
        sources = node.sources
        earliest = max([self._ready(x, node.code in _VIEWS) for x in sources], default=0)
        if node.code in _VIEWS and i not in self.kept:
            self.stage_of[i] = earliest  # each loop that uses it reads it anew
            return
        stage = len(self.stages) - 1
        while stage >= earliest and self._loop_length(self.stages[stage][0]) != length:
            stage -= 1
        if stage < earliest or not length:
            stage = len(self.stages)
            self.stages.append([])
        self.stages[stage].append(i)
        self.stage_of[i] = stage
        self.kept.update(
            x for x in sources if self.stage_of.get(x) != stage and self.nodes[x].code not in _VIEWS
        )

    def _ready(self, i: int, out_of_order: bool) -> int:
        """The first stage that may read this node."""
        if i not in self.stage_of:
            return 0
        is_loose_view = self.nodes[i].code in _VIEWS and i not in self.kept
        is_whole = out_of_order or self.nodes[i].code in (Kind.CALL, Code.PAIR)
        return self.stage_of[i] + (is_whole and not is_loose_view)

    def table_bytes(self, order: int = 0) -> int:
        return 8 * self.n_slots * (order + 1)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the rates are linear in the state, though their factors may vary in time."""
        nodes, on_state = self.nodes, {STATE}
        for i in self.needed:
            uses = [x in on_state for x in nodes[i].sources]
            if any(uses):
                on_state.add(i)
                is_product = nodes[i].code in _BILINEAR and sum(uses) == 2
                is_quotient = nodes[i].code == Code.QUOTIENT and uses[1]
                if is_product or is_quotient or nodes[i].code == Code.FUNCTION:
                    return False
        return True

    @property
    def inputs(self) -> list[int]:
        return [i for i in self.needed if self.nodes[i].code == Kind.INPUT]

    def cost(self, order: int = 1) -> float:
        """Of the values, or of a series of this order, in nanoseconds."""
        once, convolved = self._costs
        return once * order + convolved * order * (order + 1) / 2

    @cached_property
    def _costs(self) -> tuple[float, float]:
        """For each coefficient, and for each pair of them."""
        once, convolved = _STORE * (self.nodes[STATE].length + self.n_outputs), 0.0
        for i in self.needed:
            node = self.nodes[i]
            if node.code == Kind.CALL:
                once += _CALL
                if self.series and len(node.operands) == 2:
                    convolved += node.payload.cost + _CALL
                else:
                    once += node.payload.cost
            elif node.code >= 0:
                code = Code.PICK if node.code in _VIEWS and _is_ragged(node.payload) else node.code
                if self.series and Code.PRODUCT <= code <= Code.FUNCTION:
                    convolved += _CONVOLUTION * node.length
                    code = Code.SCALE if code == Code.FUNCTION else code
                each = _COSTS.get(code, _SIMPLE) + _STORE * (i in self.kept) * (1 + self.series)
                once += _LINE + each * node.length
        return once, convolved

    def slot(self, i: int) -> int:
        if i in self.slots:
            return self.slots[i]
        _, node, first, _ = self.nodes[i].payload[0].tolist()
        return int(self.slots[node] + first)

    def machine(self, order: int = 0) -> Machine:
        loops = [self._lines(stage) if self._loop_length(stage[0]) else [] for stage in self.stages]
        registers = max([line.register + 1 for lines in loops for line in lines], default=0)
        n_states = self.nodes[STATE].length
        machine = Machine(n_states, self.n_outputs, self.n_slots, order, registers)
        for i in self.needed:
            if self.nodes[i].code == Kind.CONSTANT:
                self._columns(machine.table, i)[0] = self.nodes[i].payload
        for stage, lines in zip(self.stages, loops, strict=True):
            if lines:
                machine.add_loop(self._loop_length(stage[0]), lines)
            else:
                node = self.nodes[stage[0]]
                columns = [self._columns(machine.table, i) for i in (*node.operands, stage[0])]
                reads_state = min(map(self.slot, node.operands)) < n_states
                machine.add_call(_by_coefficient(node.payload, *columns), reads_state)
        return machine

    def _columns(self, table: NDArray[np.float64], i: int) -> NDArray[np.float64]:
        return table[:, self.slot(i) :][:, : self.nodes[i].length]

    def _reading(self, i: int, computed: bool = False) -> tuple[int, NDArray[np.int64]]:
        """The instruction and runs that fetch a node. A view that is kept is `computed` once."""
        node = self.nodes[i]
        if i in self.kept and not computed:
            return Code.LOAD, np.array([[node.length, self.slots[i], 1]])
        counts, sources, firsts, strides = node.payload.T
        firsts = firsts + self._slots_by_node[sources]
        if node.code == Code.FIXED or not _is_ragged(node.payload):
            return node.code, np.column_stack([counts, firsts, strides])
        offsets = np.arange(node.length) - np.repeat(np.cumsum(counts) - counts, counts)
        return Code.PICK, np.repeat(firsts, counts) + offsets * np.repeat(strides, counts)

    @cached_property
    def _slots_by_node(self) -> NDArray[np.int64]:
        slots = np.zeros(len(self.nodes), np.int64)
        slots[list(self.slots)] = list(self.slots.values())
        return slots

    def _lines(self, stage: list[int]) -> list[Line]:
        members = set(stage)
        order: dict[int, int] = {}
        for i in stage:
            for x in (*self.nodes[i].operands, i):
                order.setdefault(x, len(order))
        last_use = {x: i for i in stage for x in self.nodes[i].operands}
        lines: list[Line] = []
        free: list[int] = []
        count = 0
        for i in order:
            node, is_own = self.nodes[i], i in members
            slot, register = self.slots.get(i, -1) if is_own else -1, -1
            if slot < 0:
                register = free.pop() if free else count
                count = max(count, register + 1)
            operands = tuple(order[x] for x in node.operands) if is_own else ()
            code, payload = (node.code, node.payload) if operands else self._reading(i, is_own)
            derivative = self.slot(self.derivatives[i]) if is_own and i in self.derivatives else 0
            if code == Code.MODULATE:
                derivative = self.slot(node.operands[1])
            lines.append(Line(code, operands, register, slot, derivative, node.weights, payload))
            for x in set(node.operands) if is_own else ():
                if last_use[x] == i and lines[order[x]].register >= 0:
                    free.append(lines[order[x]].register)
        return lines


def has_series(nodes: Nodes, needed: list[int]) -> bool:
    return not any(
        nodes[i].code in (Code.LESS, Code.LESS_EQUAL)
        or (nodes[i].code == Code.FUNCTION and nodes[i].payload in KINKS)
        for i in needed
    )


def _is_ragged(runs: Runs) -> bool:
    return len(runs) > 1 and bool(runs[:, 0].sum() < SHORT_RUN * len(runs))


def _by_coefficient(call: Call, *columns: NDArray[np.float64]) -> Callable[[int], None]:
    *operands, results = [list(table) for table in columns]
    # A trial step may overflow, which is no cause for a warning.
    apply = np.errstate(all="ignore")(call.apply)
    if len(operands) == 1:
        return lambda k: apply(operands[0][k], results[k])
    left, right = operands
    term = np.empty_like(results[0])

    def product(k: int) -> None:
        call.apply(left[0], right[k], results[k])
        for j in range(1, k + 1):
            call.apply(left[j], right[k - j], term)
            results[k] += term

    return np.errstate(all="ignore")(product)
