"""What multistep methods share: when they start afresh, and the choice of order and step."""

from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memcpy

from ..step.step cimport Point
from .method cimport Request

cdef double SAFETY = 0.85
cdef double FIRST_STEP = 2     # times the fastest time constant, as a first step is of order 1
cdef double SLIVER = 1e-4      # of a step: a shorter part would only add rounding to the past
cdef double STRETCH = 1.05     # of a step, to spare a sliver before the end
cdef double NEARLY_ALL = 0.95  # of a step: the error at its end speaks for such a part too
cdef double LEAST_FACTOR = 0.1
cdef double RELUCTANCE = 1.05  # the gain that a change of order must promise
cdef double[4] GROWTH = [10, 4, 2, 1.6]  # by order. Faster growth makes the formulas unstable.


cdef class Multistep(Method):
    """A subclass supplies `restart`, `remember`, `try_step` and `step_cost`."""

    cdef int restart(self, const History* history) except -1 nogil:
        """Make `past` ready for a step of order 1 from step.start."""
        return 0

    cdef void remember(self) noexcept nogil:
        """Add step.start to `past`."""

    cdef double longest(self, const History* history) noexcept nogil:
        return INFINITY

    cdef int try_step(self, const History* history, Errors* errors) except -1 nogil:
        """Try step.h: set step.end with its rates, and the curve if the errors allow."""
        return 0

    cdef double step_cost(self, int order, double length, const History* history) noexcept nogil:
        return 1

    cdef void forget(self) noexcept nogil:
        self.reached = NAN

    cdef int price_rates(self) except -1 nogil:
        """Find what an evaluation costs. The tape stays at the start."""
        cdef Point* probe = self.probe()
        cdef double before = self.step.work
        probe.t = self.step.start.t
        memcpy(probe.y, self.step.start.y, self.step.size * sizeof(double))
        self.step.rates(probe)
        self.call_cost = self.step.work - before
        return 0

    cdef int attempt(self, const Request* request, const History* history,
                     StepResult* result) except -1 nogil:
        cdef Request first = request[0]
        if self.step.start.t == self.reached:
            self.remember()
        else:
            self.order, self.settled, self.ceiling = 1, 0, INFINITY
            self.restart(history)
            first.length = min(first.length, FIRST_STEP / history.radius)
        return self.retry(&first, history, result)

    cdef int retry(self, const Request* request, const History* history,
                   StepResult* result) except -1 nogil:
        cdef Point* end = &self.step.end
        cdef double length = max(min(request.length, self.longest(history)), request.shortest)
        cdef Errors errors
        self.step.set_unit(request.room if STRETCH * length > request.room else length)
        length, self.reached = fabs(self.step.h), NAN
        end.t, end.s, end.switched = self.step.end_of_unit(), 1, False
        self.past.aim(self.step.h)
        self.try_step(history, &errors)
        result.not_finite = errors.by_order[1] == INFINITY
        self.step.left_domain |= result.not_finite
        cdef bint accepted = errors.by_order[1] <= 1 and errors.unresolved <= 1
        cdef double factor = self.plan(&errors, history, accepted)
        if accepted and self.holds_when_cut(result):
            result.accepted, result.interrupted = True, end.s < 1
            factor = min(factor, 1) if result.rejections else factor
            if not end.switched and end.s > SLIVER:
                self.reached = end.t
        elif accepted:
            factor = 0.5 if end.s > NEARLY_ALL else end.s * (1.02 if end.switched else 1)
        if result.accepted or length > 1.2 * request.shortest:
            result.next_length = factor * length
        return 0

    cdef double plan(self, const Errors* errors, const History* history,
                     bint accepted) noexcept nogil:
        """Choose the next order, by its progress for its cost, and give the factor on the step."""
        cdef int order, present = self.order
        cdef double best = 0, factor = LEAST_FACTOR, gain, merit
        if errors.by_order[1] == INFINITY:
            return 0.25
        self.settled = self.settled + 1 if accepted else 0
        # The differences that speak for a higher order are only smooth after some steps at this.
        cdef bint may_rise = self.settled > present // 2 and present < self.highest
        for order in range(max(present - 1, 1), present + 1 + may_rise):
            gain = SAFETY * max(errors.by_order[order - present + 1], 1e-30) ** (-1.0 / (order + 1))
            merit = min(gain, GROWTH[0])
            merit /= self.step_cost(order, merit * fabs(self.step.h), history) * (
                1 if order == present else RELUCTANCE)
            if merit > best:
                best, factor, self.order = merit, min(gain, GROWTH[min(order, 4) - 1]), order
        if self.order != present:
            self.settled = 0
        self.ceiling *= self.recovery
        if errors.unresolved > 0.5:
            self.ceiling = fabs(self.step.h) * (1 if accepted else 0.7)
        factor = min(factor, self.ceiling / fabs(self.step.h))
        if not accepted:
            return max(min(factor, SAFETY), LEAST_FACTOR)
        return 1 if 1 / self.dead_zone ** 0.5 < factor < self.dead_zone else factor

    cdef bint holds_when_cut(self, StepResult* result) except -1 nogil:
        """End the step where the limiters say. False if it must be taken again, to about there.

        The formula has seen f only at the end, which may lie beyond a narrow feature.
        """
        cdef Point* end = &self.step.end
        if not self.step.has_indicators():
            return True
        self.step.return_to_start()
        result.switch = self.limiter.cut()
        if end.s == 1 and not end.switched:
            return True
        if end.switched and self.step.is_too_short(0.5 * end.s):
            return True
        if end.s > NEARLY_ALL:
            return end.switched or self.step.weighted_norm(end.f) >= 0
        cdef double error = self.step.residual(self.probe(), end.s, end)
        return error <= 1 or end.switched and error == INFINITY
