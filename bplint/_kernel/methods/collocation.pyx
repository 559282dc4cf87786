"""Plain steps: a local polynomial from values of f, for wherever no series is to be had.

Picard iteration at the Gauss points, which exclude the start: f need not exist there.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, cos, fabs, isfinite, isnan
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..memory cimport zeroed
from .residual_search cimport adjustment, conclude
from ..limiters.positivity cimport keeps_signs
from ..limiters.indicators cimport indicator_limit

cdef enum:
    MAX_SWEEPS = 12


@cython.final
cdef class Collocation:
    def __cinit__(self, int stages, Py_ssize_t size):
        if not 1 <= stages <= MAX_STAGES or size < 1:
            raise ValueError(f"Cannot collocate {size} numbers at {stages} points.")
        self.stages, self.size = stages, size
        self.slopes = <double*>zeroed((2 * stages + 1) * size, sizeof(double))
        self.u = self.slopes + stages * size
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

    def __dealloc__(self):
        free(self.slopes)

    cdef int take(self, Step step, double length, double room, Verdict* verdict) except -1 nogil:
        """Find the end of a step, under the same residual control as a series.

        The verdict's `ideal` is the factor for the next step, or 0 if a watch cut this one short.
        """
        cdef double error, factor, limit
        while True:
            length = min(max(length, 10 * step.resolution()), room)
            step.set_unit(length)
            factor, limit, step.trial.error = 0.4, 1, 2
            if self.build(step):
                error = step.residual(&step.end, 1, &step.end)
                factor = 0.9 * adjustment(error, self.stages)
                if error <= 1 and step.watches() and step.program.plan.n_indicators:
                    step.program.follow(step.h, self.u, self.stages)
                    limit = indicator_limit(step, 1)
                    error = step.residual(&step.end, limit, &step.end)
                if error <= 1 and starts_well(step) and conclude(step, verdict) and (
                        keeps_signs(step)):
                    verdict.ideal = 0 if step.end.switched or limit < 1 else factor
                    return 0
                verdict.accepted = False
                factor = max(min(factor, 0.8 if error > 1 and limit == 1 else 0.5 * limit), 0.1)
                step.trial.error = error
            elif isnan(step.weighted_norm(step.trial.f)):
                step.trial.error, step.left_domain = INFINITY, True
            verdict.rejections += 1
            if length <= 10 * step.resolution() and not forgive_zeros(step):
                return 0
            length *= factor if verdict.rejections < 3 else min(factor, 0.3)

    cdef bint build(self, Step step) except -1 nogil:
        """Make the step's sum the polynomial over [0, 1]. False if the iteration diverges."""
        cdef double change, previous = INFINITY
        cdef int sweep
        self.predict(step)
        self.unit = 0
        for sweep in range(MAX_SWEEPS):
            change = self.sweep(step, sweep == 0)
            if change == INFINITY or sweep > 2 and change > 0.7 * previous and change > 1:
                return False
            # What the next sweep would change is what is left wrong now.
            if change < 0.1 or sweep and change * change < 0.05 * previous:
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
                if 0 < last < 3:
                    slope = 0
                    for k in range(self.stages, 0, -1):
                        slope = slope * s + k * self.u[k * self.size + i]
                    slope /= self.unit
                self.slopes[stage * self.size + i] = slope if isfinite(slope) else 0

    cdef double sweep(self, Step step, bint first) except -1 nogil:
        """Renew f node by node. Return the largest change, in units of the tolerance."""
        cdef double worst = 0, total, change, drift
        cdef Py_ssize_t i
        cdef int stage, other
        for stage in range(self.stages):
            step.trial.t = step.start.t + self.nodes[stage] * step.h
            for i in range(self.size):
                total = 0
                for other in range(self.stages):
                    total += self.integrals[stage][other] * self.slopes[other * self.size + i]
                step.trial.y[i] = step.start.y[i] + step.h * total
            step.rates(&step.trial)
            for i in range(self.size):
                change = step.trial.f[i] - self.slopes[stage * self.size + i]
                if not isfinite(change):
                    return INFINITY
                self.slopes[stage * self.size + i] = step.trial.f[i]
                # The prediction's error at this node is the best guess of it at the later ones.
                for other in range(stage + 1, self.stages if first else 0):
                    self.slopes[other * self.size + i] += change
                drift = step.rtol[i] * fabs(step.h * step.trial.f[i])
                worst = max(worst,
                            fabs(step.h * change) / (step.tolerance(i, step.trial.y) + drift))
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


cdef bint forgive_zeros(Step step) noexcept nogil:
    """Give an absolute tolerance to components that have none and start at exactly zero.

    They may leave zero like t^1.5, which no step of any length follows to a relative accuracy.
    """
    cdef bint changed = False
    cdef double floor
    cdef Py_ssize_t i
    for i in range(step.size):
        floor = 100 * fabs(step.h * step.trial.f[i])
        if step.start.y[i] == 0 and step.atol[i] == 0 and 0 < floor < INFINITY:
            step.atol[i], changed = floor, True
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
