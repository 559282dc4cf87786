# The value of one node from the values of its operands, in the arithmetic of the user's code.

from libc cimport math

from . cimport operations as ops
from .graph cimport Node, Term


cdef inline double value_of(const Node* node, const double* v, const Term* terms,
                            const double* tables) noexcept nogil:
    cdef int op = node.op
    if op == ops.MULTIPLY:
        return v[node.a] * v[node.b]
    elif op == ops.ADD:
        return v[node.a] + v[node.b]
    elif op == ops.SUBTRACT:
        return v[node.a] - v[node.b]
    elif op == ops.DIVIDE:
        return v[node.a] / v[node.b]
    elif op == ops.POWER:
        return math.pow(v[node.a], v[node.b])
    elif op == ops.SQRT:
        return math.sqrt(v[node.a])
    elif op == ops.ALIAS or op == ops.HIGH_POWER:
        return v[node.a]
    elif op == ops.ARCTAN2:
        return angle(v[node.a], v[node.b], v[node.c] != 0)
    elif op == ops.SELECT:
        return v[node.a] if v[node.c] != 0 else v[node.b]
    elif op == ops.INTEGRAL:
        return 0
    elif op == ops.SUM:
        return weighted_sum(terms + node.a, node.b, v)
    elif op == ops.LOOKUP:
        return tables[node.b + <int>math.fmin(math.fmax(v[node.a], 0), node.c - 1)]
    elif op == ops.POSITIVE:
        return v[node.a] > 0
    elif op == ops.NONNEGATIVE:
        return v[node.a] >= 0
    elif op == ops.FLOOR:
        return math.floor(v[node.a])
    elif op == ops.SEARCH:
        return knots_up_to(tables + node.b, node.c, v[node.a])
    return ops.elementary(op, v[node.a])


cdef inline double angle(double y, double x, bint above) noexcept nogil:
    """atan2, continued across its cut from the side on which the step began."""
    cdef double value = math.atan2(y, x)
    if x < 0 and above != (y >= 0):
        value += 2 * math.M_PI if above else -2 * math.M_PI
    return value


cdef inline double weighted_sum(const Term* terms, int count, const double* v) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(count):
        total += terms[i].weight * v[terms[i].index]
    return total


cdef inline int knots_up_to(const double* knots, int count, double x) noexcept nogil:
    cdef int low = 0, high = count, middle
    while low < high:
        middle = (low + high) // 2
        if x < knots[middle]:
            high = middle
        else:
            low = middle + 1
    return low
