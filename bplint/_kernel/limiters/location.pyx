"""Event location for switches: the series finds a crossing, and the tape's own values settle it."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from ..step.step cimport EVERY_SWITCH, Point, Step
from ..step.switching cimport Bounds, clearance, crossed_switch, switch_bounds, switch_slack
from ..summation.laplace cimport WIDTH
from .curves cimport converged_share, exact, grazes, load, rough
from .roots cimport sign_changes

cdef double SHARP = 1.2         # a crossing that the series' error moves by more is only approached
cdef double FIRST_STRIDE = 1e-9  # of the way to a root: about the error of a converged series
cdef int SECANT_STEPS = 8       # after which every other one is a bisection
cdef int MAX_ITERATIONS = 200   # enough to bisect down to neighbouring numbers


@cython.final
cdef class Locator(Part):
    def __cinit__(self, Step step not None):
        self.step = step

    cdef double limit(self, const Curve* curve, int switch, double s, double least) except -1 nogil:
        """A scaled time just past the first crossing, or short of a doubtful one, or s."""
        cdef Bounds bounds = switch_bounds(self.step.program, switch)
        cdef double slack = switch_slack(self.step.program, switch), limit = s, bound, sign, doubt
        cdef double[WIDTH] inside
        cdef double[2] certain
        cdef int side, k, count
        for side in range(2):
            bound, sign = (bounds.high, -1) if side else (bounds.low, 1)
            if fabs(bound) == INFINITY:
                continue
            for k in range(curve.degree + 1):
                inside[k] = sign * curve.p[k]
            inside[0] = max(sign * (curve.p[0] - bound) + slack, 0)
            # The series' error may bring the crossing forward to `doubt`, or delay it to `certain`.
            inside[curve.degree] -= 2 * curve.tail
            if not sign_changes(inside, curve.degree, &doubt, 1):
                continue
            inside[curve.degree] += 4 * curve.tail
            count = sign_changes(inside, curve.degree, certain, 2)
            if count == 0 or certain[0] > SHARP * doubt + 1e-15:
                limit = min(limit, max(doubt * s, least))
            elif certain[0] * s < limit:
                bound = max(s * 0.5 * (certain[0] + certain[1]), least) if count == 2 else s
                limit = self.confirm(switch, certain[0] * s, min(bound, limit), s)
        return limit

    cdef double confirm(self, int switch, double root, double farthest, double s) except -1 nogil:
        """Go past a root of the series by growing strides, until the tape has crossed it too."""
        cdef double stride = max(FIRST_STRIDE * root, 1e-16 * s,
                                 self.step.resolution() / fabs(self.step.h))
        while root + stride < farthest:
            if self.clearance_at(switch, root + stride) < 0:
                return self.probe().s
            stride *= 16
        return farthest

    cdef double clearance_at(self, int switch, double s) except? -1 nogil:
        cdef Point* probe = self.probe()
        self.step.place(probe, s, NULL)
        self.step.program.evaluate(probe.t, probe.y, probe.f, True)
        return clearance(self.step.program, switch)

    cdef int locate(self, double s) except -1 nogil:
        """Move the end back from s to just past the first crossing, and return its switch."""
        cdef bint time_only = self.step.location != EVERY_SWITCH
        cdef Point* end = &self.step.end
        cdef double before = s
        self.clearance_at(0, s)
        cdef int first = 0, switch = crossed_switch(self.step.program, time_only)
        while switch >= 0 and before > 0:
            first, s = switch, before
            before, switch = self.bracket(first, &s), -1
            if self.step.program.plan.n_switches > 1:
                self.clearance_at(0, before)
                switch = crossed_switch(self.step.program, time_only)
        self.step.place(end, s, NULL)
        self.step.program.evaluate(end.t, end.y, end.f, True)
        end.switched = True
        return first

    cdef double bracket(self, int switch, double* after) except -1 nogil:
        """Close in on a crossing by the secant rule. Return the last time before it."""
        cdef double gap = max(self.step.resolution() / fabs(self.step.h), 2e-16 * after[0], 1e-17)
        cdef double low = 0, high = after[0], s, value
        cdef double older = 0, older_value = self.clearance_at(switch, 0)
        cdef double newer = high, newer_value = self.clearance_at(switch, high)
        cdef int attempt
        for attempt in range(MAX_ITERATIONS):
            if high - low < 1.5 * gap:
                break
            s = newer - newer_value * (newer - older) / (newer_value - older_value)
            if not low - gap <= s <= high + gap or attempt > SECANT_STEPS and attempt % 2:
                s = 0.5 * (low + high)
            value = self.clearance_at(switch, min(max(s, low + gap), high - gap))
            s = self.probe().s
            if not low < s < high:
                gap *= 2
                continue
            if value < 0:
                high = s
            else:
                low = s
            older, older_value, newer, newer_value = newer, newer_value, s, value
        after[0] = high
        return low


cdef double first_crossings(Program program, int switch, double s, double* roots) noexcept nogil:
    """How much of s its series covers. `roots` gets its first two crossings there, or infinity."""
    cdef Bounds bounds = switch_bounds(program, switch)
    cdef double[2] found
    cdef double bound, sign
    cdef Curve curve
    cdef int side, k
    roots[0] = roots[1] = INFINITY
    for side in range(2):
        bound, sign = (bounds.high, -1) if side else (bounds.low, 1)
        if fabs(bound) == INFINITY:
            continue
        load(&curve, program, switch, s)
        if not isfinite(curve.p[0] + curve.tail):
            return 0
        if sign * (curve.p[0] - bound) > (curve.rise if side else curve.fall):
            continue
        s *= converged_share(&curve, rough())
        load(&curve, program, switch, s)
        curve.p[0] -= bound
        if grazes(&curve):
            s *= converged_share(&curve, exact())
            load(&curve, program, switch, s)
            curve.p[0] -= bound
        for k in range(curve.degree + 1):
            curve.p[k] *= sign
        curve.p[0] = max(curve.p[0], 0)
        for k in range(sign_changes(curve.p, curve.degree, found, 2)):
            roots[1] = min(roots[1], max(roots[0], s * found[k]))
            roots[0] = min(roots[0], s * found[k])
    return s
