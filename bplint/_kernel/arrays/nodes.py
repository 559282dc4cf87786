"""The nodes of an array tape. Each is a vector of real numbers, and equal ones are made once."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .machine import Code

Runs = NDArray[np.int64]  # rows of (count, node, first position, stride)


class Kind(IntEnum):
    """The nodes that no instruction computes. Those that one does have its Code."""

    CONSTANT = -1  # its payload is its numbers
    STATE = -2
    INPUT = -3  # its payload is the nodes of the scalar tape that supply it, all of time alone
    CALL = -4  # its payload is a Call
    FORCED = -5  # constant vectors times scalars of time, not yet used with the state


class Call(NamedTuple):
    """`apply(*operands, out)` on flat arrays. It is linear in each of its one or two operands."""

    apply: Callable[..., Any]
    cost: float  # nanoseconds
    terms: int  # the size of the sums that a scalar tape would hold in its place


class Node(NamedTuple):
    code: int
    length: int
    operands: tuple[int, ...] = ()
    weights: tuple[float, float, float] = (1.0, 0.0, 0.0)
    payload: Any = None

    @property
    def sources(self) -> Any:
        """The nodes that it reads."""
        is_view = self.code in (Code.LOAD, Code.FIXED)
        return np.unique(self.payload[:, 1]).tolist() if is_view else self.operands


ZERO, STATE = 0, 1  # the first nodes of every tape
KINKS = (np.absolute, np.maximum, np.minimum)


class Nodes(list[Node]):
    """In the order of their making, so that operands come first."""

    def __init__(self, size: int) -> None:
        super().__init__([Node(Kind.CONSTANT, 1, payload=np.zeros(1)), Node(Kind.STATE, size)])
        self.known: dict[Any, int] = {}

    def add(self, node: Node, key: Any = None) -> int:
        if key is None or key not in self.known:
            self.append(node)
            self.known[key] = len(self) - 1
        return self.known[key]

    def constant(self, values: NDArray[np.float64]) -> int:
        key = values.tobytes() if values.size == 1 else None
        return self.add(Node(Kind.CONSTANT, values.size, payload=values.ravel()), key)

    def view(self, runs: Runs, code: int = Code.LOAD) -> int:
        """A selection from other nodes. It is copied only for a library or a series."""
        count, node, first, stride = runs[0].tolist()
        is_whole = len(runs) == 1 and (count, first, stride) == (self[node].length, 0, 1)
        if is_whole and code == Code.LOAD:
            return int(node)
        return self.add(Node(code, int(runs[:, 0].sum()), payload=runs), (code, runs.tobytes()))

    def number(self, value: float, length: int) -> int:
        runs = np.array([[length, self.constant(np.array(float(value))), 0, int(length == 1)]])
        return self.view(runs)

    def fixed(self, a: int) -> int:
        """The value of a node, as a factor on every coefficient of another."""
        return self.view(self.runs(a), Code.FIXED)

    def runs(self, a: int) -> Runs:
        node = self[a]
        return node.payload if node.code == Code.LOAD else np.array([[node.length, a, 0, 1]])

    def apply(self, code: int, *operands: int, ufunc: Any = None) -> int:
        length = self[operands[0]].length * (2 if code == Code.PAIR else 1)
        return self.add(Node(code, length, operands, payload=ufunc), (code, operands, ufunc))

    def product(self, a: int, b: int) -> int:
        for x, y in ((a, b), (b, a)):
            if len(runs := self.runs(y)) == 1 and runs[0, 3] == 0:
                return self.apply(Code.MODULATE, x, y)
        return self.apply(Code.PRODUCT, a, b)

    def function(self, ufunc: Any, *operands: int) -> int:
        return self.apply(Code.FUNCTION, *operands, ufunc=ufunc)

    def scale(self, a: int, alpha: float, gamma: float = 0.0) -> int:
        """α a + γ."""
        a, alpha = self._unscaled(a, alpha)
        if (alpha, gamma) == (1, 0):
            return a
        node = Node(Code.SCALE, self[a].length, (a,), (alpha, 0.0, gamma))
        return self.add(node, node)

    def linear(self, a: int, alpha: float, b: int, beta: float) -> int:
        """α a + β b."""
        (a, alpha), (b, beta) = self._unscaled(a, alpha), self._unscaled(b, beta)
        node = Node(Code.LINEAR, self[a].length, (a, b), (alpha, beta, 0.0))
        return self.add(node, node)

    def _unscaled(self, a: int, weight: float) -> tuple[int, float]:
        """A sum takes over the factors of its terms. Constants stay put, as they may cancel."""
        node = self[a]
        if node.code == Code.SCALE and not node.weights[2]:
            merged = weight * node.weights[0]
            if 1e-100 < abs(merged) < 1e100:
                return node.operands[0], merged
        return a, weight

    def reciprocal(self, a: int) -> int:
        return self.apply(Code.QUOTIENT, self.number(1, self[a].length), a)

    def power(self, a: int, p: float) -> int:
        """Whole and half powers are products, which are faster and have a series at zero."""
        length = self[a].length
        if 2 * p % 1 or not abs(p) <= 16:
            return self.function(np.power, a, self.number(p, length))
        if p <= 0:
            return self.reciprocal(self.power(a, -p)) if p else self.number(1, length)
        if p % 1:
            root = self.function(np.sqrt, a)
            return root if p < 1 else self.apply(Code.PRODUCT, self.power(a, p - 0.5), root)
        if p == 1:
            return a
        if p % 2:
            return self.apply(Code.PRODUCT, self.power(a, p - 1), a)
        return self.apply(Code.PRODUCT, *[self.power(a, p / 2)] * 2)

    def derivative(self, w: int) -> int:
        """Of the function that gives node w, by its first operand."""
        ufunc, (a, *others) = self[w].payload, self[w].operands
        if ufunc is np.power:
            return self.apply(Code.TIMES, self.apply(Code.QUOTIENT, w, a), self.fixed(others[0]))
        return DERIVATIVES[ufunc.__name__](self, a, w)

    def quadratic(self, a: int, alpha: float, gamma: float) -> int:
        """α a² + γ."""
        return self.scale(self.power(a, 2), alpha, gamma)

    def emitters(self, output: int) -> list[int]:
        """Nodes that write this one out. A part of it that is a whole node goes straight there."""
        runs, found = self.runs(output), []
        counts, sources, firsts, strides = runs.T
        places, is_left = np.cumsum(counts) - counts, np.ones(len(runs), bool)

        def emit(source: int, own: NDArray[np.bool]) -> None:
            starts, ends = places[own], places[own] + counts[own]
            gaps = starts[1:] != ends[:-1]
            starts, ends = starts[np.append(True, gaps)], ends[np.append(gaps, True)]
            targets = np.column_stack([ends - starts, starts, np.ones_like(starts)])
            node = Node(Code.EMIT, self[source].length, (source,), payload=targets)
            found.append(self.add(node, (node[:3], targets.tobytes())))

        for source in np.unique(sources).tolist():
            own = sources == source
            reach = np.cumsum(counts[own])
            is_in_order = (firsts[own] == reach - counts[own]).all() and (strides[own] == 1).all()
            if is_in_order and reach[-1] == self[source].length:
                emit(source, own)
                is_left &= ~own
        if is_left.any():
            emit(self.view(runs[is_left]), is_left)
        return found

    def needed_by(self, outputs: list[int]) -> list[int]:
        found, waiting = set(outputs), list(outputs)
        while waiting:
            for source in self[waiting.pop()].sources:
                if source not in found:
                    found.add(source)
                    waiting.append(source)
        return sorted(found)


def _bell(nodes: Nodes, a: int, sign: int) -> int:
    return nodes.scale(nodes.function(np.exp, nodes.quadratic(a, -1, 0)), sign * 2 / np.pi**0.5)


# From the nodes of the operand and of the result.
DERIVATIVES: dict[str, Callable[[Nodes, int, int], int]] = {
    "sqrt": lambda n, a, w: n.scale(n.reciprocal(w), 0.5),
    "cbrt": lambda n, a, w: n.reciprocal(n.quadratic(w, 3, 0)),
    "exp": lambda n, a, w: w,
    "expm1": lambda n, a, w: n.function(np.exp, a),
    "log": lambda n, a, w: n.reciprocal(a),
    "log1p": lambda n, a, w: n.reciprocal(n.scale(a, 1, 1)),
    "sin": lambda n, a, w: n.function(np.cos, a),
    "cos": lambda n, a, w: n.scale(n.function(np.sin, a), -1),
    "tan": lambda n, a, w: n.quadratic(w, 1, 1),
    "sinh": lambda n, a, w: n.function(np.cosh, a),
    "cosh": lambda n, a, w: n.function(np.sinh, a),
    "tanh": lambda n, a, w: n.quadratic(w, -1, 1),
    "expit": lambda n, a, w: n.apply(Code.PRODUCT, w, n.scale(w, -1, 1)),
    "arcsin": lambda n, a, w: n.power(n.quadratic(a, -1, 1), -0.5),
    "arccos": lambda n, a, w: n.scale(n.power(n.quadratic(a, -1, 1), -0.5), -1),
    "arctan": lambda n, a, w: n.reciprocal(n.quadratic(a, 1, 1)),
    "arcsinh": lambda n, a, w: n.power(n.quadratic(a, 1, 1), -0.5),
    "arccosh": lambda n, a, w: n.power(n.quadratic(a, 1, -1), -0.5),
    "arctanh": lambda n, a, w: n.reciprocal(n.quadratic(a, -1, 1)),
    "erf": lambda n, a, w: _bell(n, a, 1),
    "erfc": lambda n, a, w: _bell(n, a, -1),
}
