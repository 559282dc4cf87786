"""Whether the comparisons on an array tape make only kinks, as those of a flux limiter do.

A step may pass over a kink, but a jump must be located. Between two views or calls, the nodes are a
function of a few numbers. So give those any values, close in on a place where a comparison changes
its mind, and look at both sides. A comparison that is never seen to change counts as a jump.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .machine import Code
from .nodes import Kind, Node, Nodes

LINES, FEWEST_CROSSINGS = 96, 4  # for each comparison
MOST_COMPARISONS = 64
DECADES = 4  # the numbers tried are of sizes from 10^-4 to 10^4
BISECTIONS, JUMP = 48, 1e-6  # a kink then changes a value by less than this share of its range

Samples = dict[int, NDArray[np.float64]]


def comparisons(nodes: Nodes, needed: list[int]) -> list[int]:
    """Apart from those of a node with itself, which ask for NaN."""
    codes = Code.LESS, Code.LESS_EQUAL
    return [i for i in needed if nodes[i].code in codes and len({*nodes[i].operands}) == 2]


@np.errstate(all="ignore")
def is_continuous(nodes: Nodes, needed: list[int]) -> bool:
    tests = comparisons(nodes, needed)
    if not 0 < len(tests) <= MOST_COMPARISONS:
        return not tests
    computed = [i for i in needed if _is_elementwise(nodes[i])]
    affected = {*tests}
    for i in computed:
        if not affected.isdisjoint(nodes[i].operands):
            affected.add(i)
    exits = {x for i in needed if not _is_elementwise(nodes[i]) for x in nodes[i].sources}
    exits &= affected
    used = {*exits, *tests}
    for i in reversed(computed):
        used.update(nodes[i].operands if i in used else ())
    computed = [i for i in computed if i in used]

    random, shape = np.random.default_rng(0), (len(tests), LINES)
    sizes = 10 ** np.linspace(-DECADES, DECADES, LINES)
    ends = {}
    for i in sorted(used.difference(computed)):
        number = _number(nodes, i)
        draw = sizes * random.normal(size=(2, *shape))
        # Every other line is positive, for the sake of roots and logarithms.
        draw[..., ::2] = abs(draw[..., ::2])
        ends[i] = draw if number is None else np.full_like(draw, number)

    def at(share: Any) -> tuple[Samples, NDArray[np.float64]]:
        values = {i: start + share * (end - start) for i, (start, end) in ends.items()}
        for i in computed:
            values[i] = _value(nodes[i], *[values[x] for x in nodes[i].operands])
        return values, np.array([values[i][row] for row, i in enumerate(tests)])

    low, high = np.zeros(shape), np.ones(shape)
    (first, decided), (last, otherwise) = at(low), at(high)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_before = at(middle)[1] == decided
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    before, after, crosses = at(low)[0], at(high)[0], decided != otherwise
    for i in exits:
        jump, size = abs(after[i] - before[i]), abs(first[i]) + abs(last[i]) + abs(before[i])
        if (crosses & (jump > JUMP * size)).any():
            return False
        crosses &= np.isfinite(jump + size)
    return bool(crosses.sum(axis=1).min() >= FEWEST_CROSSINGS)


def _is_elementwise(node: Node) -> bool:
    return node.code > Code.PICK and node.code not in (Code.PAIR, Code.SWAP, Code.EMIT)


def _number(nodes: Nodes, i: int) -> float | None:
    """The value of a node that is one constant throughout."""
    sources = nodes[i].sources or [i]
    source = nodes[sources[0]]
    is_number = len(sources) == source.length == 1 and source.code == Kind.CONSTANT
    return float(source.payload[0]) if is_number else None


def _value(node: Node, *x: NDArray[np.float64]) -> Any:
    alpha, beta, gamma = node.weights
    if node.code in (Code.SCALE, Code.LINEAR):
        return alpha * x[0] + beta * x[-1] + gamma
    if node.code == Code.SELECT:
        return np.where(x[2], x[0], x[1])
    ufunc = {
        Code.FUNCTION: node.payload,
        Code.QUOTIENT: np.divide,
        Code.LESS: np.less,
        Code.LESS_EQUAL: np.less_equal,
    }.get(Code(node.code), np.multiply)
    return 1.0 * ufunc(*x)
