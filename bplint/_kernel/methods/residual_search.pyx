"""How far a sum can be trusted. The coefficients suggest a step; only the residual accepts it."""

from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..step.step cimport Point, euclidean_norm
from ..limiters.indicators cimport end_at_switch

cdef double TARGET = 0.6        # the share of the tolerance that a step aims at
cdef double WORTH_A_TRY = 1.12  # a smaller gain does not pay for another residual
cdef int MAX_REJECTIONS = 40


cdef inline double rough_power(double x, double p) noexcept nogil:
    """x^p for |p| <= 1/2, to a part in a thousand: enough for a step, at half the wait for pow.

    The bits of a number are its base-2 logarithm, but for a bow between two powers of 2.
    """
    cdef int64_t bits, one = <int64_t>1 << 52
    cdef double f
    if not 1e-300 < x < 1e300:
        return x ** p
    memcpy(&bits, &x, sizeof(x))
    f = (bits & one - 1) * (1.0 / one)
    bits = <int64_t>(p * (bits - 1023 * one) + p * one * f * (1 - f) * (0.4229 - 0.1592 * f))
    f = (bits & one - 1) * (1.0 / one)
    bits += 1023 * one - <int64_t>(one * f * (1 - f) * (0.3042 + 0.0781 * f))
    memcpy(&x, &bits, sizeof(x))
    return x


cdef double first_length(Step step) noexcept nogil:
    """The rule of Hairer, Nørsett and Wanner for order 8, without its second derivative."""
    cdef double size = step.weighted_norm(step.start.y)
    cdef double speed = step.weighted_norm(step.start.f), length = 1e-4
    if speed > 1e-15 and isfinite(speed):
        length = min(size / speed if min(size, speed) > 1e-5 else 1e-4, (0.01 / speed) ** 0.125)
    return max(length, 1e3 * step.resolution())


cdef double series_estimate(Step step) noexcept nogil:
    """The scaled time at which the last terms reach the tolerance; NaN if they are not finite."""
    cdef int order = step.series.order
    cdef const double* last = step.series.u + order * step.series.stride
    cdef double size = step.weighted_norm(last)
    # The term before it speaks for a series of even or odd powers.
    cdef double before = step.weighted_norm(last - step.series.stride) if order > 2 else 0
    return estimate_from(size, before, order)


cdef double estimate_from(double size, double before, int order) noexcept nogil:
    """The same from the norms of the last term and the one before."""
    if not isfinite(size + before):
        return NAN
    if size > 1e-3 * before:
        return rough_power(size, -1.0 / order)
    return min(rough_power(size, -1.0 / order), rough_power(before, -1.0 / (order - 1)))


cdef double radius_estimate(Step step) noexcept nogil:
    """The paper's τ = (δ |u_1| / |u_K|)^(1 / (K - 1)), with δ = ε."""
    cdef const double* u = step.series.u
    cdef double first = euclidean_norm(u + step.series.stride, step.size)
    cdef double last = euclidean_norm(u + step.series.order * step.series.stride, step.size)
    if first == 0 or last == 0:
        return 1
    return (step.residual_tol * first / last) ** (1.0 / (step.series.order - 1))


cdef double adjustment(double error, int order) noexcept nogil:
    """The factor on the step that would bring this error to its target."""
    return 0.5 if error == INFINITY else rough_power(error * (1 / TARGET), -1.0 / (order + 1))


cdef bint too_short(Step step, double s) noexcept nogil:
    cdef double length = fabs(s * step.h)
    if length > 1e-14 * fabs(step.start.t) + 1e-300:
        return False
    return length < 10 * step.resolution() and length < 0.9 * fabs(step.t_bound - step.start.t)


cdef inline bint try_end(Step step, double s) except -1 nogil:
    """Make s the end of the step if its residual is within the tolerance."""
    cdef Point spare = step.end
    if step.residual(&step.trial, s, &step.trial) > 1:
        return False
    step.end, step.trial = step.trial, spare
    return True


cdef int find_end(Step step, double s, double limit, Verdict* verdict) except -1 nogil:
    """From the guess s, find an end up to `limit` that the residual accepts."""
    cdef int order = step.series.order, attempt, _
    cdef double factor
    for attempt in range(MAX_REJECTIONS):
        if try_end(step, s):
            for _ in range(3):
                verdict.ideal = s * min(adjustment(step.end.error, order), 4)
                if attempt or s >= limit or verdict.ideal < WORTH_A_TRY * s:
                    break
                if not try_end(step, min(verdict.ideal, limit)):
                    verdict.ideal = s
                    break
                s = min(verdict.ideal, limit)
            if conclude(step, verdict):
                return 0
            s, factor = step.inner.s, 0.8
        else:
            factor = max(adjustment(step.trial.error, order), 0.1)
            # A residual that keeps failing is not of the method's order.
            factor = min(factor, 0.97 if attempt < 2 else 0.5)
        verdict.rejections += 1
        s *= factor
        if too_short(step, s):
            break
    return 0


cdef int double_or_halve(Step step, double s, double limit, Verdict* verdict) except -1 nogil:
    """Step 6 of the paper."""
    cdef int halvings = 0
    while not try_end(step, s):
        s *= 0.5
        halvings += 1
        verdict.rejections += 1
        if halvings == MAX_REJECTIONS or too_short(step, s):
            return 0
    while not halvings and s < limit and try_end(step, min(2 * s, limit)):
        s = min(2 * s, limit)
    verdict.ideal = s
    if step.traced and step.program.plan.n_switches:
        conclude(step, verdict)
    verdict.accepted = True
    return 0


cdef bint conclude(Step step, Verdict* verdict) except -1 nogil:
    """Bring an accepted end back to a switch that it has passed, and test the inside."""
    verdict.switch = end_at_switch(step, step.end.s) if step.end.switched else -1
    while True:
        if step.end.switched and too_short(step, step.end.s):
            step.inner.error = step.inner.s = 0
            break
        step.residual(&step.inner, inner_share() * step.end.s, &step.end)
        if not step.inner.switched or step.inner.s == step.end.s or step.inner.s < 1e-15:
            break
        verdict.switch = end_at_switch(step, step.inner.s)
    verdict.accepted = step.inner.error <= 1
    return verdict.accepted
