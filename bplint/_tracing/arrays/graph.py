"""What the rules write to in place of the scalar graph, when arrays are to stay whole.

Traced values hold addresses, as ever. Those below NODE are nodes of the scalar graph, which keeps
all that depends on time alone, with its switches and indicators. The others are elements of array
nodes. Those of the state show as NaN, and code that depends on their numbers ends the recording.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import NDArray

from ..._kernel.arrays.machine import Code
from ..._kernel.arrays.nodes import DERIVATIVES, ZERO, Call, Kind, Node, Nodes
from ..._kernel.arrays.runs import NODE, runs_of
from ..._kernel.tape.blocks import BlockKind
from ..._kernel.tape.graph import Dependence, Graph
from ..._kernel.tape.operations import Op
from . import libraries

LONG = 64  # elements; a shorter constant, or function of time, stays on the scalar graph
MOST_TERMS = 8  # scalars of time in a FORCED node
MOST_NODES = 20_000
SHORT_AXIS = 8  # a loop along one this short is slow, so it goes outermost
FREE_NODES, LEAST_MEAN = 100, 50  # beyond so many nodes, they must be so long on average
FEW_TERMS = 8  # of a sum that is added up within a loop

Addresses = NDArray[np.float64]
Terms = dict[int, NDArray[np.float64]]  # the factor on each scalar of time; ZERO has the constant
_OF_TIME, _OF_STATE = int(Dependence.VARIES), int(Dependence.VARIES | Dependence.ON_STATE)
_ARITHMETIC = {
    Op.ADD: np.add, Op.SUBTRACT: np.subtract, Op.MULTIPLY: np.multiply, Op.DIVIDE: np.divide,
}  # fmt: skip
_FUNCTIONS = {
    Op[name.upper()]: getattr(np, name, None) or getattr(scipy.special, name)
    for name in DERIVATIVES
    if name.upper() in Op.__members__
}


class NeedsScalars(Exception):
    """`fun` does something that only the scalar tape does rightly, or does faster."""


class ArrayGraph:
    """Has the methods of a Graph, and passes on to `scalars` what it has no part in."""

    def __init__(self, scalars: Graph, size: int) -> None:
        self.scalars, self.nodes = scalars, Nodes(size)
        self.flags = {1: _OF_STATE}  # of the nodes with addresses; constants have none
        self.written_out: dict[int, int] = {}  # the node that computes each FORCED one
        self.elements = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.scalars, name)

    def addresses(self, node: int, flags: int = _OF_STATE) -> Addresses:
        code, length, *_, payload = self.nodes[node]
        if code == Code.LOAD:
            # No view is made of a view.
            rows = payload.tolist()
            return np.concatenate([x * NODE + at + by * np.arange(n) for n, x, at, by in rows])
        self.flags.setdefault(node, flags)
        self.elements += length
        count = len(self.flags)
        if count > MOST_NODES or LEAST_MEAN * (count - FREE_NODES) > self.elements:
            raise NeedsScalars("many operations on few numbers")
        return np.arange(node * NODE, node * NODE + length)

    # What is known of the elements at some addresses.

    def dependence(self, addresses: Any) -> int:
        x = np.asarray(addresses, float)
        if x.size and self.flags.get(int(x.flat[0] // NODE)) == _OF_STATE:
            return _OF_STATE
        flags = 0
        for node in _nodes_in(x):
            flags |= self.flags[node] if node else self.scalars.dependence(x[x < NODE])
        return flags

    def terms(self, addresses: Any) -> Terms | None:
        """Elements of time alone as a sum of a few scalars times constants, if they are one."""
        x = np.asarray(addresses, float)
        found: Terms = {}
        nodes = _nodes_in(x)
        for node in nodes:
            mask: Any = x // NODE == node if len(nodes) > 1 else ...
            own = self._terms_in(node, x[mask] - node * NODE)
            if own is None:
                return None
            for scalar, factors in own.items():
                found.setdefault(scalar, np.zeros(x.shape))[mask] = factors
        return found if len(found) <= MOST_TERMS else None

    def _terms_in(self, node: int, positions: Any) -> Terms | None:
        if node:
            code, *_, payload = self.nodes[node]
            if code not in (Kind.CONSTANT, Kind.FORCED):
                raise NeedsScalars("a look at the numbers of the state")
            whole = {ZERO: payload} if code == Kind.CONSTANT else payload
            return {scalar: x[positions.astype(np.intp)] for scalar, x in whole.items()}
        if not self.scalars.dependence(positions):
            return {ZERO: self.scalars.values_at(positions)}
        if len(distinct := np.unique(positions).astype(int).tolist()) > MOST_TERMS:
            return None
        found: Terms = {}
        for scalar in distinct:
            is_number = not self.scalars.dependence(scalar)
            factors = np.where(positions == scalar, self.value_at(scalar) if is_number else 1.0, 0)
            key = ZERO if is_number else scalar
            found[key] = found.get(key, 0) + factors
        return found

    def lowered(self, addresses: Any) -> Any:
        """The same elements as nodes of the scalar graph. None may depend on the state."""
        x = np.asarray(addresses, float)
        if not x.size or x.max() < NODE:
            return addresses
        result, graph = x.copy(), self.scalars
        for node in filter(None, _nodes_in(x)):
            mask, total = x // NODE == node, np.zeros(1)
            for scalar, factors in (self._terms_in(node, x[mask] - node * NODE) or {}).items():
                term = graph.constants(factors)
                term = graph.apply_all(Op.MULTIPLY, term, float(scalar)) if scalar else term
                total = graph.apply_all(Op.ADD, total, term)
            result[mask] = total
        return int(result) if type(addresses) is int else result

    def values_at(self, addresses: Any) -> Any:
        if (flags := self.dependence(addresses)) & Dependence.ON_STATE:
            return np.full(np.shape(addresses), np.nan)
        if flags or not np.size(addresses):
            return self.scalars.values_at(self.lowered(addresses))
        return (self.terms(addresses) or {})[ZERO]

    def value_at(self, address: int) -> float:
        return self.scalars.value_at(address) if address < NODE else float(self.values_at(address))

    def guard(self, addresses: Any) -> None:
        self.scalars.guard(self.lowered(addresses))

    def tabulated(self, op: int, x: Any, table: Any) -> Any:
        return self.scalars.tabulated(op, self.lowered(x), table)

    # From addresses to nodes, and back.

    def constants(self, values: Any) -> Any:
        if np.size(values) < LONG:
            return self.scalars.constants(values)
        node = self.nodes.constant(np.array(values, float, order="C"))
        return self.addresses(node, 0).reshape(values.shape)

    def _forced(self, terms: Terms, shape: tuple[int, ...]) -> Addresses:
        flat = {key: np.broadcast_to(x, shape).flatten() for key, x in terms.items() if x.any()}
        if not flat.keys() - {ZERO}:
            return self.constants(flat[ZERO].reshape(shape)) if flat else np.zeros(shape)
        node = self.nodes.add(Node(Kind.FORCED, math.prod(shape), payload=flat))
        return self.addresses(node, _OF_TIME).reshape(shape)

    def node_of(self, addresses: Addresses) -> int:
        """The node with these elements, in C order."""
        runs = runs_of(addresses)
        count, _, first, stride = runs[runs[:, 1] == ZERO].T
        if len(count) and (first.any() or ((count - 1) * stride).any()):
            runs = runs_of(self._off_scalar_graph(addresses))
        for node in np.unique(runs[:, 1]).tolist():
            if self.nodes[node].code == Kind.FORCED:
                runs[runs[:, 1] == node, 1] = self._write_out(node)
        return self.nodes.view(runs)

    def _off_scalar_graph(self, addresses: Addresses) -> Addresses:
        x = np.array(addresses, order="C")
        mask = x < NODE
        scalars = x[mask]
        if self.scalars.dependence(scalars):
            scalars, positions = np.unique(scalars, return_inverse=True)
            node = self.nodes.add(Node(Kind.INPUT, len(scalars), payload=scalars))
        elif (scalars == scalars[0]).all():
            node = self.nodes.constant(self.scalars.values_at(scalars[:1]))
            positions = np.zeros(1, np.intp)
        else:
            node = self.nodes.constant(self.scalars.values_at(scalars))
            positions = np.arange(len(scalars))
        x[mask] = node * NODE + positions
        return x

    def _write_out(self, forced: int) -> int:
        if forced not in self.written_out:
            nodes, length, total = self.nodes, self.nodes[forced].length, None
            for scalar, factors in nodes[forced].payload.items():
                term = nodes.constant(factors)
                if scalar:
                    spread = self.node_of(np.full(length, float(scalar)))
                    term = nodes.apply(Code.TIMES, spread, nodes.fixed(term))
                total = term if total is None else nodes.linear(total, 1, term, 1)
            self.written_out[forced] = total or ZERO
        return self.written_out[forced]

    def node_of_parts(self, addresses: NDArray[Any]) -> int:
        """The same for real or complex elements, with the parts of each side by side."""
        if addresses.dtype.kind != "c":
            return self.node_of(addresses)
        both = np.ascontiguousarray(addresses).view(float)
        if len(runs_of(both.ravel()[:LONG])) <= 2:
            return self.node_of(both)
        real, imag = self.node_of(addresses.real), self.node_of(addresses.imag)
        return self.nodes.apply(Code.PAIR, real, imag)

    # Operations.

    def apply(self, op: int, *operands: int) -> int:
        if max(operands) < NODE:
            return self.scalars.apply(op, *operands)
        return int(self.apply_all(op, *operands))

    def apply_all(self, op: int, *operands: Any) -> Any:
        flags = [self.dependence(x) for x in operands]
        if op == Op.SELECT and not flags[2]:
            return np.where(self.values_at(operands[2]) != 0, *operands[:2]).astype(float)
        if not any(flag & Dependence.ON_STATE for flag in flags):
            return self._of_time(op, operands, flags)
        if op in _ARITHMETIC or op == Op.POWER:
            return self._arithmetic(op, *operands, *flags)
        if op in _FUNCTIONS:
            return self.function(_FUNCTIONS[Op(op)], *operands)
        nodes = self.nodes
        if op == Op.SELECT:
            # A choice by time alone stands for the whole step.
            choice = (lambda c: c) if flags[2] & Dependence.ON_STATE else nodes.fixed
            return self.each(lambda a, b, c: nodes.apply(Code.SELECT, a, b, choice(c)), *operands)
        if op not in (Op.POSITIVE, Op.NONNEGATIVE):
            raise NeedsScalars(f"the operation {Op(op).name} on the state")
        code = Code.LESS if op == Op.POSITIVE else Code.LESS_EQUAL
        return self.each(lambda zero, a: nodes.apply(code, zero, a), 0.0, *operands)

    def function(self, ufunc: np.ufunc, *operands: Any) -> Addresses:
        return self.each(lambda *x: self.nodes.function(ufunc, *x), *operands)

    def each(self, make: Callable[..., int], *operands: Any) -> Addresses:
        """`make` gives a node from those of the operands, broadcast and laid out alike."""
        shape = np.broadcast_shapes(*map(np.shape, operands))
        if 0 in shape:
            return np.zeros(shape)
        axes = sorted(range(len(shape)), key=lambda axis: shape[axis] >= SHORT_AXIS)
        spread = [np.broadcast_to(x, shape).transpose(axes) for x in operands]
        result = self.addresses(make(*map(self.node_of, spread))).reshape(spread[0].shape)
        return result.transpose(sorted(range(len(axes)), key=axes.__getitem__))

    def _arithmetic(self, op: int, a: Any, b: Any, a_varies: int, b_varies: int) -> Any:
        nodes, sign = self.nodes, -1.0 if op == Op.SUBTRACT else 1.0
        if op == Op.POWER and b_varies:
            raise NeedsScalars("a power whose exponent varies")
        if a_varies and b_varies:
            if op in (Op.ADD, Op.SUBTRACT):
                return self.each(lambda x, y: nodes.linear(x, 1, y, sign), a, b)
            if op == Op.DIVIDE and np.size(b) < np.size(a):
                # A divisor that is broadcast, as a distance is, need be inverted only once.
                return self.each(nodes.product, a, self.each(nodes.reciprocal, b))
            make = nodes.product if op == Op.MULTIPLY else partial(nodes.apply, Code.QUOTIENT)
            return self.each(make, a, b)
        x, given = (a, b) if a_varies else (b, a)
        shape = np.broadcast_shapes(np.shape(a), np.shape(b))
        if 0 in shape:
            return np.zeros(shape)
        values = np.asarray(self.values_at(given))
        if op == Op.DIVIDE and a_varies and (abs(values) > 1e-300).all():
            op, values = Op.MULTIPLY, 1 / values
        if op == Op.DIVIDE:
            return self.each(lambda x, y: nodes.apply(Code.QUOTIENT, x, y), a, b)
        first, second = (1.0, sign) if a_varies else (sign, 1.0)
        if (values != (number := float(values.flat[0]))).any():
            given = self.constants(values)
            if op == Op.MULTIPLY:
                return self.each(lambda x, c: nodes.apply(Code.TIMES, x, nodes.fixed(c)), x, given)
            if op == Op.POWER:
                return self.function(np.power, x, given)
            return self.each(lambda x, c: nodes.linear(x, first, c, second), x, given)
        if op == Op.POWER:
            result = x if number == 1 else self.each(lambda x: nodes.power(x, number), x)
        else:
            alpha, gamma = (number, 0.0) if op == Op.MULTIPLY else (first, second * number)
            if alpha in (0, 1) and not gamma:
                return np.broadcast_to(x if alpha else 0.0, shape).astype(float)
            result = self.each(lambda x: nodes.scale(x, alpha, gamma), x)
        return result if np.shape(result) == shape else np.broadcast_to(result, shape).astype(float)

    def _of_time(self, op: int, operands: tuple[Any, ...], flags: list[int]) -> Any:
        """A pulse times a long profile needs no scalar node for each element."""
        shape = np.broadcast_shapes(*map(np.shape, operands))
        if op in _ARITHMETIC and math.prod(shape) >= LONG:
            is_sum, ufunc = op in (Op.ADD, Op.SUBTRACT), _ARITHMETIC[Op(op)]
            # t - centres must keep its own rounding, so it stays on the scalar graph.
            is_lifted = all(np.max(x) >= NODE for x, f in zip(operands, flags, strict=True) if f)
            is_multiple = not flags[1] or (op == Op.MULTIPLY and not flags[0])
            is_linear = is_lifted if is_sum else is_multiple
            a, b = map(self.terms, operands) if is_linear else (None, None)
            if a and b:
                if is_sum:
                    terms = {key: ufunc(a.get(key, 0.0), b.get(key, 0.0)) for key in a | b}
                elif flags[1]:
                    terms = {key: a[ZERO] * x for key, x in b.items()}
                else:
                    terms = {key: ufunc(x, b[ZERO]) for key, x in a.items()}
                return self._forced(terms, shape)
        return self.scalars.apply_all(op, *map(self.lowered, operands))

    def call(self, call: Call, example: NDArray[Any], *operands: NDArray[Any]) -> NDArray[Any]:
        """The addresses of a library's result, which has the shape and type of `example`."""
        length = example.size * (2 if example.dtype.kind == "c" else 1)
        inputs = tuple(map(self.node_of_parts, operands))
        node = self.nodes.add(Node(Kind.CALL, length, inputs, payload=call))
        self.elements += call.terms
        return self.addresses(node).view(example.dtype).reshape(example.shape)

    def sums(self, starts: Any, addresses: Any, weights: Any) -> Any:
        if not self.dependence(addresses) & Dependence.ON_STATE:
            return self.scalars.sums(starts, self.lowered(addresses), weights)
        starts, x, weights = np.asarray(starts, np.intp), np.ravel(addresses), np.ravel(weights)
        counts = np.diff(starts)
        if (counts == counts[0]).all():
            rows, factors = x.reshape(len(counts), -1), weights.reshape(len(counts), -1)
            if (weights == 1).all():
                return self._totals(rows)
            if counts[0] <= FEW_TERMS:
                return self._totals(self.apply_all(Op.MULTIPLY, rows, self.constants(factors)))
        low, high = x.min(), x.max()
        if low // NODE == high // NODE and high - low < 4 * x.size:
            operand, columns = np.arange(low, high + 1), (x - low).astype(np.intp)
        else:
            operand, columns = np.unique(x, return_inverse=True)
        call = libraries.sparse_product(weights, columns, starts, len(operand))
        return self.call(call, np.empty(len(counts)), operand)

    def _totals(self, rows: Addresses) -> Any:
        count, length = rows.shape
        if length <= FEW_TERMS:
            total = rows[:, 0].copy()
            for column in rows.T[1:]:
                total = self.apply_all(Op.ADD, total, column)
            return total
        # In the order in which the elements lie, no copy of them is needed.
        order, result = np.argsort(rows[:, 0], kind="stable"), np.empty(count)
        across = count > 1 and abs(rows[0, 1] - rows[0, 0]) >= count
        operand = rows[order].T if across else rows[order]
        result[order] = self.call(libraries.total(operand.shape, across), result, operand)
        return result

    def block(self, kind: BlockKind, addresses: Any, count: int, lines: int, payload: Any) -> Any:
        if not self.dependence(addresses) & Dependence.ON_STATE:
            return self.scalars.block(kind, self.lowered(addresses), count, lines, payload)
        x = np.asarray(addresses, float)
        if kind == BlockKind.MATRIX:
            x = x.reshape(lines, -1)
            return self.call(*libraries.product(x, payload.T, False, True), x).ravel()
        if kind != BlockKind.LINEAR:
            raise NeedsScalars(f"a block of the kind {BlockKind(kind).name}")
        return self.call(libraries.callback(payload, x.size, count), np.empty(count), x)


def _nodes_in(addresses: Addresses) -> list[int]:
    if not addresses.size:
        return []
    low, high = int(addresses.min() // NODE), int(addresses.max() // NODE)
    return [low] if low == high else np.unique(runs_of(addresses)[:, 1]).tolist()
