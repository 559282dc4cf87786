"""The Borel-Padé-Laplace step. `attempt` is the algorithm of section 2.2 of the paper.

The coefficients only suggest a step. The residual of the Laplace sum accepts it.
"""

cimport cython
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite
from libc.string cimport memcpy

from ..step.limiter cimport Limiter
from ..step.step cimport Point, Step, euclidean_norm
from ..summation.degrees cimport advantage, next_degree, note_gain
from ..summation.denominator cimport fit_denominator, fitting_space
from ..summation.laplace cimport MAX_ORDER, Sum
from ..summation.pade cimport approximate_each
from .method cimport adjustment, rough_power

cdef double WORTH_A_TRY = 1.12  # a smaller gain does not pay for another residual
cdef double MOST_TRUSTED = 4    # times the step: how far a small residual is extrapolated
cdef double TELLING = 1e-2      # of the tolerance: a smaller residual may be rounding alone
cdef double LEAST_GAIN = 0.4, MOST_GAIN = 6  # beyond these a step is an outlier, and no trend
cdef double FAR_SHORT = 0.2     # of the estimate: the series is spoilt by underflow or cancellation
cdef double OVERFLOWING = 1e-4  # an estimate below this comes from terms near overflow
cdef double RESCALING = 1e-8    # of the unit of time, after the terms have overflowed
cdef double DOUBLINGS = 1024    # times the paper's first guess: ten of them are plenty
cdef int MAX_REJECTIONS = 40    # by then the step has shrunk by twelve digits


@cython.final
cdef class BorelPadeLaplace(Method):
    """With a `degree` of 0, this is the Taylor method."""

    def __cinit__(self, Step step not None, Limiter limiter not None, str name,
                  Expansion expansion not None, GaussLaguerre quadrature not None, int order,
                  int degree, bint separate, bint chooses_degree):
        if not (0 <= degree < order and 2 <= order <= MAX_ORDER):
            raise ValueError(f"Order {order} with degree {degree} is outside the limits.")
        self.step, self.limiter, self.name, self.gain = step, limiter, name, 1
        self.expansion, self.quadrature = expansion, quadrature
        self.separate, self.chooses_degree = separate, chooses_degree and not separate
        self.set_order(order, degree)

    cdef int attempt(self, const Request* request, const History* history,
                     StepResult* result) except -1 nogil:
        # 1. Start from (t_0, u_0), which is step.start.
        # 2. The coefficients u_(k+1) = F_k(u_0, ..., u_k) / (k + 1).
        if self.taylor_series(request, history):
            # 3. Their Borel transform B_k = u_(k+1) / k!, and
            # 4. its Padé approximant P = B + O(ξ^K).
            self.pade_approximant()
            # 5. The Laplace sum S(t) = u_0 + t Σ w_i P(t ξ_i), and
            # 6. the time t_f up to which its residual S' - F(t, S) is within the tolerance.
            self.find_end(self.guess, self.limiter.limit(self.reach), result)
        # 7. The next step starts from (t_f, S(t_f)), which is step.end.
        return 0

    cdef int retry(self, const Request* request, const History* history,
                   StepResult* result) except -1 nogil:
        """The sum stands, so only step 6 is repeated."""
        cdef double s = request.length / fabs(self.step.h)
        return self.find_end(s, s, result)

    cdef bint is_default(self) noexcept nogil:
        return self.expansion.is_available()

    cdef void set_order(self, int order, int degree) noexcept nogil:
        self.order, self.degree = order, degree
        self.accuracy_limit, self.stability_limit = series_accuracy_limit(order), 0.4 * order

    cdef bint taylor_series(self, const Request* request, const History* history) except -1 nogil:
        """Expand in time scaled by the step. Return whether the coefficients suggest one."""
        cdef double length = request.length, longest
        cdef int _
        self.chosen_degree, self.degrees.chosen = self.degree, 0
        # Where stability limits the step, the highest degree is worth its cost.
        if self.chooses_degree and self.degree >= 2 and not history.stability_limited:
            self.chosen_degree = next_degree(&self.degrees, self.degree, self.step.size,
                                             self.expansion.cost(self.order))
        for _ in range(4):
            self.step.h = copysign(length, self.step.t_bound - self.step.start.t)
            self.step.work += 400 + 30 * self.step.size
            self.expansion.expand(self.order)
            self.estimate = series_estimate(self.step) * advantage(&self.degrees)
            if not is_overflowing(self.estimate) or self.step.is_too_short(RESCALING):
                break
            length *= self.estimate if self.estimate > 0 else RESCALING

        longest = min(request.room, request.longest, self.expansion.longest) / length
        if request.fixed:
            self.guess = self.reach = longest
        elif self.step.tolerances.residual_tol:
            self.guess = radius_estimate(self.step)
            self.reach = min(request.room / length, DOUBLINGS * self.guess)
        else:
            self.guess = self.gain * self.estimate
            self.reach = min(longest, 2 * self.guess)
        return self.estimate > 0 and not self.step.is_too_short(self.reach)

    cdef int pade_approximant(self) except -1 nogil:
        """Of the Borel transform, with no pole on the path of the integral up to `reach`."""
        cdef Sum* series = &self.step.series
        cdef Py_ssize_t size = series.size, degree = self.chosen_degree
        series.rule, series.q = &self.quadrature.rule, self.q
        series.degree, series.numerators = 0, NULL
        if degree and self.separate:
            series.numerators = <double complex*>self.scratch(
                size * (self.order + degree + 1), sizeof(double complex))
            series.denominators = series.numerators + size * self.order
            # The published configuration has no check for poles, and needs its approximants as they
            # are: lowering half of them makes its errors add up instead of cancel.
            approximate_each(series, degree, 0 if self.step.tolerances.residual_tol else self.reach)
        elif degree:
            fit_denominator(
                series, degree, self.step.weights, self.reach,
                <double*>self.scratch(fitting_space(size, self.order, self.degree), sizeof(double)),
                self.degrees.chosen != 0)
        return 0

    cdef int find_end(self, double s, double limit, StepResult* result) except -1 nogil:
        """From the guess s, find an end up to `limit` that the residual accepts."""
        cdef Point* end = &self.step.end
        if self.step.tolerances.residual_tol:
            self.double_or_halve(min(s, limit), limit, result)
        else:
            self.scale_by_residual(min(s, limit), limit, result)
        result.not_finite, result.settling = end.error == INFINITY, self.expansion.settling
        result.interrupted = end.switched or limit < self.reach and end.s > 0.9 * limit
        result.fell_short = end.s <= FAR_SHORT * min(self.estimate, limit) and not (
            end.switched or result.settling or self.step.tolerances.residual_tol)
        return 0

    cdef int scale_by_residual(self, double s, double limit, StepResult* result) except -1 nogil:
        """The default search, which takes the residual to grow like s^(K + 1)."""
        cdef Point* end = &self.step.end
        cdef double factor, ideal = 0
        cdef int attempt, _
        for attempt in range(MAX_REJECTIONS):
            if self.step.residual(end, s, end) <= 1:
                for _ in range(3):
                    ideal = ideal_step(s, end.error, self.order)
                    if attempt or s >= limit or ideal < WORTH_A_TRY * s:
                        break
                    if not self.try_longer(min(ideal, limit)):
                        ideal = s
                        break
                    s = min(ideal, limit)
                if self.conclude(result):
                    if end.error > TELLING or end.s > self.guess:
                        note_gain(&self.degrees, ideal / (self.gain * self.estimate))
                    self.gain = learnt_gain(self.gain, ideal, self.estimate, end.error,
                                            end.s > self.guess)
                    break
                s, factor = self.step.inner.s, 0.8
            else:
                # A residual that keeps failing is not of the method's order.
                factor = min(max(adjustment(end.error, self.order), 0.1),
                             0.97 if attempt < 2 else 0.5)
            result.rejections += 1
            s *= factor
            if self.step.is_too_short(s):
                break
        return 0

    cdef int double_or_halve(self, double s, double limit, StepResult* result) except -1 nogil:
        """The search as published."""
        cdef int halvings = 0
        while self.step.residual(&self.step.end, s, &self.step.end) > 1:
            s *= 0.5
            halvings += 1
            result.rejections += 1
            if halvings == MAX_REJECTIONS or self.step.is_too_short(s):
                return 0
        while not halvings and s < limit and self.try_longer(min(2 * s, limit)):
            s = min(2 * s, limit)
        if self.step.traced and self.step.program.plan.n_switches:
            self.conclude(result)
        result.accepted = True
        return 0

    cdef bint try_longer(self, double s) except -1 nogil:
        """Move the end on to s, if the residual there is within the tolerance."""
        cdef Point* probe = self.probe()
        cdef Point* end = &self.step.end
        if self.step.residual(probe, s, probe) > 1:
            return False
        end.t, end.s, end.error, end.switched = probe.t, probe.s, probe.error, probe.switched
        memcpy(end.y, probe.y, self.step.size * sizeof(double))
        memcpy(end.f, probe.f, self.step.size * sizeof(double))
        return True


cdef double series_estimate(Step step) noexcept nogil:
    """The scaled time at which the last terms reach the tolerance; NaN if they are not finite."""
    cdef int order = step.series.order
    cdef const double* last = step.series.u + order * step.series.stride
    # The term before it speaks for a series of even or odd powers.
    cdef double before = step.weighted_norm(last - step.series.stride) if order > 2 else 0
    return estimate_from(step.weighted_norm(last), before, order)


cdef double estimate_from(double size, double before, int order) noexcept nogil:
    """The same from the norms of the last term and the one before."""
    if not isfinite(size + before):
        return NAN
    if size > 1e-3 * before:
        return rough_power(size, -1.0 / order)
    return min(rough_power(size, -1.0 / order), rough_power(before, -1.0 / (order - 1)))


cdef bint is_overflowing(double estimate) noexcept nogil:
    """Whether the coefficients were scaled by far too long a step."""
    return not estimate > OVERFLOWING


cdef double radius_estimate(Step step) noexcept nogil:
    """The paper's τ = (δ |u_1| / |u_K|)^(1 / (K - 1)), with δ = ε."""
    cdef const double* u = step.series.u
    cdef double first = euclidean_norm(u + step.series.stride, step.size)
    cdef double last = euclidean_norm(u + step.series.order * step.series.stride, step.size)
    if first == 0 or last == 0:
        return 1
    return (step.tolerances.residual_tol * first / last) ** (1.0 / (step.series.order - 1))


cdef double ideal_step(double s, double error, int order) noexcept nogil:
    """The scaled time at which the residual would just do, from its error at s."""
    return s * min(adjustment(error, order), MOST_TRUSTED)


cdef double learnt_gain(double gain, double ideal, double estimate, double error,
                        bint at_guess) noexcept nogil:
    """A running mean of ideal / estimate, over the steps whose residual tells of it."""
    if error > TELLING or at_guess:
        gain += 0.5 * (min(max(ideal / estimate, LEAST_GAIN), MOST_GAIN) - gain)
    return gain
