"""Interval arithmetic on the tape: bounds on every node over a box of times and states.

The bounds are not rounded outwards, and those of a block are only estimates. They serve to tell a
term that is negligible from one that is not, which takes no more than its order of magnitude.

A node is *resolved* in a box if one sample of it there shows its size everywhere in the box. One
that is not, such as the exponential of a narrow pulse, is a *suspect*. The *doubt* of a node is the
part of the width of its range that may come from suspects.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, ceil, fabs, floor, isfinite, isnan, log, pow
from libc.stdlib cimport free

from ..memory cimport as_sized, doubles, new_matrix, zeroed
from ..tape cimport operations as ops
from ..tape.blocks cimport Block, apply_block
from ..tape.graph cimport FIRST_STATE, TIME, VARIES, ZERO, Node, Term
from ..tape.values cimport value_of

cnp.import_array()

# An exponential or a power is resolved while it changes by at most exp(E_FOLDS), about 55 times.
# Any sample of it then has the right order of magnitude, give or take two.
cdef double E_FOLDS = 4
# A quotient, a root or a logarithm is resolved while the size of its operand changes by at most
# this factor. Beyond it the operand comes near zero, where these functions are singular.
cdef double RATIO = 16
# The steepest slope of a function in the box, over its mean slope. That of exp(x) over a width of
# E_FOLDS is about 4.
cdef double STEEPEST = 4


def enclose_rates(Program program not None, lowest, highest):
    """`enclose` for Python: a row (low, high, doubt) for each rate.

    `lowest` and `highest` are the corners of the box, each with the time and then the state.
    """
    cdef cnp.ndarray low = as_sized(lowest, 1 + program.size, cnp.NPY_DOUBLE)
    cdef cnp.ndarray high = as_sized(highest, 1 + program.size, cnp.NPY_DOUBLE)
    cdef cnp.ndarray result = new_matrix(program.size, 3, cnp.NPY_DOUBLE)
    cdef Range* ranges = <Range*>zeroed(program.graph.size + program.graph.work_size, sizeof(Range))
    cdef double* row
    cdef Range x
    cdef Py_ssize_t i
    try:
        for i in range(1 + program.size):
            x = Range(doubles(low)[i], doubles(high)[i], 0, False)
            if not x.low <= x.high:
                raise ValueError(f"A side of the box cannot go from {x.low} to {x.high}.")
            ranges[FIRST_STATE + i - 1 if i else <Py_ssize_t>TIME] = x
        enclose(program, ranges, <double*>(ranges + program.graph.size), ACCUSE)
        for i in range(program.size):
            x, row = ranges[program.graph.outputs[i]], doubles(result) + 3 * i
            row[0], row[1], row[2] = x.low, x.high, x.doubt
    finally:
        free(ranges)
    return result


cdef int enclose(Program program, Range* ranges, double* work, Inquiry inquiry) except -1 nogil:
    """Fill `ranges` from those of the time and the state, with the switches as last decided.

    `work` has room for the inputs and for three times the outputs of a block.
    """
    cdef const Node* node
    cdef Range new
    cdef int i
    ranges[ZERO] = Range(0, 0, 0, False)
    for i in range(FIRST_STATE + program.size, program.graph.size):
        node = &program.graph.nodes[i]
        if not node.flags & VARIES or not program.plan.used[i] and node.op != ops.RESULT:
            ranges[i] = Range(program.values[i], program.values[i], 0, False)
        elif node.op == ops.BLOCK:
            enclose_block(program, &program.graph.blocks[node.a], ranges, i + 1, work)
        elif node.op != ops.RESULT:
            new = range_of(program, node, ranges)
            new.suspect = is_suspect(program, ranges, i) if inquiry == ACCUSE else ranges[i].suspect
            if isnan(new.low) or isnan(new.high):
                new.low, new.high = -INFINITY, INFINITY
            if not new.doubt < width(new) or new.suspect and not (
                    inquiry == UNRESOLVED and is_resolved(program, ranges, i)):
                new.doubt = width(new)
            ranges[i] = new
    return 0


cdef bint is_resolved(Program program, const Range* ranges, int index) noexcept nogil:
    """Whether a node changes so little in the box that its value at one point speaks for it."""
    cdef Node node = program.graph.nodes[index]
    if node.op == ops.DIVIDE:
        return spread(ranges[node.b]) <= RATIO
    if node.op == ops.HIGH_POWER:
        return fabs(program.values[node.c]) * log(spread(ranges[node.b])) <= E_FOLDS
    if node.op == ops.POWER:
        return spread(ranges[node.a]) <= RATIO and (
            fabs(program.values[node.b]) * log(spread(ranges[node.a])) <= E_FOLDS)
    if node.op in (ops.SQRT, ops.CBRT, ops.LOG):
        return spread(ranges[node.a]) <= RATIO
    if node.op in (ops.ARCTAN, ops.ARCSINH) and spread(ranges[node.a]) <= RATIO:
        return True
    if ops.saturates(node.op) or node.op in (ops.ERF, ops.ERFC):
        return width(ranges[node.a]) <= E_FOLDS
    return True


cdef inline bint is_suspect(Program program, const Range* ranges, int index) noexcept nogil:
    """Whether a node is unresolved, for another reason than a denominator that changes sign.

    Such a denominator means a pole or a 0/0, which its indicator finds.
    """
    cdef Node node = program.graph.nodes[index]
    if node.op == ops.DIVIDE and holds_zero(ranges[node.b]):
        return False
    if node.op == ops.POWER and program.values[node.b] < 0 and holds_zero(ranges[node.a]):
        return False
    return not is_resolved(program, ranges, index)


cdef inline bint holds_zero(Range x) noexcept nogil:
    return x.low < 0 < x.high


cdef inline double width(Range x) noexcept nogil:
    return x.high - x.low if x.high != x.low else 0


cdef inline double size(Range x) noexcept nogil:
    return max(fabs(x.low), fabs(x.high))


cdef inline double spread(Range x) noexcept nogil:
    """The ratio of its largest size to its least."""
    if x.low == x.high:
        return 1
    return INFINITY if x.low <= 0 <= x.high else size(x) / min(fabs(x.low), fabs(x.high))


cdef inline double times(double x, double y) noexcept nogil:
    """A term that has underflowed stays zero beside one that has overflowed."""
    return x * y if x and y else 0


cdef inline Range hull(double x, double y, double doubt) noexcept nogil:
    return Range(x, y, doubt, False) if x <= y else Range(y, x, doubt, False)


cdef Range range_of(Program program, const Node* node, const Range* ranges) noexcept nogil:
    if node.op == ops.SUM:
        return sum_of(program.graph.terms + node.a, node.b, ranges)
    cdef Range a = ranges[node.a]
    if node.op == ops.LOOKUP or node.op == ops.INTEGRAL:
        return Range(0, 0, 0, False) if node.op == ops.INTEGRAL else hull(
            -INFINITY, INFINITY, times(a.doubt, INFINITY))
    if node.op == ops.ALIAS or node.op == ops.HIGH_POWER:
        return a
    if node.op == ops.SELECT:
        return a if program.values[node.c] != 0 else ranges[node.b]
    if node.op == ops.SQRT or node.op == ops.POWER:
        return passed_on(a, power_of(a, program.values[node.b]))
    if ops.is_elementary(node.op):
        return passed_on(a, function_of(node.op, a))
    cdef Range b = ranges[node.b]
    if node.op == ops.ADD:
        return Range(a.low + b.low, a.high + b.high, a.doubt + b.doubt, False)
    if node.op == ops.SUBTRACT:
        return Range(a.low - b.high, a.high - b.low, a.doubt + b.doubt, False)
    if node.op == ops.MULTIPLY and node.a == node.b:
        return passed_on(a, power_of(a, 2))
    if node.op == ops.MULTIPLY:
        return product(a, b)
    if node.op == ops.DIVIDE:
        return narrowed(program, node, ranges, product(a, passed_on(b, power_of(b, -1))))
    return angle_of(a, b, program.values[node.c])


cdef Range narrowed(Program program, const Node* node, const Range* ranges,
                    Range quotient) noexcept nogil:
    """Tighten a / (a + k), the form of every saturating rate, by taking each a at the same value.

    Otherwise its range would be as wide as that of a, and 1 - a / (a + k) would never be resolved.
    """
    cdef Node total = program.graph.nodes[node.b]
    if total.op != ops.ADD or node.a != total.a and node.a != total.b:
        return quotient
    cdef Range a = ranges[node.a], k = ranges[total.b if node.a == total.a else total.a]
    if not (a.low >= 0 and k.low > 0 and isfinite(a.high + k.high)):
        return quotient
    cdef double least = a.low + k.low
    return Range(a.low / (a.low + k.high), a.high / (a.high + k.low),
                 min(quotient.doubt, (a.doubt / least * k.high + k.doubt / least * a.high) / least),
                 False)


cdef Range sum_of(const Term* terms, int count, const Range* ranges) noexcept nogil:
    cdef Range total = Range(0, 0, 0, False), x
    cdef int i
    for i in range(count):
        x = ranges[terms[i].index]
        x = hull(terms[i].weight * x.low, terms[i].weight * x.high, fabs(terms[i].weight) * x.doubt)
        total = Range(total.low + x.low, total.high + x.high, total.doubt + x.doubt, False)
    return total


cdef Range product(Range a, Range b) noexcept nogil:
    cdef Range one = hull(times(a.low, b.low), times(a.low, b.high), 0)
    cdef Range two = hull(times(a.high, b.low), times(a.high, b.high), 0)
    return Range(min(one.low, two.low), max(one.high, two.high),
                 times(a.doubt, size(b)) + times(b.doubt, size(a)), False)


cdef inline Range passed_on(Range x, Range result) noexcept nogil:
    """Give a function of x its doubt: that of x, times an estimate of the steepest slope."""
    result.doubt = x.doubt and times(width(result), STEEPEST * x.doubt / width(x))
    return result


cdef Range power_of(Range x, double p) noexcept nogil:
    """What lies outside the domain counts as its edge, here and in `function_of`."""
    if p != floor(p):
        return hull(pow(max(x.low, 0.0), p), pow(max(x.high, 0.0), p), 0)
    if p < 0 and holds_zero(x):
        return hull(0 if p % 2 == 0 else -INFINITY, INFINITY, 0)
    # Zero takes the sign of the side that it is approached from.
    cdef double low = x.low or 0.0, high = x.high or (-0.0 if low else 0.0)
    cdef Range result = hull(pow(low, p), pow(high, p), 0)
    if p > 0 and p % 2 == 0 and holds_zero(x):
        result.low = 0
    return result


cdef Range function_of(int op, Range x) noexcept nogil:
    cdef double least = -INFINITY, most = INFINITY, phase = 0.5 if op != ops.COS else 0
    if op in (ops.ARCSIN, ops.ARCCOS, ops.ARCTANH):
        least, most = -1, 1
    elif op in (ops.LOG, ops.LOG1P, ops.ARCCOSH):
        least = 0 if op == ops.LOG else -1 if op == ops.LOG1P else 1
    cdef Range result = hull(ops.elementary(op, min(max(x.low, least), most)),
                             ops.elementary(op, min(max(x.high, least), most)), 0)
    if op == ops.COSH and holds_zero(x):
        result.low = 1
    if op not in (ops.SIN, ops.COS, ops.TAN):
        return result
    # Their extrema and poles are numbered so that the even ones are maxima.
    cdef double first = ceil(x.low / M_PI - phase), last = floor(x.high / M_PI - phase)
    if first > last:
        return result
    if op == ops.TAN:
        return hull(-INFINITY, INFINITY, 0)
    if first != last or not isfinite(first):
        return hull(-1, 1, 0)
    return hull(result.low, 1, 0) if first % 2 == 0 else hull(-1, result.high, 0)


cdef Range angle_of(Range y, Range x, double side) noexcept nogil:
    """Away from the origin, an angle has its extremes at the corners of the box."""
    cdef Node node = Node(0, 1, 2, ops.ARCTAN2, 0)
    cdef Range result = hull(-M_PI, M_PI, times(y.doubt + x.doubt, INFINITY))
    cdef double[3] operands
    cdef double angle
    cdef int corner
    for corner in range(0 if holds_zero(x) and holds_zero(y) else 4):
        operands[:] = [y.high if corner & 1 else y.low, x.high if corner & 2 else x.low, side]
        angle = value_of(&node, operands, NULL, NULL)
        result.low = min(result.low, angle) if corner else angle
        result.high = max(result.high, angle) if corner else angle
    return result


cdef int enclose_block(Program program, const Block* block, Range* ranges, int first,
                       double* work) except -1 nogil:
    """Estimate the ranges of a block's outputs from three evaluations.

    The lowest and the highest inputs give the ends, and the lowest plus their doubts the doubt.
    """
    cdef double* outputs = work + program.graph.work_size
    cdef Py_ssize_t count = block.n_outputs, i, corner
    cdef double doubt = 0, poison = 0
    cdef Range x
    for corner in range(3):
        for i in range(block.n_inputs):
            x = ranges[program.graph.terms[block.first_input + i].index]
            work[i] = x.low if corner == 0 else x.high if corner == 1 else x.low + x.doubt
            doubt, poison = doubt + x.doubt, poison + 0 * x.low + 0 * x.high
        if poison == 0 and (corner < 2 or doubt):
            apply_block(block, work, outputs + corner * count)
    for i in range(count):
        x = hull(outputs[i], outputs[count + i], 0)
        x.doubt = doubt and fabs(outputs[2 * count + i] - outputs[i])
        if poison != 0 or not isfinite(x.low + x.high + x.doubt):
            x = hull(-INFINITY, INFINITY, times(doubt, INFINITY))
        ranges[first + i] = x
    return 0
