"""States that a root draws to the edge of its domain, as -√y does the level of a tank.

Without an inflow they arrive in a finite time. With a trickle they rest so near the edge that the
rates are as good as discontinuous, and no method takes a long step there. The root is then
regularised: see _engine/singular/regularisation.py.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, copysign, fabs, isfinite, pow
from libc.string cimport memcpy

from ..step.clamp cimport clamp_roots
from ..step.intervals cimport ACCUSE, enclose
from ..step.step cimport Point, Step
from ..step.switching cimport magnitude
from ..tape cimport operations as ops
from ..tape.graph cimport FIRST_STATE, ON_STATE, TIME, VARIES, Node

cdef double NARROWEST = 1e-2  # zone, as a share of what the tolerance leaves open of the base
cdef double PROMPT = 1e-2     # of the span: how soon a root must undo a disturbance
cdef double LEAK = 1e-4       # of a root's pull: an outflow that is too weak to overcome it
cdef double NEGLIGIBLE = 1e-3  # of atol: a component this small may be set to zero
cdef double INSTANT = 1000    # spacings of time, within which it would get there by itself
cdef int FIRST_LOOK = 15, RAREST_LOOK = 255  # steps; odd, as a state may hover between two values


@cython.final
cdef class NonLipschitz(Part):
    def __cinit__(self, Step step not None):
        self.step, self.infinite_at = step, NAN
        self.until_look = self.interval = FIRST_LOOK

    def zones(self):
        """The roots that trap the start of the step at their edge, and the events within its reach.

        Each root is (node, width, noise, divides), as in `Zone`.
        """
        cdef Step step = self.step
        cdef Zone zone
        cdef Range x
        cdef int i
        roots, events = [], []
        if not step.traced:
            return roots, events
        step.program.evaluate(step.start.t, step.start.y, step.start.f, False)
        if not step.program.on_branch():
            return roots, events
        cdef const Range* ranges = self.enclose_tolerance()
        for i in range(step.program.graph.size):
            if is_steep_root(step, i) and self.traps(i, ranges, &zone):
                root = step.program.graph.nodes[i].b if zone.divides else i
                roots.append((root, zone.width, zone.noise, zone.divides))
        for i in range(step.program.graph.n_events):
            x = ranges[step.program.graph.outputs[step.size + i]]
            if x.low <= 0 <= x.high:
                events.append(i)
        return roots, events

    cdef bint settle_on_zero(self, double passed) except -1 nogil:
        """Finish an approach to zero that the spacing of times would drag out for ever.

        That includes one that a step of the length `passed` has just overshot. If the start is
        changed, step.end is left where that was.
        """
        cdef Point start = self.step.start
        cdef Point* probe = self.probe()
        cdef double instant = copysign(max(INSTANT * self.step.resolution(), passed),
                                       self.step.t_bound - start.t)
        cdef Py_ssize_t i, size = self.step.size * sizeof(double)
        cdef bint changed = False
        probe.t = start.t
        memcpy(probe.y, start.y, size)
        for i in range(self.step.base):
            if 0 < fabs(start.y[i]) < NEGLIGIBLE * self.step.tolerances.atol[i] and (
                    (start.y[i] > 0) != (start.y[i] + instant * start.f[i] > 0)):
                probe.y[i], changed = 0, True
        if not changed:
            return False
        self.step.rates(probe)
        if not self.step.weighted_norm(probe.f) >= 0:  # as with v / |v|
            if self.step.traced:
                self.step.program.evaluate(self.step.end.t, self.step.end.y, probe.f, True)
            return False
        self.step.end.t = start.t
        memcpy(self.step.end.y, start.y, size)
        memcpy(start.y, probe.y, size)
        return True

    cdef bint needs_regularising(self) except -1 nogil:
        """Now and then: whether a root traps the state at its edge, as it did at the last look."""
        cdef const Range* ranges = NULL
        cdef bint trapped = False
        cdef Zone zone
        cdef int i
        self.until_look -= 1
        # The derivatives of a state that is at the edge cannot take a single step.
        if self.step.size > self.step.base and self.step.start.t != self.infinite_at and not (
                self.step.weighted_norm(self.step.start.f) >= 0):
            self.infinite_at, self.was_trapped = self.step.start.t, True
            if settle_derivatives(self.step):
                return True
        elif self.until_look > 0:
            return False
        for i in range(self.step.program.graph.size):
            if not trapped and is_steep_root(self.step, i):
                if ranges == NULL:
                    ranges = self.enclose_tolerance()
                trapped = self.traps(i, ranges, &zone)
        self.interval = FIRST_LOOK if trapped else min(self.interval + FIRST_LOOK - 1, RAREST_LOOK)
        self.until_look = self.interval
        trapped, self.was_trapped = trapped and self.was_trapped, trapped
        return trapped

    cdef Range* enclose_tolerance(self) except NULL nogil:
        """Bound the nodes over the states that are within the tolerance of the start."""
        cdef Py_ssize_t i, count = self.step.program.graph.size
        cdef Range* ranges = <Range*>self.scratch(count + self.step.program.graph.work_size,
                                                  sizeof(Range))
        cdef Point start = self.step.start
        cdef double y, tolerance
        ranges[TIME] = Range(start.t, start.t, 0, False)
        for i in range(self.step.size):
            y, tolerance = start.y[i], self.step.tolerance(i, start.y)
            ranges[FIRST_STATE + i] = Range(y - tolerance, y + tolerance, 0, False)
        enclose(self.step.program, ranges, <double*>(ranges + count), ACCUSE)
        return ranges

    cdef bint traps(self, int index, const Range* ranges, Zone* zone) except -1 nogil:
        """The start must be the point that the tape last evaluated."""
        cdef Node node = self.step.program.graph.nodes[index]
        zone.divides = node.op == ops.DIVIDE
        cdef int base = self.step.program.graph.nodes[node.b].a if zone.divides else node.a
        cdef double x = self.step.program.values[base], doubt = ranges[base].high - x
        if not (ranges[base].low <= 0 and fabs(x) < 0.5 * doubt and isfinite(doubt)) or (
                x == 0 and self.step.size == self.step.base):
            return False
        zone.noise = 8 * DBL_EPSILON * magnitude(self.step.program, base, 4)
        zone.width = max(4 * fabs(x), NARROWEST * doubt, 16 * zone.noise)
        if zone.divides:
            # Derivatives would meet only the part of the regularised jump that is left.
            return ranges[node.a].low < 0 < ranges[node.a].high and self.step.size == self.step.base
        return self.draws_in(index, zone.width)

    cdef bint draws_in(self, int root, double width) except -1 nogil:
        """Whether the base is driven towards the zone from both its ends, and fast."""
        cdef Node node = self.step.program.graph.nodes[root]
        cdef double power = 1.0 / 3 if node.op == ops.CBRT else self.step.program.values[node.b]
        cdef double top = pow(width, power)
        cdef double* above = self.probe().y
        cdef double* below = self.probe().f
        cdef Py_ssize_t i
        clamp_roots(self.step.program, above, root, top)
        clamp_roots(self.step.program, below, root, -top if node.op == ops.CBRT else 0)
        for i in range(self.step.base, self.step.size):
            above[i] = below[i] = 0
        cdef double instant = min(
            1 / max(self.step.weighted_norm(above), self.step.weighted_norm(below)),
            fabs(self.step.t_bound - self.step.start.t))
        cdef double at_top = drift(self.step, node.a, above, instant)
        cdef double at_edge = drift(self.step, node.a, below, instant)
        return at_top < 0 and at_edge >= LEAK * at_top and (
            width * instant < -at_top * PROMPT * fabs(self.step.t_bound - self.step.origin))


cdef bint settle_derivatives(Step step) noexcept nogil:
    """Those of a component that has run out do so with it. Set what is left of them to zero."""
    cdef bint changed = False
    cdef Py_ssize_t i
    for i in range(step.base, step.size):
        if step.start.y[i % step.base] == 0 and not isfinite(step.start.f[i]) and (
                0 < fabs(step.start.y[i]) < step.tolerances.atol[i]):
            step.start.y[i], changed = 0, True
    return changed


cdef bint is_steep_root(Step step, int index) noexcept nogil:
    """Whether a node is a root of the state with an infinite slope, or a quotient by one."""
    cdef Node node = step.program.graph.nodes[index]
    if not (step.program.plan.used[index] and node.flags & VARIES and node.flags & ON_STATE):
        return False
    if node.op == ops.DIVIDE:
        return step.program.graph.nodes[node.b].op == ops.SQRT and is_steep_root(step, node.b)
    return node.op in (ops.SQRT, ops.CBRT) or (
        node.op == ops.POWER and 0 < step.program.values[node.b] < 1)


cdef double drift(Step step, int node, double* rates, double instant) except? -1 nogil:
    """How far a node moves at these rates, which are overwritten. The tape is left at the start."""
    cdef Point start = step.start
    cdef double* values = step.program.values
    cdef double before = values[node], after
    cdef Py_ssize_t i
    instant = copysign(instant, step.t_bound - start.t)
    values[TIME] = start.t + instant
    for i in range(step.size):
        values[FIRST_STATE + i] = start.y[i] + instant * rates[i]
    clamp_roots(step.program, rates, -1, 0)
    after = values[node]
    step.program.evaluate(start.t, start.y, rates, True)
    return after - before
