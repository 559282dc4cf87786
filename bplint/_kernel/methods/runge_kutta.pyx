"""The explicit Runge-Kutta pair 5(4) of Dormand and Prince, on the tape or on `fun`.

It serves where no method has a high order, as across dense switching or noise: a residual overrates
the error of a kink some twenty times. So the embedded estimate accepts these steps, in the norm of
SciPy's RK45.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..memory cimport zeroed
from ..step.limiter cimport Limiter
from ..step.step cimport EVERY_SWITCH, NO_SWITCH, Location, Point
from .method cimport History, Request, StepResult, max_growth

from scipy.integrate import RK45

cdef int MANY = 32           # switches and components; fewer cost little to visit or to collocate
cdef double MARGIN = 3       # on the estimate, which is a mean and underrates a kink
cdef double SAFETY = 0.9, LEAST_FACTOR = 0.2  # as in RK45
cdef double KINK_EXPONENT = -0.3  # the error of a kink falls more slowly than h^5
cdef double KINK_GROWTH = 2  # a step that happens to miss the kinks says little of the next


cdef bint may_pass_switches(Step step) noexcept nogil:
    """Events need the tape's series on every step, which is the cost that these steps spare."""
    return step.traced and step.base >= MANY and step.program.plan.n_switches >= MANY and not (
        step.program.graph.n_events or step.tolerances.residual_tol or step.blended
        or step.size > step.base)


@cython.final
cdef class RungeKutta(Method):
    def __cinit__(self, Step step not None, Limiter limiter not None):
        self.step, self.limiter, self.name = step, limiter, "RK45"
        self.stability_limit, self.accuracy_limit = 3.3, 2.5

    def __dealloc__(self):
        free(self.slopes)

    cdef int prepare(self) except -1:
        cdef Py_ssize_t i, j, size = self.step.size
        for i, (node, row) in enumerate(zip([*RK45.C, 1], [*RK45.A, RK45.B])):
            self.nodes[i], self.errors[i] = node, RK45.E[i]
            for j in range(i):
                self.weights[i][j] = row[j]
            for j in range(DEGREE):
                self.powers[j][i] = RK45.P[i, j]
        self.slopes = <double*>zeroed((STAGES + DEGREE + 1) * size, sizeof(double))
        self.u = self.slopes + STAGES * size
        return 0

    cdef bint is_default(self) noexcept nogil:
        return self.step.location != EVERY_SWITCH and may_pass_switches(self.step)

    cdef int attempt(self, const Request* request, const History* history,
                     StepResult* result) except -1 nogil:
        if self.slopes == NULL:
            with gil:
                self.prepare()
        self.clear = self.limiter.look_ahead(request.length) if self.step.traced else INFINITY
        return self.retry(request, history, result)

    cdef int retry(self, const Request* request, const History* history,
                   StepResult* result) except -1 nogil:
        cdef bint has_kinks = self.step.traced
        cdef double error, factor = LEAST_FACTOR, length = min(request.length, self.clear)
        if has_kinks and length <= 10 * self.step.shortest():
            return 0
        self.step.set_unit(min(max(length, self.step.shortest()), request.room))
        error = self.stages() * (1 if self.step.function.noisy else MARGIN)
        result.accepted, result.not_finite = error <= 1, not isfinite(error)
        if isfinite(error):
            factor = max(SAFETY * error ** (KINK_EXPONENT if has_kinks else -0.2), LEAST_FACTOR)
        factor = min(factor, 1 if result.rejections else KINK_GROWTH if has_kinks else max_growth())
        if has_kinks and not result.accepted:
            factor = min(factor, 0.7)
        result.next_length = factor * fabs(self.step.h)
        result.interrupted = result.accepted and request.length > self.clear
        return 0

    cdef double stages(self) except -1 nogil:
        """Try step.h, and return the root mean square of its error in tolerances."""
        cdef Py_ssize_t i, size = self.step.size
        cdef Location location = self.step.location
        cdef Point* end = &self.step.end
        cdef double* error = self.probe().f
        cdef double total = 0
        cdef int stage, k
        memcpy(self.slopes, self.step.start.f, size * sizeof(double))
        self.step.location = NO_SWITCH
        for stage in range(1, STAGES):
            self.combine(end.y, self.weights[stage], stage)
            for i in range(size):
                end.y[i] += self.step.start.y[i]
            end.t = (self.step.start.t + self.nodes[stage] * self.step.h
                     if self.nodes[stage] < 1 else self.step.end_of_unit())
            self.step.rates(end)
            memcpy(self.slopes + stage * size, end.f, size * sizeof(double))
        self.step.location, end.s = location, 1
        memcpy(self.u, self.step.start.y, size * sizeof(double))
        for k in range(DEGREE):
            self.combine(self.u + (k + 1) * size, self.powers[k], STAGES)
        self.step.use_polynomial(self.u, DEGREE)
        self.combine(error, self.errors, STAGES)
        for i in range(size):
            total += (error[i] / self.step.tolerance(i, end.y)) ** 2 + 0 * end.y[i]
        return sqrt(total / size)

    cdef void combine(self, double* target, const double* weights, int count) noexcept nogil:
        cdef Py_ssize_t i, size = self.step.size
        cdef double weight
        cdef int stage
        memset(target, 0, size * sizeof(double))
        for stage in range(count):
            weight = self.step.h * weights[stage]
            for i in range(size):
                target[i] += weight * self.slopes[stage * size + i]
