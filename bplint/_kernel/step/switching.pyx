"""Switching functions: the operand of a switch, and the interval in which it keeps its value."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite

from ..tape cimport operations as ops
from ..tape.graph cimport ON_STATE, TIME, Node
from ..tape.values cimport value_of


cdef Bounds switch_bounds(Program program, int switch) noexcept nogil:
    cdef int index = program.plan.indicators[switch].node
    cdef Node node = program.graph.nodes[index]
    cdef double value = program.values[index]
    cdef const double* knots
    if node.op == ops.FLOOR:
        return Bounds(value, value + 1)
    if node.op == ops.SEARCH:
        knots = program.graph.tables + node.b
        return Bounds(knots[<int>value - 1] if value > 0 else -INFINITY,
                      knots[<int>value] if value < node.c else INFINITY)
    return Bounds(0, INFINITY) if value else Bounds(-INFINITY, 0)


cdef bint on_state(Program program, int switch) noexcept nogil:
    return program.graph.nodes[program.plan.indicators[switch].node].flags & ON_STATE


cdef double switch_slack(Program program, int switch) noexcept nogil:
    """How far the operand may pass its bound by rounding alone.

    Without it, the difference of two components that are equal by symmetry would switch at random.
    """
    if not on_state(program, switch):
        return 0
    cdef int operand = program.graph.nodes[program.plan.indicators[switch].node].a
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


cdef double clearance(Program program, int switch) noexcept nogil:
    """The distance to the nearer bound at the point last evaluated; negative past it."""
    return distance(program, switch) + switch_slack(program, switch)


cdef inline double distance(Program program, int switch) noexcept nogil:
    cdef Bounds bounds = switch_bounds(program, switch)
    cdef double x = program.values[program.graph.nodes[program.plan.indicators[switch].node].a]
    if x == 0 and not program.plan.complete and rests_across(program, switch):
        return -DBL_MIN
    if bounds.low == -INFINITY:
        return bounds.high - x
    return x - bounds.low if bounds.high == INFINITY else min(x - bounds.low, bounds.high - x)


cdef bint rests_across(Program program, int switch) noexcept nogil:
    """Whether zero counts as crossed. A function that the tape only calls may stay there."""
    cdef int index = program.plan.indicators[switch].node
    cdef Node node = program.graph.nodes[index], margin = program.graph.nodes[node.a]
    if node.flags & ON_STATE or node.a == TIME or (
            margin.op <= ops.DIVIDE and TIME in (margin.a, margin.b)):
        return False
    return node.op == ops.POSITIVE if program.values[index] else node.op == ops.NONNEGATIVE


cdef int crossed_switch(Program program, bint time_only) noexcept nogil:
    """A switch that is strictly past its bound at the point last evaluated, or -1.

    Ending steps strictly past a switch keeps solve_ivp from counting an event there twice.
    """
    cdef int switch
    for switch in range(program.plan.n_switches):
        if distance(program, switch) < 0 and clearance(program, switch) < 0 and not (
                time_only and on_state(program, switch)):
            return switch
    return -1


cdef bint touches_switch(Program program) noexcept nogil:
    """Whether a switch is at its bound or past it, if only by rounding."""
    cdef int switch
    for switch in range(program.plan.n_switches):
        if distance(program, switch) <= 0:
            return True
    return False


cdef bint decided_otherwise(Program program, double t_old, const double* y_old, double t,
                            const double* y) except -1 nogil:
    """Whether any switch has another value at (t, y) than at (t_old, y_old)."""
    cdef int switch, index
    if not program.plan.n_switches:
        return False
    program.evaluate(t_old, y_old, program.rates, False)
    program.evaluate(t, y, program.rates, True)
    for switch in range(program.plan.n_switches):
        index = program.plan.indicators[switch].node
        if value_of(&program.graph.nodes[index], program.values, NULL,
                    program.graph.tables) != program.values[index]:
            return True
    return False
