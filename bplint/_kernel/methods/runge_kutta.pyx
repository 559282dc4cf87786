"""Steps across a crowd of kinks, spread over many components.

No method has a high order there, and a residual overrates the error of a kink some twenty times.
So these are Dormand and Prince's steps, with the error measure of SciPy's RK45.
"""

cimport cython
from libc.math cimport fabs, isfinite, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..limiters.positivity cimport keeps_signs
from ..memory cimport zeroed

from scipy.integrate import RK45

cdef int MANY = 32        # switches and components; fewer cost little to visit or to collocate
cdef double MARGIN = 3    # on the embedded estimate, which underrates a kink
cdef double GROWTH = 2    # a step that happens to miss the kinks says little of the next


cdef bint may_be_crowded(Step step) noexcept nogil:
    """Events need the tape's series on every step, which is the cost that these steps spare."""
    return step.traced and step.base >= MANY and step.program.plan.n_switches >= MANY and not (
        step.program.graph.n_events or step.residual_tol or step.blended or step.size > step.base)


@cython.final
cdef class Crowd:
    def __cinit__(self, Step step not None):
        cdef int i, j
        self.step, self.horizon = step, Horizon(step)
        self.slopes = <double*>zeroed((STAGES + DEGREE + 1) * <Py_ssize_t>step.size, sizeof(double))
        self.u = self.slopes + STAGES * <Py_ssize_t>step.size
        for i, (node, row) in enumerate(zip([*RK45.C, 1], [*RK45.A, RK45.B])):
            self.nodes[i], self.errors[i] = node, RK45.E[i]
            for j in range(i):
                self.weights[i][j] = row[j]
            for j in range(DEGREE):
                self.powers[i][j] = RK45.P[i, j]

    def __dealloc__(self):
        free(self.slopes)

    cdef int take(self, double length, double room, Verdict* verdict) except -1 nogil:
        """Find the end of a step, if one fits before the horizon. `ideal` is the next length."""
        cdef double error, factor, clear = self.horizon.distance(min(length, room))
        self.step.unwatched = True
        while min(length, room, clear) > 100 * self.step.resolution():
            self.step.set_unit(min(length, room, clear))
            error = self.attempt()
            factor = min(max(0.9 * error ** -0.3, 0.2), GROWTH) if isfinite(error) else 0.2
            if error <= 1 and keeps_signs(self.step):
                verdict.accepted, verdict.switch = True, -1
                factor = min(factor, 1) if verdict.rejections else factor
                verdict.ideal = max(factor * fabs(self.step.h), length * (length > clear))
                break
            verdict.rejections += 1
            length = min(factor, 0.7) * fabs(self.step.h)
        self.step.unwatched = False
        if verdict.rejections and not verdict.accepted:
            self.step.program.evaluate(self.step.start.t, self.step.start.y, self.step.end.f, False)
        return 0

    cdef double attempt(self) except -1 nogil:
        """Try step.h, and return the root mean square of its error in tolerances."""
        cdef Py_ssize_t i, size = self.step.size
        cdef double[STAGES] column
        cdef double* y = self.step.end.y
        cdef double total = 0
        cdef int stage, k
        memcpy(self.slopes, self.step.start.f, size * sizeof(double))
        for stage in range(1, STAGES):
            self.combine(y, self.weights[stage], stage)
            for i in range(size):
                y[i] += self.step.start.y[i]
            self.step.end.t = (self.step.start.t + self.nodes[stage] * self.step.h
                               if self.nodes[stage] < 1 else self.step.end_of_unit())
            self.step.rates(&self.step.end)
            memcpy(self.slopes + stage * size, self.step.end.f, size * sizeof(double))
        self.step.end.s = 1
        memcpy(self.u, self.step.start.y, size * sizeof(double))
        for k in range(DEGREE):
            for stage in range(STAGES):
                column[stage] = self.powers[stage][k]
            self.combine(self.u + (k + 1) * size, column, STAGES)
        self.step.use_polynomial(self.u, DEGREE)
        self.combine(self.step.slope, self.errors, STAGES)
        for i in range(size):
            total += (self.step.slope[i] / self.step.tolerance(i, self.step.end.y)) ** 2
        return MARGIN * sqrt(total / size)

    cdef void combine(self, double* target, const double* weights, int count) noexcept nogil:
        cdef Py_ssize_t i, size = self.step.size
        cdef double weight
        cdef int stage
        memset(target, 0, size * sizeof(double))
        for stage in range(count):
            weight = self.step.h * weights[stage]
            for i in range(size):
                target[i] += weight * self.slopes[stage * size + i]
