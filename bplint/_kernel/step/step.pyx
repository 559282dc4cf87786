"""A step in the making: its start, its curve, and the residual y' - f(t, y) of points on that."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, nextafter, sqrt
from libc.stdlib cimport free

from ..memory cimport reserve, zeroed
from ..summation.laplace cimport sum_at
from .clamp cimport clamp_roots
from .function cimport as_state
from .long_vectors cimport LONG, long_norm, long_residual, long_weights
from .switching cimport crossed_switch, touches_switch
from .tolerances cimport tolerance_between

cdef double FEWEST_SPACINGS = 10  # of floating-point times in a step, as in SciPy's solvers


cdef class ArrayRates:
    """arrays/ has the implementation."""

    cdef int evaluate(self, double t, const double* y, double* f) except -1 nogil:
        return 0

    cdef int expand(self, const Point* start, double h, int order, Sum* series) except -1 nogil:
        """Make `series` the coefficients u_k h^k."""
        return 0

    cdef bint admits(self, const Point* start, const Point* end) except -1 nogil:
        """Whether no narrow feature lies unseen between these two points."""
        return True


@cython.final
cdef class Step:
    def __cinit__(self, Function function not None):
        self.function, self.tolerances, self.origin = function, function.tolerances, NAN
        self.size = self.base = self.series.size = self.tolerances.size
        self.paired = self.series.paired = self.tolerances.paired
        cdef double** vectors[7]
        vectors[:] = [&self.slope, &self.start.y, &self.start.f, &self.end.y, &self.end.f,
                      &self.inner.y, &self.inner.f]
        cdef Py_ssize_t i, size = self.size
        self.weights = <double*>zeroed(9 * size, sizeof(double))
        for i in range(7):
            vectors[i][0] = self.weights + (i + 1) * size
        self.was_negative = <char*>(self.weights + 8 * size)

    def __dealloc__(self):
        free(self.weights)

    def vary(self, int base, rates):
        """Declare the state to be blocks of `base` real numbers: y, and then its derivatives.

        `fun` confirms the first block alone, and `rates(t, state)` is sampled for them all.
        """
        if base < 1 or self.size % base or self.paired and base % 2 or not callable(rates):
            raise ValueError(f"A state of {self.size} numbers has no blocks of {base}.")
        self.base = self.function.base = base
        self.function.variational, self.function.quiet_fun = rates, None

    @property
    def locates_events(self):
        return self.location == EVERY_SWITCH

    cdef cnp.ndarray to_array(self, const double* y):
        return as_state(y, self.size, self.paired)

    cdef int call(self, Point* point, bint trial) except -1 nogil:
        if self.arrays is not None:
            self.work += self.arrays.cost
            return self.arrays.evaluate(point.t, point.y, point.f)
        self.work += CALL_COST + 10 * self.size
        with gil:
            return self.function.call(point.t, point.y, point.f, trial)

    cdef bint stays_on_branch(self) noexcept nogil:
        """Whether the tape is evaluated with its switches as they are at the start.

        That shows which of them a point has crossed. A step that ends at none has no use for it.
        """
        return self.traced and (self.location == EVERY_SWITCH or (
            self.location == TIME_SWITCHES and not self.program.plan.on_state_alone))

    cdef bint has_indicators(self) noexcept nogil:
        return self.stays_on_branch() and self.program.plan.n_indicators > 0

    cdef bint holds_at(self, const Point* point, double* f) except -1 nogil:
        """For a step that may leave its branch: whether the tape, decided anew, gives f there."""
        if not self.traced or self.blended or self.stays_on_branch():
            return False
        self.program.evaluate(point.t, point.y, f, False)
        self.work += 10 + self.program.graph.size
        return self.program.on_branch() and all_finite(f, self.size)

    cdef int rates(self, Point* point) except -1 nogil:
        """f at a point of the step, continued on the branch of its start where that is finite."""
        cdef bint use_tape = self.stays_on_branch()
        point.switched = False
        if self.arrays is not None:
            return self.call(point, True)
        if use_tape:
            self.program.evaluate(point.t, point.y, point.f, True)
            self.work += 10 + self.program.graph.size
            # A dormant term may have moved an event by more than its series shows.
            self.event_near |= self.program.an_event_changed_sign()
            if self.program.plan.n_switches:
                # An event may have jumped at a switch that the point has only just reached.
                if self.program.graph.n_events and touches_switch(self.program):
                    self.event_near = True
                use_tape = self.location == EVERY_SWITCH
                point.switched = crossed_switch(self.program, not use_tape) >= 0
                if use_tape and not all_finite(point.f, self.size) and touches_switch(self.program):
                    clamp_roots(self.program, point.f, -1, 0)
                    use_tape = all_finite(point.f, self.size)
        if not use_tape and not all_finite(point.y, self.size):
            point.f[0] = NAN
        elif not (use_tape or self.holds_at(point, point.f)):
            self.call(point, True)
        return 0

    cdef int return_to_start(self) except -1 nogil:
        """Make the start the point that the tape last evaluated, and the origin of its series."""
        if self.traced:
            self.program.evaluate(self.start.t, self.start.y, self.start.f,
                                  self.location == EVERY_SWITCH)
            self.program.keep_values()
        return 0

    cdef void set_unit(self, double length) noexcept nogil:
        """Make h a step of about this length that ends on a representable time."""
        cdef double left = self.t_bound - self.start.t
        self.h = self.start.t + copysign(length, left) - self.start.t
        if length >= fabs(left):
            self.h = left

    cdef double end_of_unit(self) noexcept nogil:
        if fabs(self.h) >= fabs(self.t_bound - self.start.t):
            return self.t_bound
        return self.start.t + self.h

    cdef void use_polynomial(self, const double* u, int degree) noexcept nogil:
        """Make the sum a polynomial in the scaled time, with a row for each power."""
        self.series.u, self.series.stride = u, self.size
        self.series.order, self.series.degree, self.series.numerators = degree, 0, NULL
        self.unfinished = NULL

    cdef int finish_curve(self) except -1 nogil:
        """Before a step's curve is read from outside the method that took it."""
        if self.unfinished != NULL:
            (<Part>self.unfinished).finish_curve()
            self.unfinished = NULL
        return 0

    cdef void place(self, Point* point, double s, double* slope) noexcept nogil:
        """Sum the series at the representable time nearest to s, never beyond the bound."""
        point.t = self.start.t + s * self.h
        if s >= (self.t_bound - self.start.t) / self.h * (1 - 2 * DBL_EPSILON) or (
                (point.t > self.t_bound) == (self.h > 0)):
            point.t = self.t_bound
        point.s = (point.t - self.start.t) / self.h
        sum_at(&self.series, point.s, point.y, slope)

    cdef double residual(self, Point* point, double s, const Point* end) except -1 nogil:
        """Place `point` at s and return its error, as part of the step that goes to `end`."""
        self.place(point, s, self.slope)
        self.rates(point)
        point.error = self.measure(point, end)
        return point.error

    cdef double measure(self, const Point* point, const Point* end) noexcept nogil:
        """The length of the step times |y' - f|, over the tolerance. y' is in self.slope."""
        cdef double worst = 0, poison = 0, error
        cdef Py_ssize_t i
        if self.size >= LONG and not self.tolerances.residual_tol:
            error = long_residual(self.tolerances, self.slope, self.h, point.f, point.y,
                                  self.start.y, end.y)
            self.left_domain |= error != error
            return error * end.s if error == error else INFINITY
        for i in range(self.size):
            self.slope[i] -= self.h * point.f[i]
            poison += 0 * self.slope[i] + 0 * point.y[i]
        if poison != 0:
            self.left_domain = True
            return INFINITY
        if self.tolerances.residual_tol:
            error = euclidean_norm(self.slope, self.size) / fabs(self.h)
            return error and (
                error / euclidean_norm(point.y, self.size) / self.tolerances.residual_tol)
        for i in range(self.size):
            error = fabs(self.slope[i]) * end.s / self.tolerance(i, end.y)
            worst = max(worst, error)
        return worst

    cdef double tolerance(self, Py_ssize_t i, const double* y) noexcept nogil:
        return tolerance_between(self.tolerances, i, self.start.y, y)

    cdef void set_weights(self) noexcept nogil:
        cdef double tolerance = self.tolerances.residual_tol
        cdef Py_ssize_t i
        if self.size >= LONG and not tolerance:
            long_weights(self.tolerances, self.start.y, self.weights)
            return
        if tolerance:
            tolerance *= euclidean_norm(self.start.y, self.size)
        for i in range(self.size):
            if not self.tolerances.residual_tol:
                tolerance = self.tolerance(i, self.start.y)
            self.weights[i] = 1 / tolerance if tolerance > self.tolerances.smallest else 0

    cdef double weighted_norm(self, const double* v) noexcept nogil:
        """The largest component in units of the tolerance, or NaN if one is not finite."""
        cdef double worst = 0, poison = 0
        cdef Py_ssize_t i
        if self.size >= LONG:
            return long_norm(v, self.weights, self.size)
        for i in range(self.size):
            worst = max(worst, fabs(v[i]) * self.weights[i])
            poison += 0 * v[i]
        return worst + poison

    cdef double resolution(self) noexcept nogil:
        """The spacing of floating-point times at the start."""
        cdef double t = fabs(self.start.t)
        return max(nextafter(t, INFINITY) - t, 1e-306)

    cdef double shortest(self) noexcept nogil:
        return FEWEST_SPACINGS * self.resolution()

    cdef bint is_too_short(self, double s) noexcept nogil:
        """Whether a step to the scaled time s is below the shortest, and is not the last."""
        cdef double length = fabs(s * self.h)
        if length > 1e-14 * fabs(self.start.t) + 1e-300:  # spares most steps the exact test
            return False
        return length < self.shortest() and length < 0.9 * fabs(self.t_bound - self.start.t)


cdef class Part:
    def __dealloc__(self):
        free(self.own_point.y)
        free(self.own_block)

    cdef int finish_curve(self) except -1 nogil:
        """For a method that has made itself step.unfinished."""
        return 0

    cdef Point* probe(self) except NULL nogil:
        """A point for trials."""
        if self.own_point.y == NULL:
            with gil:
                self.own_point.y = <double*>zeroed(2 * <Py_ssize_t>self.step.size, sizeof(double))
            self.own_point.f = self.own_point.y + self.step.size
        return &self.own_point

    cdef void* scratch(self, Py_ssize_t count, Py_ssize_t size) except NULL nogil:
        """Room for `count` items, which keeps its contents from call to call."""
        if count * size >= self.own_bytes:
            with gil:
                reserve(&self.own_block, &self.own_bytes, count * size + 1, 1)
        return self.own_block


cdef double euclidean_norm(const double* v, int size) noexcept nogil:
    cdef double largest = 0, total = 0
    cdef int i
    for i in range(size):
        largest = max(largest, fabs(v[i]))
    if largest == 0:
        return 0
    for i in range(size):
        total += (v[i] / largest) * (v[i] / largest)
    return largest * sqrt(total)


cdef bint all_finite(const double* v, int size) noexcept nogil:
    cdef double poison = 0
    cdef int i
    for i in range(size):
        poison += 0 * v[i]
    return poison == 0
