"""A step in the making: its origin, its sum, and the residual y' - f(t, y) of points on it."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, nextafter, sqrt
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy, memset

from .clamp cimport clamp_roots
from .switching cimport crossed_switch, touches_switch
from ..summation.laplace cimport sum_at
from ..memory cimport as_sized, doubles, new_vector, reserve, zeroed

import numpy as np

cdef extern from "numpy/arrayscalars.h":
    """
    static PyObject* new_float64(double x) {
        PyObject* number = PyArrayScalar_New(Double);
        if (number) PyArrayScalar_ASSIGN(number, Double, x);
        return number;
    }
    """
    object float64 "new_float64"(double x)

cnp.import_array()

# Below this, numbers lose digits to underflow and no relative accuracy can be asked for.
cdef double SMALLEST_TOLERANCE = 1e-304


@cython.final
cdef class Step:
    """`fun` is the user's function, and `convert(result, y)` checks what it returns."""

    def __cinit__(self, fun, convert, int size, bint paired, rtol, atol, double residual_tol):
        if size < 1 or paired and size % 2:
            raise ValueError(f"A state cannot have {size} real numbers.")
        self.fun, self.convert, self.leniency = fun, convert, 1e-4
        self.size, self.paired, self.residual_tol = size, paired, residual_tol
        self.base, self.origin = size, NAN
        cdef double* free_space = <double*>zeroed(13 * <Py_ssize_t>size, sizeof(double))
        cdef double** vectors[12]
        vectors[:] = [&self.rtol, &self.atol, &self.weights, &self.slope,
                      &self.start.y, &self.start.f, &self.end.y, &self.end.f,
                      &self.trial.y, &self.trial.f, &self.inner.y, &self.inner.f]
        self.storage = free_space
        cdef Py_ssize_t i
        for i in range(12):
            vectors[i][0] = free_space + i * size
        self.was_negative = <char*>(free_space + 12 * <Py_ssize_t>size)
        spread(self, rtol, self.rtol)
        spread(self, atol, self.atol)
        self.series.size, self.series.paired = size, paired

    def __dealloc__(self):
        free(self.storage)
        free(self.ranges)

    def vary(self, int base, varied):
        """Declare the state to be blocks of `base` real numbers: y, and then its derivatives.

        `fun` confirms the first block alone, and `varied(t, state)` is sampled for them all.
        """
        if base < 1 or self.size % base or self.paired and base % 2 or not callable(varied):
            raise ValueError(f"A state of {self.size} numbers has no blocks of {base}.")
        self.base, self.varied, self.quiet_fun = base, varied, None

    def set_tolerances(self, rtol, atol):
        """Each is a float, or has a number for each component."""
        spread(self, rtol, self.rtol)
        spread(self, atol, self.atol)

    def first_call(self, double t, y):
        """The user's function at a point of the solution, so that its exceptions pass."""
        cdef cnp.ndarray state = as_sized(y, self.size // (1 + self.paired),
                                          cnp.NPY_CDOUBLE if self.paired else cnp.NPY_DOUBLE)
        memset(self.slope, 0, self.size * sizeof(double))
        self.call_on_base(t, doubles(state), self.slope)
        return self.to_array(self.slope)

    def trial_call(self, double t, y):
        """The same anywhere, in real numbers. An exception gives NaN."""
        cdef cnp.ndarray state = as_sized(y, self.size, cnp.NPY_DOUBLE)
        cdef cnp.ndarray f = new_vector(self.size, cnp.NPY_DOUBLE)
        self.call(t, doubles(state), doubles(f), True)
        return f

    cdef cnp.ndarray to_array(self, const double* y):
        return as_state(y, self.size, self.paired)

    cdef int call(self, double t, const double* y, double* f, bint trial) except -1:
        """Call the user's function.

        A trial point may lie off the solution, so an exception there only rejects the step.
        """
        cdef cnp.ndarray state = self.to_array(y)
        cdef int i
        self.nfev += 1
        self.work += CALL_COST + 10 * self.size
        fun = self.fun
        if self.varied is not None:
            fun, state = self.varied, state.view(float)
        if not trial:
            unpack(self, fun(float64(t), state), state, f)
            return report_write(self, t, y, state, f)
        if self.quiet_fun is None:
            self.quiet_fun = np.errstate(all="ignore")(fun)
        try:
            unpack(self, self.quiet_fun(float64(t), state), state, f)
        except Exception as error:
            self.error = error
            for i in range(self.size):
                f[i] = NAN
        return 0

    cdef int call_on_base(self, double t, const double* y, double* f) except -1:
        """Call the user's function on y itself, at a point of the solution."""
        cdef cnp.ndarray state = as_state(y, self.base, self.paired)
        self.nfev += 1
        unpack(self, self.fun(float64(t), state), state, f)
        return report_write(self, t, y, state, f)

    cdef bint watches(self) noexcept nogil:
        """Whether the tape has a part in this step. A blind one needs it only for time's sake."""
        return self.traced and not (
            self.unwatched or self.blind and self.program.plan.on_state_alone)

    cdef bint holds_at(self, const Point* point, double* f) except -1 nogil:
        """For a blind step that watches nothing: whether the tape, decided anew, gives f there."""
        if not self.traced or self.blended or self.watches():
            return False
        self.program.evaluate(point.t, point.y, f, False)
        self.work += 10 + self.program.graph.size
        return self.program.on_branch() and all_finite(f, self.size)

    cdef int rates(self, Point* point) except -1 nogil:
        """f at a point of the step, continued on the branch of its start where that is finite."""
        cdef bint use_tape = self.watches()
        point.switched = False
        if use_tape:
            self.program.evaluate(point.t, point.y, point.f, True)
            self.work += 10 + self.program.graph.size
            # A dormant term may have moved an event by more than its series shows.
            self.event_near |= self.program.an_event_changed_sign()
            if self.program.plan.n_switches:
                point.switched = crossed_switch(self.program, self.blind) >= 0
                use_tape = not self.blind
                if use_tape and not all_finite(point.f, self.size) and touches_switch(self.program):
                    clamp_roots(self.program, point.f, -1, 0)
                    use_tape = all_finite(point.f, self.size)
        if not use_tape and not all_finite(point.y, self.size):
            point.f[0] = NAN
        elif not (use_tape or self.holds_at(point, point.f)):
            with gil:
                self.call(point.t, point.y, point.f, True)
        return 0

    cdef Range* room_for_ranges(self) except NULL nogil:
        cdef Py_ssize_t count = self.program.graph.size + self.program.graph.work_size
        if count > self.range_room:
            with gil:
                reserve(&self.ranges, &self.range_room, count, sizeof(Range))
        return self.ranges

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
        for i in range(self.size):
            self.slope[i] -= self.h * point.f[i]
            poison += 0 * self.slope[i] + 0 * point.y[i]
        if poison != 0:
            self.left_domain = True
            return INFINITY
        if self.residual_tol:
            error = euclidean_norm(self.slope, self.size) / fabs(self.h)
            return error and error / euclidean_norm(point.y, self.size) / self.residual_tol
        for i in range(self.size):
            error = fabs(self.slope[i]) * end.s / self.tolerance(i, end.y)
            worst = max(worst, error)
        return worst

    cdef double tolerance(self, Py_ssize_t i, const double* y) noexcept nogil:
        cdef double size = max(fabs(self.start.y[i]), fabs(y[i]))
        if self.paired:
            size = max(size, fabs(self.start.y[i ^ 1]), fabs(y[i ^ 1]))
        return self.atol[i] + self.rtol[i] * size + SMALLEST_TOLERANCE

    cdef void set_weights(self) noexcept nogil:
        cdef double tolerance = 0
        cdef Py_ssize_t i
        if self.residual_tol:
            tolerance = self.residual_tol * euclidean_norm(self.start.y, self.size)
        for i in range(self.size):
            if not self.residual_tol:
                tolerance = self.tolerance(i, self.start.y)
            self.weights[i] = 1 / tolerance if tolerance > SMALLEST_TOLERANCE else 0

    cdef double weighted_norm(self, const double* v) noexcept nogil:
        """The largest component in units of the tolerance, or NaN if one is not finite."""
        cdef double worst = 0, poison = 0
        cdef Py_ssize_t i
        for i in range(self.size):
            worst = max(worst, fabs(v[i]) * self.weights[i])
            poison += 0 * v[i]
        return worst + poison

    cdef double resolution(self) noexcept nogil:
        """The spacing of floating-point times at the start."""
        cdef double t = fabs(self.start.t)
        return max(nextafter(t, INFINITY) - t, 1e-306)


cdef inline cnp.ndarray as_state(const double* y, int size, bint paired):
    cdef cnp.ndarray array = (new_vector(size // 2, cnp.NPY_CDOUBLE) if paired
                              else new_vector(size, cnp.NPY_DOUBLE))
    memcpy(doubles(array), y, size * sizeof(double))
    return array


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


cdef int spread(Step step, tolerance, double* target) except -1:
    """Copy one tolerance, or one a component, to each real number of the state."""
    cdef int parts = 2 if step.paired else 1, i
    cdef cnp.ndarray given
    if isinstance(tolerance, float):
        for i in range(step.size):
            target[i] = tolerance
    else:
        given = as_sized(tolerance, step.size // parts, cnp.NPY_DOUBLE)
        for i in range(step.size):
            target[i] = doubles(given)[i // parts]
    return 0


cdef int report_write(Step step, double t, const double* y, cnp.ndarray left,
                      const double* f) except -1:
    """Pass on t and, as real numbers, y, what `fun` left in it, its rates, and the tolerances."""
    if step.on_write is None or not memcmp(y, doubles(left), step.base * sizeof(double)):
        return 0
    step.on_write(step, t, *np.transpose([
        (y[i], doubles(left)[i], f[i], step.tolerance(i, y)) for i in range(step.base)]))
    return 0


cdef int unpack(Step step, result, cnp.ndarray state, double* f) except -1:
    """Copy out what `fun` returned, by a short cut for a plain list or array."""
    cdef Py_ssize_t i = 0, count = cnp.PyArray_SIZE(state)
    cdef int dtype = cnp.PyArray_TYPE(state)
    if dtype == cnp.NPY_DOUBLE and type(result) in (list, tuple) and len(result) == count:
        for item in result:
            if not isinstance(item, float):
                break
            f[i] = item
            i += 1
        else:
            return 0
    if not (cnp.PyArray_CheckExact(result) and cnp.PyArray_TYPE(result) == dtype
            and cnp.PyArray_NDIM(result) == 1 and cnp.PyArray_SIZE(result) == count):
        result = step.convert(result, state)
    state = as_sized(result, count, dtype)
    memcpy(f, doubles(state), cnp.PyArray_NBYTES(state))
    return 0
