"""Collocation: a local polynomial from values of f, for wherever no series is to be had.

Picard iteration at the Gauss points, which exclude the start: f need not exist there.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, cos, fabs, isfinite, isnan
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..memory cimport zeroed
from ..step.limiter cimport Limiter
from ..step.step cimport Point
from .method cimport Forecast, History, Request, StepResult, adjustment, max_growth

cdef int MAX_SWEEPS = 12
cdef double CONVERGED = 0.1    # of the tolerance: the change that a last sweep may make
cdef double DIVERGING = 0.7    # a sweep that leaves more of the last change is not worth another
cdef double SAFETY = 0.9
cdef double NEAR = 3           # times its own length: how far a polynomial predicts the next
cdef double RECOVERED = 5      # times the steps of a spoilt series: what its terms had suggested
cdef double RELUCTANCE = 30    # a series is often spoilt only for the few steps across a feature


@cython.final
cdef class Collocation(Method):
    def __cinit__(self, Step step not None, Limiter limiter not None, int stages):
        if not 1 <= stages <= MAX_STAGES:
            raise ValueError(f"Cannot collocate at {stages} points.")
        self.step, self.limiter, self.name = step, limiter, "collocation"
        self.stages, self.size, self.reluctance = stages, step.size, RELUCTANCE
        self.stability_limit = self.accuracy_limit = 1  # where Picard's iteration stops contracting

    cdef int prepare(self) except -1:
        cdef int stages = self.stages
        self.slopes = <double*>zeroed((2 * stages + 1) * self.size, sizeof(double))
        self.u = self.slopes + stages * self.size
        cdef double[MAX_STAGES] basis
        cdef int i, j, k
        for i in range(stages):
            self.nodes[i] = gauss_point(stages, i)
        for j in range(stages):
            for i in range(stages):
                basis[i] = i == j
            self.integrate(basis, 1, 1)
            for i in range(stages):
                for k in range(stages - 1, -1, -1):
                    self.integrals[i][j] = (self.integrals[i][j] + basis[k]) * self.nodes[i]
        return 0

    def __dealloc__(self):
        free(self.slopes)

    cdef bint is_default(self) noexcept nogil:
        return True

    cdef bint may_help(self, const History* history) noexcept nogil:
        """A series that underflow or cancellation has spoilt is of low order."""
        return history.fell_short

    cdef int forecast(self, const History* history, Forecast* steps) except -1 nogil:
        steps[0] = Forecast(history.work, RECOVERED * history.length)
        return 0

    cdef void forget(self) noexcept nogil:
        self.unit = 0

    cdef int attempt(self, const Request* request, const History* history,
                     StepResult* result) except -1 nogil:
        """The residual accepts the step, as it does that of a series."""
        cdef Point* end = &self.step.end
        cdef double error, factor = 0.4, limit = 1
        if self.slopes == NULL:
            with gil:
                self.prepare()
        self.step.set_unit(min(max(request.length, self.step.shortest()), request.room))
        if self.build(self.step):
            error = self.step.residual(end, 1, end)
            factor = SAFETY * adjustment(error, self.stages)
            if error <= 1 and self.step.has_indicators():
                limit = self.limiter.follow()
                error = self.step.residual(end, limit, end)
            if error <= 1 and starts_well(self.step) and self.conclude(result):
                result.interrupted = end.switched or limit < 1
                factor = min(factor, 1 if result.rejections else max_growth())
                result.next_length = 0 if result.interrupted else factor * fabs(self.step.h)
                self.unit *= not end.switched
                return 0
            factor = max(min(factor, 0.8 if error > 1 and limit == 1 else 0.5 * limit), 0.1)
            result.not_finite = not isfinite(error)
        else:
            result.not_finite = isnan(self.step.weighted_norm(self.probe().f))
            self.step.left_domain |= result.not_finite
        if request.length <= self.step.shortest():
            factor = forgive_zeros(self.step, self.probe().f)
        result.next_length = factor * request.length
        return 0

    cdef bint build(self, Step step) except -1 nogil:
        """Make the step's sum the polynomial over [0, 1]. False if the iteration diverges."""
        cdef double change, previous = INFINITY
        cdef int sweep
        self.predict(step)
        self.unit = 0
        for sweep in range(MAX_SWEEPS):
            change = self.sweep(step, sweep == 0)
            if change == INFINITY or sweep > 2 and change > DIVERGING * previous and change > 1:
                return False
            # What the next sweep would change is what is left wrong now.
            if change < CONVERGED or sweep and change * change < 0.5 * CONVERGED * previous:
                break
            previous = change
        memcpy(self.u, step.start.y, self.size * sizeof(double))
        memcpy(self.u + self.size, self.slopes, self.stages * self.size * sizeof(double))
        self.integrate(self.u + self.size, self.size, step.h)
        self.origin, self.unit = step.start.t, step.h
        step.use_polynomial(self.u, self.stages)
        return True

    cdef void predict(self, Step step) noexcept nogil:
        """Continue the last polynomial if it is near, and otherwise hold f at its first value."""
        cdef double last = (step.start.t + step.h - self.origin) / self.unit, s, slope
        cdef Py_ssize_t i
        cdef int stage, k
        for stage in range(self.stages):
            s = (step.start.t + self.nodes[stage] * step.h - self.origin) / self.unit
            for i in range(self.size):
                slope = step.start.f[i]
                if 0 < last < NEAR:
                    slope = 0
                    for k in range(self.stages, 0, -1):
                        slope = slope * s + k * self.u[k * self.size + i]
                    slope /= self.unit
                self.slopes[stage * self.size + i] = slope if isfinite(slope) else 0

    cdef double sweep(self, Step step, bint first) except -1 nogil:
        """Renew f node by node. Return the largest change, in units of the tolerance."""
        cdef double worst = 0, total, change, drift
        cdef Py_ssize_t i
        cdef Point* probe = self.probe()
        cdef int stage, other
        step.work += self.stages * (self.stages + 4) * self.size
        for stage in range(self.stages):
            probe.t = step.start.t + self.nodes[stage] * step.h
            for i in range(self.size):
                total = 0
                for other in range(self.stages):
                    total += self.integrals[stage][other] * self.slopes[other * self.size + i]
                probe.y[i] = step.start.y[i] + step.h * total
            step.rates(probe)
            for i in range(self.size):
                change = probe.f[i] - self.slopes[stage * self.size + i]
                if not isfinite(change):
                    return INFINITY
                self.slopes[stage * self.size + i] = probe.f[i]
                # The prediction's error at this node is the best guess of it at the later ones.
                for other in range(stage + 1, self.stages if first else 0):
                    self.slopes[other * self.size + i] += change
                drift = step.tolerances.rtol[i] * fabs(step.h * probe.f[i])
                worst = max(worst,
                            fabs(step.h * change) / (step.tolerance(i, probe.y) + drift))
        return worst

    cdef void integrate(self, double* rows, Py_ssize_t size, double h) noexcept nogil:
        """Turn slopes at the nodes into u_1 .. u_stages, by divided differences."""
        cdef Py_ssize_t i
        cdef int k, j
        for k in range(1, self.stages):
            for j in range(self.stages - 1, k - 1, -1):
                for i in range(size):
                    rows[j * size + i] = ((rows[j * size + i] - rows[(j - 1) * size + i])
                                          / (self.nodes[j] - self.nodes[j - k]))
        for k in range(self.stages - 2, -1, -1):
            for j in range(k, self.stages - 1):
                for i in range(size):
                    rows[j * size + i] -= self.nodes[k] * rows[(j + 1) * size + i]
        for k in range(self.stages):
            for i in range(size):
                rows[k * size + i] *= h / (k + 1)


cdef bint starts_well(Step step) noexcept nogil:
    """Whether a polynomial that was fitted inside the step also has the slope at its start."""
    if isnan(step.weighted_norm(step.start.f)):
        return True
    memcpy(step.slope, step.series.u + step.series.stride, step.size * sizeof(double))
    return step.measure(&step.start, &step.end) <= 2


cdef bint forgive_zeros(Step step, const double* f) noexcept nogil:
    """Give an absolute tolerance to components that have none and start at exactly zero.

    They may leave zero like t^1.5, which no step of any length follows to a relative accuracy.
    """
    cdef bint changed = False
    cdef double floor
    cdef Py_ssize_t i
    for i in range(step.size):
        floor = 100 * fabs(step.h * f[i])
        if step.start.y[i] == 0 and step.tolerances.atol[i] == 0 and 0 < floor < INFINITY:
            step.tolerances.atol[i], changed = floor, True
    return changed


cdef double gauss_point(int count, int index) noexcept:
    """A root of the Legendre polynomial by Newton's method, mapped to [0, 1]."""
    cdef double x = -cos(M_PI * (index + 0.75) / (count + 0.5)), value, before
    cdef int k, _
    for _ in range(6):
        before, value = 1, x
        for k in range(2, count + 1):
            before, value = value, ((2 * k - 1) * x * value - (k - 1) * before) / k
        x -= value * (x * x - 1) / (count * (x * value - before))
    return 0.5 * (1 + x)
