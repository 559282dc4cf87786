"""Guards: the interval in which the operand of a switch must stay for the switch to hold."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite

from ..tape cimport operations as ops
from ..tape.graph cimport ON_STATE, TIME, Node
from ..tape.values cimport value_of


cdef Bounds guard_bounds(Program program, int guard) noexcept nogil:
    cdef int index = program.plan.watches[guard].node
    cdef Node switch = program.graph.nodes[index]
    cdef double value = program.values[index]
    cdef const double* knots
    if switch.op == ops.FLOOR:
        return Bounds(value, value + 1)
    if switch.op == ops.SEARCH:
        knots = program.graph.tables + switch.b
        return Bounds(knots[<int>value - 1] if value > 0 else -INFINITY,
                      knots[<int>value] if value < switch.c else INFINITY)
    return Bounds(0, INFINITY) if value else Bounds(-INFINITY, 0)


cdef bint on_state(Program program, int guard) noexcept nogil:
    return program.graph.nodes[program.plan.watches[guard].node].flags & ON_STATE


cdef double guard_slack(Program program, int guard) noexcept nogil:
    """How far the operand may pass its bound by rounding alone.

    Without it, the difference of two components that are equal by symmetry would switch at random.
    """
    if not on_state(program, guard):
        return 0
    cdef int operand = program.graph.nodes[program.plan.watches[guard].node].a
    cdef double slack = 4 * DBL_EPSILON * magnitude(program, operand, 4)
    return slack if isfinite(slack) else 0


cdef double magnitude(Program program, int index, int depth) noexcept nogil:
    """The value of a node if its last few sums had no cancellation."""
    cdef Node node = program.graph.nodes[index]
    cdef double total = 0
    cdef int i
    if depth and (node.op == ops.ADD or node.op == ops.SUBTRACT):
        return magnitude(program, node.a, depth - 1) + magnitude(program, node.b, depth - 1)
    if depth and node.op == ops.MULTIPLY:
        return max(magnitude(program, node.a, depth - 1) * fabs(program.values[node.b]),
                   magnitude(program, node.b, depth - 1) * fabs(program.values[node.a]))
    if depth and node.op == ops.DIVIDE:
        return magnitude(program, node.a, depth - 1) / fabs(program.values[node.b])
    if node.op == ops.SUM:
        for i in range(node.a, node.a + node.b):
            total += fabs(program.graph.terms[i].weight
                          * program.values[program.graph.terms[i].index])
        return total
    return fabs(program.values[index])


cdef double clearance(Program program, int guard) noexcept nogil:
    """The distance to the nearer bound at the point last evaluated; negative past it."""
    return distance(program, guard) + guard_slack(program, guard)


cdef inline double distance(Program program, int guard) noexcept nogil:
    cdef Bounds bounds = guard_bounds(program, guard)
    cdef double x = program.values[program.graph.nodes[program.plan.watches[guard].node].a]
    if x == 0 and not program.plan.complete and rests_across(program, guard):
        return -DBL_MIN
    if bounds.low == -INFINITY:
        return bounds.high - x
    return x - bounds.low if bounds.high == INFINITY else min(x - bounds.low, bounds.high - x)


cdef bint rests_across(Program program, int guard) noexcept nogil:
    """Whether a zero breaks the guard. A function that the tape only calls may stay there."""
    cdef int index = program.plan.watches[guard].node
    cdef Node switch = program.graph.nodes[index], margin = program.graph.nodes[switch.a]
    if switch.flags & ON_STATE or switch.a == TIME or (
            margin.op <= ops.DIVIDE and TIME in (margin.a, margin.b)):
        return False
    return switch.op == ops.POSITIVE if program.values[index] else switch.op == ops.NONNEGATIVE


cdef int broken_guard(Program program, bint time_only) noexcept nogil:
    """A guard that is strictly past its bound at the point last evaluated, or -1.

    Ending steps strictly past a switch keeps solve_ivp from counting an event there twice.
    """
    cdef int guard
    for guard in range(program.plan.n_guards):
        if distance(program, guard) < 0 and clearance(program, guard) < 0 and not (
                time_only and on_state(program, guard)):
            return guard
    return -1


cdef bint touches_guard(Program program) noexcept nogil:
    """Whether a guard is at its bound or past it, if only by rounding."""
    cdef int guard
    for guard in range(program.plan.n_guards):
        if distance(program, guard) <= 0:
            return True
    return False


cdef bint decided_otherwise(Program program, double t_old, const double* y_old, double t,
                            const double* y) except -1 nogil:
    """Whether any switch has another value at (t, y) than at (t_old, y_old)."""
    cdef int guard, index
    if not program.plan.n_guards:
        return False
    program.evaluate(t_old, y_old, program.rates, False)
    program.evaluate(t, y, program.rates, True)
    for guard in range(program.plan.n_guards):
        index = program.plan.watches[guard].node
        if value_of(&program.graph.nodes[index], program.values, NULL,
                    program.graph.tables) != program.values[index]:
            return True
    return False
