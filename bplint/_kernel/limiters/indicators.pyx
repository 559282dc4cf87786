"""What a step may not pass, read from the series of some of the tape's own nodes: its indicators.

A step ends at the first switch. It also ends where a term that is dormant at its start is most
active: the top of a distant Gaussian, say. The series cannot show that term and the residual is
sampled at two points only, but this way one of them sees it. Where not even the series of the
term's operand shows that, dormant.pyx takes over.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, isfinite, isnan, log
from libc.string cimport memcpy

from ..series.program cimport Program
from ..series.schedule cimport EVENT, KINK, PEAK, POLE, SATURATION, SWITCH, IndicatorKind
from ..step.step cimport EVERY_SWITCH, NO_SWITCH, Point
from ..step.switching cimport Bounds, magnitude, on_state, switch_bounds
from ..summation.laplace cimport WIDTH
from .curves cimport (
    between_roots, converged_share, exact, grazes, keeps_clear, load, may_vanish, rough)
from .roots cimport polynomial_at, sign_changes, turning_points

cdef double SATURATED = 6       # an exponential's argument beyond this makes its series flat
cdef double AWAKENING = 4       # the logarithm of the growth by which a dormant term wakes up
cdef double DEEP_DIP = 0.125    # a denominator that falls to this share of itself hides a peak
cdef double MUTE = 0.05         # a series that converges on less of the step says nothing of it
cdef double LEAST_SHARE = 1e-7  # of the step: progress even at a singularity of that series
cdef double ZERO_DIP = 1e-12    # of a denominator's first value: a dip this deep may reach zero
cdef double CONTINUOUS = 1e-4   # of a rate: a smaller change across a root is no pole
cdef double SOON = 1e-3         # of the step
cdef int MAX_KINK_STOPS = 100   # a base that stays at zero, as in an empty tank, stops every step
cdef long long SCRAMBLE = 2654435761  # a prime beyond any count of switches


@cython.final
cdef class Indicators(Part):
    def __cinit__(self, Step step not None):
        self.step, self.locator, self.dormant = step, Locator(step), DormantTerms(step)

    cdef double limit(self, double s) except -1 nogil:
        """The largest scaled time up to s that passes no switch and no narrow feature."""
        cdef double least = max(LEAST_SHARE * s, 16 * self.step.resolution() / fabs(self.step.h))
        cdef double reach = s, before, share, accuracy = max(self.step.tolerances.tightest, exact())
        cdef int i, turn, n_switches = self.step.program.plan.n_switches
        cdef bint last = n_switches and s >= 0.99 * (
            self.step.t_bound - self.step.start.t) / self.step.h
        cdef bint at_kink = False, stopped = False, mute = False, discards = False
        cdef IndicatorKind kind
        cdef Curve curve
        for turn in range(self.step.program.plan.n_indicators):
            # Each crossing that is earlier than the last is confirmed on the tape. In a scrambled
            # order, few of them are.
            i = turn if turn >= n_switches else turn * SCRAMBLE % n_switches
            kind = self.step.program.plan.indicators[i].kind
            load(&curve, self.step.program, i, s)
            if not isfinite(curve.p[0] + curve.tail):
                self.step.event_near |= kind == EVENT
                # A denominator overflows with its exponential, which has an indicator of its own.
                if isnan(curve.p[0]) or kind == SWITCH and not isfinite(curve.p[0]):
                    discards = True
                else:
                    mute |= not (kind == POLE and fabs(curve.p[0]) == INFINITY)
                continue
            mute |= kind >= SATURATION and hides_from_samples(&curve, self.step, i)
            if is_quiet(&curve, self.step, i):
                continue
            before = s
            if kind == KINK and on_state(self.step.program, i):
                at_kink = True
                if self.kink_stops > MAX_KINK_STOPS:
                    continue
            share = converged_share(
                &curve, accuracy if kind == EVENT and not self.step.one_root else rough())
            mute |= share < MUTE
            if share < MUTE and kind in (SATURATION, KINK, PEAK):
                continue
            if share < 1 and s > least:
                s = max(s * share, least)
                load(&curve, self.step.program, i, s)
            if kind == SWITCH:
                s = self.locator.limit(&curve, i, s, least)
            elif kind == EVENT and self.step.one_root:
                if grazes(&curve):
                    s = min(s, max(s * converged_share(&curve, accuracy), least))
                    load(&curve, self.step.program, i, s)
                s = min(s, max(s * between_roots(&curve, s < reach or last), least))
            elif kind == EVENT:
                self.step.event_near |= may_vanish(&curve)
            else:
                s = min(s, max(s * self.landmark(&curve, i, s), least))
            stopped |= kind == KINK and s < 0.5 * before
        self.kink_stops = (self.kink_stops + stopped) * at_kink
        mute = mute or discards and (regains_value(self.step, self.probe(), SOON * s)
                                     or regains_value(self.step, self.probe(), s))
        self.dormant.stops *= mute
        return self.dormant.limit(s) if mute else s

    cdef double landmark(self, Curve* curve, int index, double s) except -1 nogil:
        """Where in [0, 1] the function of this operand wakes up; 1 if it does not."""
        cdef IndicatorKind kind = self.step.program.plan.indicators[index].kind
        cdef double[WIDTH] points
        cdef double sign = copysign(1, curve.p[0]), start = fabs(curve.p[0]), limit = 1, value
        cdef bint wakes
        cdef int k
        for k in range(curve.degree + 1):
            curve.p[k] *= sign
        if kind == SATURATION and sign_changes(curve.p, curve.degree, points, 1):
            limit = points[0]
        if kind == POLE and sign_changes(curve.p, curve.degree, points, 1):
            if self.is_pole(index, s, points[0], start):
                limit = (1 - DEEP_DIP) * points[0]
        for k in range(turning_points(curve.p, curve.degree, points)):
            if points[k] >= limit:
                break
            value = polynomial_at(curve.p, curve.degree, points[k])
            if kind == SATURATION:
                wakes = value < start - AWAKENING
            elif kind == PEAK:
                wakes = exponent(self.step.program, index) * log(fabs(value) / start) > (
                    0.5 * AWAKENING)
            elif kind == POLE and value < -rough() * start:
                break
            elif kind == POLE and fabs(value) < ZERO_DIP * start:
                # A true zero of a denominator is a pole that the series shows, or a 0/0 to pass.
                wakes = not self.vanishes(index, s * points[k], start)
            else:
                wakes = value < DEEP_DIP * start
            if wakes:
                return points[k]
        return limit

    cdef double operand_at(self, int index, double s) except? -1 nogil:
        """An indicator by the tape itself, where its series is too rough."""
        cdef Point* probe = self.probe()
        self.step.place(probe, s, NULL)
        self.step.program.evaluate(probe.t, probe.y, probe.f, True)
        return self.step.program.values[operand(self.step.program, index)]

    cdef bint is_pole(self, int index, double s, double share, double start) except -1 nogil:
        """Whether f is unbounded at a simple root of a denominator, rather than 0/0.

        A weak pole, like that of y / (K + y) for small K, is invisible from afar. But the solution
        beyond it is another one. The root is polished by the secant rule, and at a pole the jump
        of f across it grows as the two samples close in.
        """
        cdef double root = s * share, older = root * (1 - 1e-4), value, near
        cdef double older_value = self.operand_at(index, older)
        cdef double offset = 1e-9 * root + self.step.shortest() / fabs(self.step.h)
        cdef int _
        for _ in range(6):
            value = self.operand_at(index, root)
            if not fabs(root - older) > 0.01 * offset or value == older_value:
                break
            older, root = root, root - value * (root - older) / (value - older_value)
            older_value = value
        if not fabs(root - s * share) < 0.1 * s * share:
            return True
        # At a multiple root, rounding would pass for a pole.
        if fabs(self.operand_at(index, root + offset)) < exact() * start:
            return False
        near = self.jump(index, root, offset)
        return not near < CONTINUOUS and not near < 4 * self.jump(index, root, 10 * offset)

    cdef double jump(self, int index, double s, double offset) except? -1 nogil:
        """The largest change of a rate across s, relative to its size at the start of the step."""
        cdef double* after = <double*>self.scratch(self.step.size, sizeof(double))
        cdef Point* before = self.probe()
        cdef double worst = 0, size, length = fabs(s * self.step.h)
        cdef Py_ssize_t i
        self.operand_at(index, s + offset)
        memcpy(after, before.f, self.step.size * sizeof(double))
        self.operand_at(index, s - offset)
        for i in range(self.step.size):
            size = fabs(self.step.start.f[i]) + self.step.tolerance(i, before.y) / length
            worst = max(worst, fabs(before.f[i] - after[i]) / size)
        return worst

    cdef bint vanishes(self, int index, double s, double start) except -1 nogil:
        """Whether an operand is zero at its turning point s, to the rounding of s and of itself."""
        cdef double offset = exact() + self.step.shortest() / fabs(s * self.step.h)
        return not fabs(self.operand_at(index, s)) > offset * offset * start + 1e-14 * magnitude(
            self.step.program, operand(self.step.program, index), 4)


cdef bint regains_value(Step step, Point* probe, double s) except -1 nogil:
    """Whether an operand that is not finite at the start, as 0/0 is, is finite at s.

    The others belong to terms that `fun` discards, which need no bounds.
    """
    cdef int i, slot
    step.place(probe, s, NULL)
    step.program.evaluate(probe.t, probe.y, probe.f, True)
    for i in range(step.program.plan.n_indicators):
        slot = step.program.plan.indicators[i].slot
        if not isfinite(step.program.table.rows[slot]) and isfinite(
                step.program.values[step.program.plan.sources[slot]]):
            return True
    return False


cdef inline int operand(Program program, int index) noexcept nogil:
    return program.plan.sources[program.plan.indicators[index].slot]


cdef inline double exponent(Program program, int index) noexcept nogil:
    return program.values[program.graph.nodes[program.plan.indicators[index].node].c]


cdef inline bint hides_from_samples(const Curve* curve, Step step, int index) noexcept nogil:
    """Whether a term may rise and die away again between the start and the first sample.

    A series has that in its coefficients, unless the term is too flat for them.
    """
    cdef IndicatorKind kind = step.program.plan.indicators[index].kind
    cdef double x = fabs(curve.p[0]), travel = curve.fall + curve.rise
    cdef bint by_series = step.series.u == step.program.table.rows
    if kind == PEAK:
        return travel * fabs(exponent(step.program, index)) > 4 * AWAKENING * x and not (
            by_series and 0 < exponent(step.program, index) < step.series.order // 2)
    if by_series:
        return False
    if kind == SATURATION:
        return x < 4 * AWAKENING < travel
    return kind == POLE and 0 < x < rough() * travel


cdef inline bint is_quiet(const Curve* curve, Step step, int index) noexcept nogil:
    """The quick test that most indicators pass on most steps."""
    cdef IndicatorKind kind = step.program.plan.indicators[index].kind
    cdef double x = curve.p[0], inward = curve.fall if x > 0 else curve.rise
    cdef Bounds bounds
    if kind == SWITCH:
        bounds = switch_bounds(step.program, index)
        return (x - curve.fall >= bounds.low and x + curve.rise <= bounds.high
                or step.location == NO_SWITCH
                or step.location != EVERY_SWITCH and on_state(step.program, index))
    if kind == EVENT:
        return 1.01 * inward < fabs(x) if step.one_root else keeps_clear(curve)
    if kind == SATURATION:
        return fabs(x) <= SATURATED or inward < AWAKENING
    if kind == PEAK:
        return (curve.fall + curve.rise) * fabs(exponent(step.program, index)) <= (
            0.5 * AWAKENING * fabs(x))
    return x == 0 or inward < (1 - DEEP_DIP) * fabs(x)


cdef int event_turns(Step step, int event, double* times) noexcept nogil:
    """The times inside the last step between which an event function is monotonic."""
    cdef Curve curve
    load(&curve, step.program, step.program.plan.n_switches + event, step.end.s)
    if not isfinite(curve.p[0] + curve.tail):
        return -1
    cdef int count = turning_points(curve.p, curve.degree, times), k
    for k in range(count):
        times[k] = step.start.t + times[k] * step.end.s * step.h
    return count
