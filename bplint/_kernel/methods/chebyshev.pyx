"""Backward differentiation of order 1 to 5 without a matrix, for diffusion on large grids.

The formula y = ψ + g f(y) is solved by Chebyshev's iteration, which needs only f and a bound ρ of
a spectrum near the negative axis. Some √(gρ) evaluations damp the error of the prediction enough
to keep the formula stable. So this is a stabilised explicit method like RKC, but of higher order.
The idea is that of van der Houwen and Sommeijer's generalised predictor-corrector methods.

The residual of the formula shows whether the iteration has done what the bound promised.
"""

cimport cython
from libc.math cimport INFINITY, acosh, ceil, fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..memory cimport zeroed
from ..step.differences cimport MAX_POINTS, Differences, largest_of
from ..step.limiter cimport Limiter
from ..step.step cimport Point, Step, euclidean_norm
from ..wide cimport wide
from .method cimport Forecast, implicit_length, is_stiff
from .multistep cimport Errors

cdef int HIGHEST = 5
cdef double STRICTNESS = 4      # on the local error, as those of many steps add up
cdef double RESERVE = 0.7       # of the damping at which the formula would be only just stable
cdef double MARGIN = 1.1        # on the spectral radius, which a power iteration underrates,
cdef double FIRST_MARGIN = 1.5  # above all in its first rounds
cdef double FADING = 0.99       # of a larger radius that has been found, with each step
cdef double RECOVERY = 1.2      # of a length at which the iteration has failed, with each step
cdef double MOST_STIFFNESS = 1e5  # h ρ: some 600 evaluations, so that an interrupt is soon seen
cdef double ON_THE_AXIS = 0.5   # the least damping of the fastest mode, as the cosine of its angle
cdef double NEGLIGIBLE = 0.01   # of the tolerance: such a residual may be rounding
cdef double STEP_COST = 25, SWEEP_COST = 0.7  # nanoseconds for each component, besides f


cdef double damping_for(int order) noexcept nogil:
    """The share of the prediction's error that the iteration may leave.

    Extrapolation from k + 1 points magnifies an alternating error 2^(k+1) - 1 times.
    """
    return RESERVE / ((2 << order) - 1)


cdef int sweeps_for(int order, double stiffness) noexcept nogil:
    """The least m with T_m(1 + 2 / (g ρ)) >= 1 / damping."""
    return <int>max(ceil(acosh(1 / damping_for(order)) / acosh(1 + 2 / stiffness)), 1)


@cython.final
cdef class Chebyshev(Multistep):
    def __cinit__(self, Step step not None, Limiter limiter not None):
        self.step, self.limiter, self.name = step, limiter, "Chebyshev"
        self.implicit, self.starts_slowly, self.reluctance = True, True, 0.5
        self.highest, self.dead_zone, self.recovery = HIGHEST, 1, RECOVERY

    def __dealloc__(self):
        free(self.u)

    cdef bint may_help(self, const History* history) noexcept nogil:
        return history.fills_in and is_stiff(history) and history.damping > ON_THE_AXIS and (
            not self.step.tolerances.residual_tol)

    cdef int forecast(self, const History* history, Forecast* steps) except -1 nogil:
        if self.call_cost == 0:
            self.price_rates()
        steps.length = min(0.3 * implicit_length(self.step, history, HIGHEST + 1),
                           self.longest(history))
        steps.work = self.step_cost(HIGHEST, steps.length, history)
        return 0

    cdef double longest(self, const History* history) noexcept nogil:
        return MOST_STIFFNESS / self.bound(history)

    cdef double bound(self, const History* history) noexcept nogil:
        return max(MARGIN * history.radius, self.found)

    cdef void begin(self, const History* history) noexcept nogil:
        self.forget()
        self.found = FIRST_MARGIN * history.radius

    cdef double step_cost(self, int order, double length, const History* history) noexcept nogil:
        """By a smooth form of `sweeps_for`, with g = h / (1 + 1/2 + ... + 1/order)."""
        cdef double stiffness = self.bound(history) * length / sqrt(order)
        cdef double sweeps = 0.5 * acosh(1 / damping_for(order)) * sqrt(stiffness) + 2.5
        return history.overhead + STEP_COST * self.step.size + sweeps * (
            self.call_cost + SWEEP_COST * self.step.size)

    cdef int restart(self, const History* history) except -1 nogil:
        """The tangent stands in for a past."""
        cdef Py_ssize_t i, size = self.step.size
        if self.u == NULL:
            with gil:
                self.past = Differences(size, HIGHEST + 1)
                self.u = <double*>zeroed((HIGHEST + 1) * size, sizeof(double))
            self.known = self.u + size  # free until the polynomial is made
        self.past.count, self.past.unit = 2, 1 / history.radius
        self.past.times[0] = self.past.times[1] = self.step.start.t
        for i in range(size):
            self.past.rows[i] = self.step.start.y[i]
            self.past.rows[size + i] = self.past.unit * self.step.start.f[i]
        return 0

    cdef void remember(self) noexcept nogil:
        self.past.add(self.step.start.t, self.step.start.y, self.order + 2)
        self.found *= FADING

    cdef int try_step(self, const History* history, Errors* errors) except -1 nogil:
        """The polynomial through the new point and the last k has the slope f at the new one."""
        cdef Point* end = &self.step.end
        cdef double[MAX_POINTS] weights, slopes
        cdef double radius = self.bound(history), before, after, left
        cdef Py_ssize_t size = self.step.size
        cdef int j, p, order = self.order
        for j in range(HIGHEST + 1):
            slopes[j] = 0
            for p in range(1, j + 1):
                slopes[j] += p * self.past.basis[j][p]
        cdef double share = self.past.at_end[order] / slopes[order], gain = share * self.step.h
        for j in range(order):
            weights[j] = self.past.at_end[j] - share * slopes[j]
        self.past.combine(self.known, weights, order)
        self.past.combine(self.past.defect, self.past.at_end, order + 1)
        memcpy(end.y, self.past.defect, size * sizeof(double))
        self.step.work += STEP_COST * size

        self.step.rates(end)
        before = after = self.residual(gain)
        if before < INFINITY:
            self.iterate(gain, radius)
            after = self.residual(gain)
        self.past.compare(end.y, order + 1, self.step.weights, errors.by_order)
        # An iteration that leaves the share q of a residual is q / (1 - q) of its way short.
        left = after / before if after > NEGLIGIBLE else 0
        errors.unresolved = min(after, errors.by_order[1] * left / (1 - left)) if (
            left < 0.5) else after
        for j in range(3):
            errors.by_order[j] *= STRICTNESS / (order + j)
        if after == INFINITY:
            errors.by_order[1] = INFINITY
            self.found = radius * (FIRST_MARGIN if before < INFINITY else 1)
        elif left > 4 * damping_for(order):
            self.check_radius(radius)
        self.step.use_polynomial(self.u, order)
        if self.step.arrays is not None:
            self.step.unfinished = <void*>self
        elif errors.by_order[1] <= 1:
            self.finish_curve()
        return 0

    cdef int finish_curve(self) except -1 nogil:
        self.past.expand(self.u, self.step.series.order + 1, self.step.series.order, True)
        return 0

    cdef int iterate(self, double gain, double radius) except -1 nogil:
        """From step.end, for a Jacobian 1 - g J with its spectrum in [1, 1 + g ρ]."""
        cdef Point* end = &self.step.end
        cdef Point point = end[0]
        cdef double half_width = max(0.5 * fabs(gain) * radius, 1e-9), centre = 1 + half_width
        cdef double ratio = half_width / centre, last  # T_j / T_(j+1) at centre / half_width
        cdef double* older = self.probe().y
        cdef Py_ssize_t size = self.step.size
        cdef int j, sweeps = sweeps_for(self.order, 2 * half_width)
        sweep(older, end.y, end.f, self.known, gain, 0, 1 / centre, size)
        for j in range(1, sweeps + 1):
            point.y, older = older, point.y
            if j == sweeps:
                break
            self.step.rates(&point)
            last, ratio = ratio, 1 / (2 * centre / half_width - ratio)
            sweep(older, point.y, point.f, self.known, gain, ratio * last,
                  2 * ratio / half_width, size)
        if point.y != end.y:
            memcpy(end.y, point.y, size * sizeof(double))
        self.step.work += SWEEP_COST * sweeps * size
        return self.step.rates(end)

    cdef double residual(self, double gain) noexcept nogil:
        """Of the formula at step.end, into step.slope. Return its size in tolerances."""
        cdef const Point* end = &self.step.end
        cdef double* residual = self.step.slope
        cdef const double* known = self.known
        cdef Py_ssize_t i
        for i in range(self.step.size):
            residual[i] = end.y[i] - known[i] - gain * end.f[i]
        return largest_of(residual, self.step.weights, self.step.size)

    cdef int check_radius(self, double radius) except -1 nogil:
        """A mode beyond the bound dominates the residual, so one product measures it."""
        cdef Point* probe = self.probe()
        cdef Py_ssize_t i, size = self.step.size
        cdef double length = euclidean_norm(self.step.slope, size)
        cdef double scale = 1e-3 / largest_of(self.step.slope, self.step.weights, size)
        for i in range(size):
            probe.y[i] = self.step.end.y[i] + scale * self.step.slope[i]
        probe.t = self.step.end.t
        self.step.rates(probe)
        for i in range(size):
            probe.f[i] -= self.step.end.f[i]
        cdef double found = MARGIN * euclidean_norm(probe.f, size) / (scale * length)
        if found > radius:
            self.found = min(found, 4 * radius)
        return self.step.rates(&self.step.end)


cdef wide sweep(double* new, const double* y, const double* f, const double* known, double gain,
                double momentum, double relaxation, Py_ssize_t size) noexcept nogil:
    """The next iterate, in place of the one before y."""
    cdef Py_ssize_t i
    if momentum == 0:
        for i in range(size):
            new[i] = y[i] - relaxation * (y[i] - known[i] - gain * f[i])
        return 0
    for i in range(size):
        new[i] = y[i] + (momentum * (y[i] - new[i]) - relaxation * (y[i] - known[i] - gain * f[i]))
    return 0
