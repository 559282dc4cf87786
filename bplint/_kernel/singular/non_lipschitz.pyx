"""States that a root draws to the edge of its domain, as -√y does the level of a tank.

Without an inflow they arrive in a finite time. With a trickle they rest so near the edge that the
rates are as good as discontinuous, and no method takes a long step there. See singular/edges.py.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, isfinite, pow
from libc.string cimport memcpy

from ..tape cimport operations as ops
from ..tape.graph cimport FIRST_STATE, ON_STATE, TIME, VARIES, Node
from ..step.clamp cimport clamp_roots
from ..step.intervals cimport ACCUSE, Range, enclose
from ..step.switching cimport magnitude
from ..step.step cimport Point

cdef double NARROWEST = 1e-2  # zone, as a share of what the tolerance leaves open of the base
cdef double PROMPT = 1e-2     # of the span: how soon a root must undo a disturbance
cdef double LEAK = 1e-4       # of a root's pull: an outflow that is too weak to overcome it


cdef bint settle_on_zero(Step step, double leap) except -1 nogil:
    """Finish an approach to zero that the spacing of times would drag out for ever.

    If the start is changed, step.end is left where that was.
    """
    cdef Point start = step.start
    cdef double instant = copysign(max(1000 * step.resolution(), leap), step.t_bound - start.t)
    cdef bint changed = False
    cdef Py_ssize_t i
    step.trial.t = start.t
    memcpy(step.trial.y, start.y, step.size * sizeof(double))
    for i in range(step.base):
        if 0 < fabs(start.y[i]) < 1e-3 * step.atol[i] and (
                (start.y[i] > 0) != (start.y[i] + instant * start.f[i] > 0)):
            step.trial.y[i], changed = 0, True
    if not changed:
        return False
    step.rates(&step.trial)
    if not step.weighted_norm(step.trial.f) >= 0:  # as with v / |v|
        if step.traced:
            step.program.evaluate(step.end.t, step.end.y, step.trial.f, True)
        return False
    step.end.t = start.t
    memcpy(step.end.y, start.y, step.size * sizeof(double))
    memcpy(start.y, step.trial.y, step.size * sizeof(double))
    return True


def holds(Step step not None):
    """The roots that hold the start of the step at their edge, and the events within its reach.

    Each root is (node, width, noise, divides), as in `Hold`.
    """
    cdef Hold hold
    cdef Range x
    cdef int i
    roots, events = [], []
    if not step.traced:
        return roots, events
    step.program.evaluate(step.start.t, step.start.y, step.start.f, False)
    if not step.program.on_branch():
        return roots, events
    enclose_tolerance(step)
    for i in range(step.program.graph.size):
        if may_hold(step, i) and is_holding(step, i, &hold):
            root = step.program.graph.nodes[i].b if hold.divides else i
            roots.append((root, hold.width, hold.noise, hold.divides))
    for i in range(step.program.graph.n_events):
        x = step.ranges[step.program.graph.outputs[step.size + i]]
        if x.low <= 0 <= x.high:
            events.append(i)
    return roots, events


cdef bint may_hold(Step step, int index) noexcept nogil:
    """Whether a node is a root of the state with an infinite slope, or a quotient by one."""
    cdef Node node = step.program.graph.nodes[index]
    if not (step.program.plan.used[index] and node.flags & VARIES and node.flags & ON_STATE):
        return False
    if node.op == ops.DIVIDE:
        return step.program.graph.nodes[node.b].op == ops.SQRT and may_hold(step, node.b)
    return node.op in (ops.SQRT, ops.CBRT) or (
        node.op == ops.POWER and 0 < step.program.values[node.b] < 1)


cdef int enclose_tolerance(Step step) except -1 nogil:
    """Bound the nodes over the states that are within the tolerance of the start."""
    cdef Range* ranges = step.room_for_ranges()
    cdef double tolerance
    cdef Py_ssize_t i
    ranges[TIME] = Range(step.start.t, step.start.t, 0, False)
    for i in range(step.size):
        tolerance = step.tolerance(i, step.start.y)
        ranges[FIRST_STATE + i] = Range(step.start.y[i] - tolerance, step.start.y[i] + tolerance,
                                        0, False)
    return enclose(step.program, ranges, <double*>(ranges + step.program.graph.size), ACCUSE)


cdef bint is_holding(Step step, int index, Hold* hold) except -1 nogil:
    """After `enclose_tolerance`, with the start as the point that the tape last evaluated."""
    cdef Node node = step.program.graph.nodes[index]
    hold.divides = node.op == ops.DIVIDE
    cdef int base = step.program.graph.nodes[node.b].a if hold.divides else node.a
    cdef double x = step.program.values[base], doubt = step.ranges[base].high - x
    if not (step.ranges[base].low <= 0 and 0 < fabs(x) < 0.5 * doubt and isfinite(doubt)):
        return False
    hold.noise = 8 * DBL_EPSILON * magnitude(step.program, base, 4)
    hold.width = max(4 * fabs(x), NARROWEST * doubt, 16 * hold.noise)
    if hold.divides:
        return step.ranges[node.a].low < 0 < step.ranges[node.a].high
    return draws_in(step, index, hold.width)


cdef bint draws_in(Step step, int root, double width) except -1 nogil:
    """Whether the base is driven towards the zone from both its ends, and fast."""
    cdef Node node = step.program.graph.nodes[root]
    cdef double power = 1.0 / 3 if node.op == ops.CBRT else step.program.values[node.b]
    cdef double top = pow(width, power), instant
    clamp_roots(step.program, step.trial.f, root, top)
    clamp_roots(step.program, step.inner.f, root, -top if node.op == ops.CBRT else 0)
    instant = min(1 / max(step.weighted_norm(step.trial.f), step.weighted_norm(step.inner.f)),
                  fabs(step.t_bound - step.start.t))
    cdef double at_top = drift(step, node.a, step.trial.f, instant)
    cdef double at_edge = drift(step, node.a, step.inner.f, instant)
    return at_top < 0 and at_edge >= LEAK * at_top and (
        width * instant < -at_top * PROMPT * fabs(step.t_bound - step.origin))


cdef double drift(Step step, int node, const double* rates, double instant) except? -1 nogil:
    """How far a node moves at these rates. The tape is left at the start."""
    cdef Point start = step.start
    cdef double* values = step.program.values
    cdef double before = values[node], after
    cdef Py_ssize_t i
    instant = copysign(instant, step.t_bound - start.t)
    values[TIME] = start.t + instant
    for i in range(step.size):
        values[FIRST_STATE + i] = start.y[i] + instant * rates[i]
    clamp_roots(step.program, step.slope, -1, 0)
    after = values[node]
    step.program.evaluate(start.t, start.y, step.slope, True)
    return after - before
