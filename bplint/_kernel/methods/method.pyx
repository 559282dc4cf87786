"""What every method offers to the controller, and the formulas that they share."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..step.step cimport Point, inner_share

cdef double TARGET = 0.6      # the share of the tolerance that a step aims at
cdef double AT_START = 1e-15  # of the step: no switch can be told from the start any nearer
cdef double AT_REST = 1e5     # explicit steps, which cost less than an implicit landing on 0/0


cdef class Method(Part):
    """A subclass supplies `attempt`, and either `is_default` or `may_help` and `forecast`."""

    cdef bint is_default(self) noexcept nogil:
        """Whether it takes the next step if no method is on trial, and none before it does."""
        return False

    cdef bint may_help(self, const History* history) noexcept nogil:
        """Whether it is free of what has kept the last steps short. This must be quick."""
        return False

    cdef int forecast(self, const History* history, Forecast* steps) except -1 nogil:
        """Foretell its steps, if it can take any. This is asked rarely, so it may set up."""
        return 0

    cdef void begin(self, const History* history) noexcept nogil:
        """A trial begins."""
        self.forget()

    cdef void forget(self) noexcept nogil:
        """The next step does not continue the last."""

    cdef int attempt(self, const Request* request, const History* history,
                     StepResult* result) except -1 nogil:
        """Build a curve from step.start, and put step.end on it if its error is accepted."""
        return 0

    cdef int retry(self, const Request* request, const History* history,
                   StepResult* result) except -1 nogil:
        """The same from the same start, after a rejection by the method or by a limiter."""
        return self.attempt(request, history, result)

    cdef bint conclude(self, StepResult* result) except -1 nogil:
        """Bring an end back to a switch that it has passed, and test the residual inside."""
        cdef Point* inner = &self.step.inner
        result.switch = self.limiter.locate(self.step.end.s) if self.step.end.switched else -1
        while True:
            if self.step.end.switched and self.step.is_too_short(self.step.end.s):
                inner.error = inner.s = 0
                break
            self.step.residual(inner, inner_share() * self.step.end.s, &self.step.end)
            if not inner.switched or inner.s == self.step.end.s or inner.s < AT_START:
                break
            result.switch = self.limiter.locate(inner.s)
        result.accepted = inner.error <= 1
        return result.accepted


cdef double rough_power(double x, double p) noexcept nogil:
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


cdef double adjustment(double error, int order) noexcept nogil:
    """The factor on the step that would bring this error to its target."""
    return 0.5 if error == INFINITY else rough_power(error * (1 / TARGET), -1.0 / (order + 1))


cdef bint is_stiff(const History* history) noexcept nogil:
    """A mode that grows is a singularity ahead, where no implicit method helps."""
    return history.stability_limited and history.decays and not (
        history.settling and history.steps_left < AT_REST)


cdef double implicit_length(Step step, const History* history, int order) noexcept nogil:
    """Free of stability, a step changes the state by about 2 rtol^(1 / order) of its size."""
    return history.length * 2 * step.tolerances.tightest ** (1.0 / order) / history.motion
