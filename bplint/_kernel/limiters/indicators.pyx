"""What a step may not pass, read from the series of the tape's own nodes.

A step ends at the first switch. It also ends where a term that is dormant at its start is most
active: the top of a distant Gaussian, say. The series cannot show that term and the residual is
sampled at two points only, but this way one of them sees it. Where not even the series of the
term's operand shows that, evidence.pyx takes over.
"""

from libc.math cimport INFINITY, copysign, fabs, isfinite, log

from .dormant cimport evident_limit
from ..step.switching cimport (
    Bounds,
    crossed_switch,
    clearance,
    switch_bounds,
    switch_slack,
    magnitude,
    on_state,
)
from ..summation.laplace cimport WIDTH
from .roots cimport polynomial_at, sign_changes, turning_points
from ..series.schedule cimport EVENT, SWITCH, KINK, PEAK, POLE, SATURATION, IndicatorKind
from ..step.step cimport Point

cdef double SATURATED = 6      # an exponential's argument beyond this makes its series flat
cdef double AWAKENING = 4      # the logarithm of the growth by which a dormant term wakes up
cdef double DEEP_DIP = 0.125   # a denominator that falls to this share of itself hides a peak
cdef double ROUGH = 1e-3       # the accuracy needed to see the shape of a watched series
cdef double MUTE = 0.05        # a series that converges on less of the step says nothing of it
cdef int MAX_KINK_STOPS = 100
cdef long long SCRAMBLE = 2654435761  # a prime beyond any count of guards
cdef double LEAST_SHARE = 1e-7  # of the step: progress even at a singularity of that series


cdef struct Curve:
    # A watched series over the step, which is mapped to [0, 1].
    double[WIDTH] p
    int degree
    double tail       # its last two terms, as an estimate of its error
    double fall       # bounds on how far it moves
    double rise


cdef inline void load(Curve* curve, Step step, int index, double s) noexcept nogil:
    cdef const double* column = step.program.table.rows + step.program.plan.indicators[index].slot
    cdef double power = 1, term, total = 0, size = 0
    cdef int k
    curve.degree = step.program.depth - 1
    curve.p[0] = column[0]
    for k in range(1, curve.degree + 1):
        power *= s
        term = curve.p[k] = column[k * step.program.table.stride] * power
        total += term
        size += fabs(term)
    curve.tail = fabs(curve.p[curve.degree]) + fabs(curve.p[curve.degree - 1])
    curve.fall = 0.5 * (size - total) + 4 * curve.tail
    curve.rise = 0.5 * (size + total) + 4 * curve.tail


cdef double indicator_limit(Step step, double s) except -1 nogil:
    """The largest scaled time up to s that passes nothing that is watched."""
    cdef double least = max(LEAST_SHARE * s, 16 * step.resolution() / fabs(step.h)), share
    cdef double reach = s, before
    cdef bint last = step.program.plan.n_switches and s >= 0.99 * (
        step.t_bound - step.start.t) / step.h
    cdef IndicatorKind kind
    cdef Curve curve
    cdef bint exact, at_kink = False, stopped = False, mute = False
    cdef int i, turn
    for turn in range(step.program.plan.n_indicators):
        # Each crossing that is earlier than the last is confirmed on the tape. In a scrambled
        # order, few of them are.
        i = turn if turn >= step.program.plan.n_switches else (
            turn * SCRAMBLE % step.program.plan.n_switches)
        kind = step.program.plan.indicators[i].kind
        load(&curve, step, i, s)
        if not isfinite(curve.p[0] + curve.tail):
            step.event_near |= kind == EVENT
            # A denominator that has overflowed is the exponential's to answer for.
            mute |= not (kind == POLE and fabs(curve.p[0]) == INFINITY)
            continue
        mute |= kind >= SATURATION and hides_from_samples(&curve, step, i)
        if is_quiet(&curve, step, i):
            continue
        before = s
        if kind == KINK and on_state(step.program, i):
            at_kink = True
            # A base that stays at zero, as in an empty tank, would stop every step from then on.
            if step.kink_stops > MAX_KINK_STOPS:
                continue
        exact = kind == EVENT and not step.one_root
        share = converged_share(&curve, max(step.rtol[0], 1e-13) if exact else ROUGH)
        mute |= share < MUTE
        if share < MUTE and kind in (SATURATION, KINK, PEAK):
            continue
        if share < 1 and s > least:
            s = max(s * share, least)
            load(&curve, step, i, s)
        if kind == SWITCH:
            s = switch_limit(&curve, step, i, s, least)
        elif kind == EVENT and step.one_root:
            if grazes(&curve):
                s = min(s, max(s * converged_share(&curve, max(step.rtol[0], 1e-13)), least))
                load(&curve, step, i, s)
            s = min(s, max(s * between_roots(&curve, s < reach or last), least))
        elif kind == EVENT:
            step.event_near |= may_vanish(&curve)
        else:
            s = min(s, max(s * landmark(&curve, step, i, s), least))
        step.kink_stops += kind == KINK and s < 0.5 * before and not stopped
        stopped |= kind == KINK and s < 0.5 * before
    if not at_kink:
        step.kink_stops = 0
    step.evidence_stops *= mute
    return evident_limit(step, s) if mute else s


cdef inline bint hides_from_samples(const Curve* curve, Step step, int index) noexcept nogil:
    """Whether a term may rise and die away again between the start and the first sample.

    A series has that in its coefficients, unless the term is too flat for them.
    """
    cdef IndicatorKind kind = step.program.plan.indicators[index].kind
    cdef double x = fabs(curve.p[0]), travel = curve.fall + curve.rise
    cdef bint by_series = step.series.u == step.program.table.rows
    if kind == PEAK:
        return travel * fabs(exponent(step, index)) > 4 * AWAKENING * x and not (
            by_series and 0 < exponent(step, index) < step.series.order // 2)
    if by_series:
        return False
    if kind == SATURATION:
        return x < 4 * AWAKENING < travel
    return kind == POLE and 0 < x < ROUGH * travel


cdef inline bint is_quiet(const Curve* curve, Step step, int index) noexcept nogil:
    """The quick test that most watches pass on most steps."""
    cdef IndicatorKind kind = step.program.plan.indicators[index].kind
    cdef double x = curve.p[0], inward = curve.fall if x > 0 else curve.rise
    cdef Bounds bounds
    if kind == SWITCH:
        bounds = switch_bounds(step.program, index)
        return (x - curve.fall >= bounds.low and x + curve.rise <= bounds.high
                or step.unwatched or step.blind and on_state(step.program, index))
    if kind == EVENT:
        return 1.01 * inward < fabs(x)
    if kind == SATURATION:
        return fabs(x) <= SATURATED or inward < AWAKENING
    if kind == PEAK:
        return (curve.fall + curve.rise) * fabs(exponent(step, index)) <= 0.5 * AWAKENING * fabs(x)
    return x == 0 or inward < (1 - DEEP_DIP) * fabs(x)


cdef double converged_share(const Curve* curve, double accuracy) noexcept nogil:
    """The share of the step over which the tail is small beside one of the leading terms."""
    cdef double share = 0
    cdef int k
    for k in range(curve.degree // 2 + 1):
        if curve.tail <= accuracy * fabs(curve.p[k]):
            return 1
    for k in range(curve.degree // 2 + 1):
        share = max(share, (accuracy * fabs(curve.p[k]) / curve.tail)
                    ** (1.0 / (curve.degree - 1 - k)))
    return share if share else 1


cdef inline double exponent(Step step, int index) noexcept nogil:
    return step.program.values[step.program.graph.nodes[step.program.plan.indicators[index].node].c]


cdef double landmark(Curve* curve, Step step, int index, double s) except -1 nogil:
    """Where in [0, 1] the function of this operand wakes up; 1 if it does not."""
    cdef IndicatorKind kind = step.program.plan.indicators[index].kind
    cdef double[WIDTH] points
    cdef double sign = copysign(1, curve.p[0]), start = fabs(curve.p[0]), limit = 1, value
    cdef bint wakes
    cdef int k
    for k in range(curve.degree + 1):
        curve.p[k] *= sign
    if kind == SATURATION and sign_changes(curve.p, curve.degree, points, 1):
        limit = points[0]
    if kind == POLE and sign_changes(curve.p, curve.degree, points, 1):
        if is_pole(step, index, s, points[0], start):
            limit = (1 - DEEP_DIP) * points[0]
    for k in range(turning_points(curve.p, curve.degree, points)):
        if points[k] >= limit:
            break
        value = polynomial_at(curve.p, curve.degree, points[k])
        if kind == SATURATION:
            wakes = value < start - AWAKENING
        elif kind == PEAK:
            wakes = exponent(step, index) * log(fabs(value) / start) > 0.5 * AWAKENING
        elif kind == POLE and value < -ROUGH * start:
            break
        elif kind == POLE and fabs(value) < 1e-12 * start:
            # A true zero of a denominator is a pole that the series shows, or a 0/0 to jump over.
            wakes = not vanishes(step, index, s * points[k], start)
        else:
            wakes = value < DEEP_DIP * start
        if wakes:
            return points[k]
    return limit


cdef double operand_at(Step step, int index, double s, Point* point) except? -1 nogil:
    """A watched operand by the tape itself, where its series is too rough."""
    step.place(point, s, NULL)
    step.program.evaluate(point.t, point.y, point.f, True)
    return step.program.values[step.program.plan.sources[step.program.plan.indicators[index].slot]]


cdef bint is_pole(Step step, int index, double s, double share, double start) except -1 nogil:
    """Whether f is unbounded at a simple root of a denominator, rather than 0/0.

    A weak pole, like that of y / (K + y) for small K, is invisible from afar. But the solution
    beyond it is another one.
    """
    cdef double root = s * share, older = root * (1 - 1e-4), value, near
    cdef double older_value = operand_at(step, index, older, &step.trial)
    cdef double offset = 1e-9 * root + 10 * step.resolution() / fabs(step.h)
    cdef int _
    for _ in range(6):
        value = operand_at(step, index, root, &step.trial)
        if not fabs(root - older) > 0.01 * offset or value == older_value:
            break
        older, root = root, root - value * (root - older) / (value - older_value)
        older_value = value
    if not fabs(root - s * share) < 0.1 * s * share:
        return True
    # At a multiple root, rounding would pass for a pole.
    if fabs(operand_at(step, index, root + offset, &step.trial)) < 1e-13 * start:
        return False
    near = jump(step, index, root, offset)
    return not near < 1e-4 and not near < 4 * jump(step, index, root, 10 * offset)


cdef double jump(Step step, int index, double s, double offset) except? -1 nogil:
    """The largest change of a rate across s, relative to its size at the start of the step."""
    cdef double worst = 0, size
    cdef Py_ssize_t i
    operand_at(step, index, s - offset, &step.trial)
    operand_at(step, index, s + offset, &step.inner)
    for i in range(step.size):
        size = fabs(step.start.f[i]) + step.tolerance(i, step.trial.y) / fabs(s * step.h)
        worst = max(worst, fabs(step.trial.f[i] - step.inner.f[i]) / size)
    return worst


cdef bint vanishes(Step step, int index, double s, double start) except -1 nogil:
    """Whether an operand is zero at s, to rounding."""
    cdef int node = step.program.plan.sources[step.program.plan.indicators[index].slot]
    cdef double offset = 1e-13 + 10 * step.resolution() / fabs(s * step.h)
    return not fabs(operand_at(step, index, s, &step.trial)) > (
        offset * offset * start + 1e-14 * magnitude(step.program, node, 4))


cdef bint grazes(const Curve* curve) noexcept nogil:
    """Whether the curve turns so near zero that its error may hide a pair of roots."""
    cdef double[WIDTH] points
    cdef int k
    for k in range(turning_points(curve.p, curve.degree, points)):
        if fabs(polynomial_at(curve.p, curve.degree, points[k])) < 4 * curve.tail:
            return True
    return False


cdef double between_roots(const Curve* curve, bint may_jump) noexcept nogil:
    """The middle of the first two roots in [0, 1], or 1. A jump at the end may be the second."""
    cdef double[2] roots = [1, 1]
    cdef int count = sign_changes(curve.p, curve.degree, roots, 2)
    if count == 2 and roots[1] > 1e-9 or count == 1 and may_jump and roots[0] < 1 - 1e-6:
        return 0.5 * (roots[0] + roots[1])
    return 1


cdef bint may_vanish(Curve* curve) noexcept nogil:
    cdef double margin = ROUGH * (curve.fall + curve.rise), sign = copysign(1, curve.p[0]), root
    cdef int k
    for k in range(curve.degree + 1):
        curve.p[k] *= sign
    curve.p[0] -= margin + 4 * curve.tail
    return curve.p[0] <= 0 or sign_changes(curve.p, curve.degree, &root, 1)


cdef double switch_limit(const Curve* curve, Step step, int switch, double s,
                        double least) except -1 nogil:
    """A scaled time just past the switch's first crossing, or short of a doubtful one, or s."""
    cdef Bounds bounds = switch_bounds(step.program, switch)
    cdef double slack = switch_slack(step.program, switch), limit = s, bound, sign, doubt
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
        # The series' error may bring the crossing forward to `doubt`, or put it off to `certain`.
        inside[curve.degree] -= 2 * curve.tail
        if not sign_changes(inside, curve.degree, &doubt, 1):
            continue
        inside[curve.degree] += 4 * curve.tail
        count = sign_changes(inside, curve.degree, certain, 2)
        if count == 0 or certain[0] > 1.2 * doubt + 1e-15:
            limit = min(limit, max(doubt * s, least))
        elif certain[0] * s < limit:
            bound = max(s * 0.5 * (certain[0] + certain[1]), least) if count == 2 else s
            limit = confirm(step, switch, certain[0] * s, min(bound, limit), s)
    return limit


cdef double switch_crossings(Step step, int switch, double s, double* roots) noexcept nogil:
    """How much of s its series covers. `roots` gets its first two crossings there, or infinity."""
    cdef Bounds bounds = switch_bounds(step.program, switch)
    cdef double[2] found
    cdef double bound, sign
    cdef Curve curve
    cdef int side, k
    roots[0] = roots[1] = INFINITY
    for side in range(2):
        bound, sign = (bounds.high, -1) if side else (bounds.low, 1)
        if fabs(bound) == INFINITY:
            continue
        load(&curve, step, switch, s)
        if not isfinite(curve.p[0] + curve.tail):
            return 0
        if sign * (curve.p[0] - bound) > (curve.rise if side else curve.fall):
            continue
        s *= converged_share(&curve, ROUGH)
        load(&curve, step, switch, s)
        curve.p[0] -= bound
        if grazes(&curve):
            s *= converged_share(&curve, 1e-13)
            load(&curve, step, switch, s)
            curve.p[0] -= bound
        for k in range(curve.degree + 1):
            curve.p[k] *= sign
        curve.p[0] = max(curve.p[0], 0)
        for k in range(sign_changes(curve.p, curve.degree, found, 2)):
            roots[1] = min(roots[1], max(roots[0], s * found[k]))
            roots[0] = min(roots[0], s * found[k])
    return s


cdef double confirm(Step step, int switch, double root, double farthest, double s) except -1 nogil:
    """Go past a root of the series by growing strides until the tape agrees that it is crossed."""
    cdef double stride = max(1e-9 * root, 1e-16 * s, step.resolution() / fabs(step.h))
    while root + stride < farthest:
        if clearance_at(step, switch, root + stride) < 0:
            return step.trial.s
        stride *= 16
    return farthest


cdef double clearance_at(Step step, int switch, double s) except? -1 nogil:
    step.place(&step.trial, s, NULL)
    step.program.evaluate(step.trial.t, step.trial.y, step.trial.f, True)
    return clearance(step.program, switch)


cdef int end_at_switch(Step step, double s) except -1 nogil:
    """Move the end back from s, where a switch is broken, to just past the first crossing.

    Return the switch.
    """
    cdef double before
    cdef int switch, first = 0
    clearance_at(step, 0, s)
    switch = crossed_switch(step.program, step.blind)
    before = s
    while switch >= 0 and before > 0:
        first, s = switch, before
        before = bracket(step, switch, &s)
        switch = -1
        if step.program.plan.n_switches > 1:
            clearance_at(step, 0, before)
            switch = crossed_switch(step.program, step.blind)
    step.place(&step.end, s, NULL)
    step.program.evaluate(step.end.t, step.end.y, step.end.f, True)
    step.end.switched = True
    return first


cdef int end_at_first_watch(Step step) except -2 nogil:
    """Put a finished step on a polynomial under the watches. Return the switch that ends it, or -1.

    Its start must be the origin of the tape's series. After a switch, step.inner is before that.
    """
    cdef int switch = -1
    step.program.follow(step.h, step.series.u, step.series.order)
    step.work += step.program.cost * 0.4
    cdef double limit = indicator_limit(step, 1)
    if limit < 1:
        step.place(&step.end, limit, NULL)
        step.rates(&step.end)
    cdef Point* point = &step.end
    while point.switched and (switch < 0 or point.s > 1e-15):
        switch = end_at_switch(step, point.s)
        point = &step.inner
        step.place(point, 0.618 * step.end.s, NULL)
        step.rates(point)
        if point.s == step.end.s:
            break
    return switch


cdef double bracket(Step step, int switch, double* after) except -1 nogil:
    """Close in on a crossing by the secant rule. Return the last time before it."""
    cdef double gap = max(step.resolution() / fabs(step.h), 2e-16 * after[0], 1e-17)
    cdef double low = 0, high = after[0], s, value
    cdef double older = 0, older_value = clearance_at(step, switch, 0)
    cdef double newer = high, newer_value = clearance_at(step, switch, high)
    cdef int attempt
    for attempt in range(200):
        if high - low < 1.5 * gap:
            break
        s = newer - newer_value * (newer - older) / (newer_value - older_value)
        if not low - gap <= s <= high + gap or attempt > 8 and attempt % 2:
            s = 0.5 * (low + high)
        value = clearance_at(step, switch, min(max(s, low + gap), high - gap))
        s = step.trial.s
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


cdef int event_turns(Step step, int event, double* times) noexcept nogil:
    """The times inside the last step between which an event function is monotonic."""
    cdef Curve curve
    load(&curve, step, step.program.plan.n_switches + event, step.end.s)
    if not isfinite(curve.p[0] + curve.tail):
        return -1
    cdef int count = turning_points(curve.p, curve.degree, times), k
    for k in range(count):
        times[k] = step.start.t + times[k] * step.end.s * step.h
    return count
