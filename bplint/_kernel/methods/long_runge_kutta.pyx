"""Runge-Kutta pairs of orders 3, 5 and 8, for an array tape or a sampled `fun`.

An evaluation of that tape costs little more than a pass over the state. So the stages are combined
block by block in the cache, and the dense output is computed only if somebody reads it.

On `fun` the calls are the cost, so the steps are controlled as SciPy controls them. One residual
inside each step then catches what the embedded estimate misses, as across a kink.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from ..step.limiter cimport Limiter
from ..step.step cimport CALL_COST, Point, Step, inner_share
from ..wide cimport wide
from .method cimport Forecast, History, Method, Request, StepResult, max_growth

from .pairs import pair_of_order

cdef enum:
    MOST_STAGES = 16
    MOST_POWERS = 7
    BLOCK = 256  # numbers

cdef double SAFETY = 0.9, LEAST_FACTOR = 0.2  # as in SciPy
cdef double FIRST_FACTOR = 0.03  # as the first guess knows nothing of stiffness
cdef double MARGIN = 3        # on an estimate that is a mean, as that underrates a kink
cdef double OUTLIER = 8       # tolerances, for one component: the estimate is of a lower order
cdef double RESIDUAL = 20     # tolerances: a smooth step's dense output has a few
cdef double ON_OSCILLATIONS = 1.25  # h |λ|: RK45 is stable only to about 1.4 on the imaginary axis
cdef double MEMORY = 0.04     # the exponent of the last error, which steadies a limited step
cdef double TERM_COST = 0.15  # nanoseconds for each number of a stage that is combined
cdef double STEP_COST = 4     # and for each number of the state, in the step loop
cdef double ROUGH = 1.7       # tries of the higher pair for each step, as across kinks
cdef double PATIENCE = 40     # steps on an array tape before a trial, which then costs little
cdef double CLEARLY = 0.8     # of the present work: what another pair must promise


@cython.final
cdef class LongRungeKutta(Method):
    """The error is a mean as in SciPy, but where f is smooth no one component may hide in it."""

    cdef int order, degree
    cdef int n_stages    # of a step; the last is its end
    cdef int n_dense     # with those that only the dense output needs
    cdef double[MOST_STAGES] nodes, errors, rough_errors
    cdef double[MOST_STAGES][MOST_STAGES] weights
    cdef double[MOST_POWERS][MOST_STAGES] powers
    cdef double* slopes[MOST_STAGES]
    cdef double* u       # the dense output, laid out as a series
    cdef double last_error
    cdef int order_on_fun  # of the default pair for a sampled function, or 0

    def __cinit__(self, Step step not None, Limiter limiter not None, int order):
        self.step, self.limiter, self.order = step, limiter, order
        self.reluctance, self.last_error = 4, 1
        if step.arrays is not None:
            self.reluctance = PATIENCE if order == 5 else 4
            self.prepare()

    def serve_fun(self, int order):
        """From now on `fun` is sampled, by default with the pair of this order."""
        self.prepare()
        self.order_on_fun = order
        self.accuracy_limit = min(self.accuracy_limit, ON_OSCILLATIONS * (1 + (self.order > 5)))

    cdef int prepare(self) except -1:
        pair = pair_of_order(self.order)
        self.name, self.stability_limit = pair.name, pair.stability
        self.accuracy_limit = 0.75 * pair.stability
        self.n_stages, (self.degree, self.n_dense) = len(pair.errors), pair.powers.shape
        cdef list weights = pair.weights.tolist(), powers = pair.powers.tolist()
        cdef int i, j
        for i in range(self.n_dense):
            self.nodes[i] = pair.nodes[i]
            for j in range(i):
                self.weights[i][j] = weights[i][j]
            for j in range(self.degree):
                self.powers[j][i] = powers[j][i]
        for i in range(self.n_stages):
            self.errors[i], self.rough_errors[i] = pair.errors[i], pair.rough_errors[i]
        return 0

    cdef bint is_default(self) noexcept nogil:
        """The lower pair also steps in where the series or the higher pair has failed."""
        if self.order_on_fun:
            return self.order == self.order_on_fun and isfinite(
                self.step.weighted_norm(self.step.start.f))
        return self.step.arrays is not None and (
            self.order == 5 or self.order == self.step.arrays.order)

    cdef bint may_help(self, const History* history) noexcept nogil:
        """A high order is wasted on steps that stability or rough rates keep short."""
        if self.order_on_fun:
            return self.order < self.order_on_fun and not history.stability_limited and (
                history.work - history.overhead > ROUGH * 12 * (CALL_COST + 10 * self.step.size))
        if self.step.arrays is None or not self.step.arrays.may_choose:
            return False
        if self.order == 3:
            return history.stability_limited
        return self.order == 5 != self.step.arrays.order and (
            history.fell_short or history.steps_left > PATIENCE)

    cdef int forecast(self, const History* history, Forecast* steps) except -1 nogil:
        if self.order_on_fun:
            steps[0] = Forecast(history.work / 2, 0.7 * history.length)
            return 0
        cdef double work = (self.n_stages - 1) * self.step.arrays.cost + self.own_work()
        # Nothing but a trial tells how smooth the solution is. At best, the steps stay as long.
        steps[0] = Forecast((work + history.overhead) / CLEARLY, history.length)
        if history.stability_limited:
            steps.length = min(history.length, self.stability_limit / history.radius)
        return 0

    cdef double own_work(self) noexcept nogil:
        return self.step.size * (STEP_COST + 0.5 * TERM_COST * self.n_stages * self.n_stages)

    cdef void forget(self) noexcept nogil:
        self.last_error = 1

    cdef int attempt(self, const Request* request, const History* history,
                     StepResult* result) except -1 nogil:
        cdef double least = LEAST_FACTOR if history.length or self.order_on_fun else FIRST_FACTOR
        cdef double error, residual, factor = least
        if self.step.arrays is None and not self.order_on_fun:
            return 0
        self.step.set_unit(min(max(request.length, self.step.shortest()), request.room))
        error = self.stages()
        if self.order_on_fun and error <= 1:
            residual = self.inner_residual()
            error = residual if residual > 1 else error
        result.accepted, result.not_finite = error <= 1, not isfinite(error)
        if result.accepted and self.order_on_fun:
            factor = SAFETY * error ** (-1.0 / self.order)
        elif result.accepted:
            factor = SAFETY * error ** (0.75 * MEMORY - 1.0 / self.order) * self.last_error**MEMORY
            self.last_error = max(error, 1e-4)
        elif isfinite(error):
            factor = max(SAFETY * error ** (-1.0 / self.order), least)
        result.next_length = fabs(self.step.h) * min(
            factor, 1 if result.rejections else max_growth())
        return 0

    cdef double stages(self) except -1 nogil:
        """Try step.h, and return its error in tolerances."""
        cdef Py_ssize_t size = self.step.size
        cdef double* block = <double*>self.scratch(
            (self.n_dense + self.degree + 1) * size, sizeof(double))
        cdef Point* end = &self.step.end
        cdef double error, rough
        cdef int stage
        for stage in range(self.n_dense):
            self.slopes[stage] = block + stage * size
        self.slopes[0], self.slopes[self.n_stages - 1] = self.step.start.f, end.f
        self.u = block + self.n_dense * size
        for stage in range(1, self.n_stages):
            self.take_stage(stage, end.y)
        end.t, end.s, end.switched = self.step.end_of_unit(), 1, False
        self.step.use_polynomial(self.u, self.degree)
        self.step.unfinished = <void*>self
        self.step.work += self.own_work()
        error = self.norm(self.errors)
        if self.order == 8 and 0 < error < INFINITY:
            rough = self.norm(self.rough_errors)
            error *= error / sqrt(error * error + 0.01 * rough * rough)
        return error

    cdef double inner_residual(self) except -1 nogil:
        """Of the dense output, over what is allowed."""
        self.step.finish_curve()
        return self.step.residual(&self.step.inner, inner_share(), &self.step.end) / RESIDUAL

    cdef int take_stage(self, int stage, double* y) except -1 nogil:
        cdef Point point = Point(self.step.start.t + self.nodes[stage] * self.step.h, 0, y,
                                 self.slopes[stage], 0, False)
        if self.nodes[stage] == 1:
            point.t = self.step.end_of_unit()
        combine(y, self.step.start.y, self.slopes, self.weights[stage], stage, self.step.h,
                self.step.size)
        return self.step.rates(&point)

    cdef double norm(self, const double* weights) noexcept nogil:
        """Of a combination of the stages, in tolerances. It is NaN unless the end is finite."""
        cdef double[2] found
        measure(self.step, self.slopes, weights, self.n_stages, found)
        if self.order_on_fun or self.step.arrays.has_kinks:
            return (1 if self.order_on_fun else MARGIN) * sqrt(found[1] / self.step.size)
        return max(found[0] / OUTLIER, sqrt(found[1] / self.step.size)) if found[1] >= 0 else NAN

    cdef int finish_curve(self) except -1 nogil:
        cdef Py_ssize_t size = self.step.size
        cdef int k
        for k in range(self.n_stages, self.n_dense):
            self.take_stage(k, self.u)
        memcpy(self.u, self.step.start.y, size * sizeof(double))
        for k in range(self.degree):
            combine(self.u + (k + 1) * size, NULL, self.slopes, self.powers[k], self.n_dense,
                    self.step.h, size)
        return 0


cdef inline void add_terms(double* total, double** rows, const double* weights, int count, double h,
                           Py_ssize_t first, Py_ssize_t width) noexcept nogil:
    """total = h Σ weights[j] rows[j], for one block. Most rows are added two at a time."""
    cdef const double* held = NULL
    cdef const double* row
    cdef double held_weight = 0, weight
    cdef Py_ssize_t i
    cdef int j
    memset(total, 0, width * sizeof(double))
    for j in range(count):
        row, weight = rows[j] + first, h * weights[j]
        if weight == 0:
            continue
        if held == NULL:
            held, held_weight = row, weight
            continue
        for i in range(width):
            total[i] += held_weight * held[i] + weight * row[i]
        held = NULL
    for i in range(width if held != NULL else 0):
        total[i] += held_weight * held[i]


cdef wide combine(double* target, const double* base, double** rows, const double* weights,
                  int count, double h, Py_ssize_t size) noexcept nogil:
    cdef double[BLOCK] total
    cdef Py_ssize_t first = 0, width, i
    while first < size:
        width = min(<Py_ssize_t>BLOCK, size - first)
        add_terms(&total[0] if base != NULL else target + first, rows, weights, count, h, first,
                  width)
        for i in range(width if base != NULL else 0):
            target[first + i] = base[first + i] + total[i]
        first += BLOCK
    return 0


cdef wide measure(Step step, double** rows, const double* weights, int count,
                  double* found) noexcept nogil:
    """The largest component of a combination in tolerances, and the sum of their squares."""
    cdef double[BLOCK] total, sizes, worst, squares
    cdef Py_ssize_t first = 0, width, i
    cdef const double* rtol = step.tolerances.rtol
    cdef const double* atol = step.tolerances.atol
    cdef const double* before = step.start.y
    cdef const double* after = step.end.y
    cdef const double* rates = step.end.f
    cdef double error, smallest = step.tolerances.smallest
    memset(worst, 0, sizeof(worst))
    memset(squares, 0, sizeof(squares))
    while first < step.size:
        width = min(<Py_ssize_t>BLOCK, step.size - first)
        add_terms(total, rows, weights, count, step.h, first, width)
        for i in range(width):
            sizes[i] = max(fabs(before[first + i]), fabs(after[first + i]))
        for i in range(width // 2 if step.paired else 0):
            sizes[2 * i] = sizes[2 * i + 1] = max(sizes[2 * i], sizes[2 * i + 1])
        for i in range(width):
            error = fabs(total[i]) / (atol[first + i] + rtol[first + i] * sizes[i] + smallest)
            worst[i] = max(worst[i], error)
            squares[i] += error * error + 0 * after[first + i] + 0 * rates[first + i]
        first += BLOCK
    found[0] = found[1] = 0
    for i in range(BLOCK):
        found[0], found[1] = max(found[0], worst[i]), found[1] + squares[i]
    return 0
