"""An array tape as the step loop sees it: values, series, and the watch for narrow features."""

cimport cython
cimport numpy as cnp
from libc.math cimport NAN, fabs

from ..memory cimport as_array, as_sized, doubles, new_vector
from ..series.program cimport Program
from ..step.step cimport ArrayRates, Point
from ..summation.laplace cimport Sum
from .machine cimport Machine

import numpy as np

cnp.import_array()

cdef double DORMANT = 12   # an exponential's argument, beyond which samples show nothing of it
cdef double DIP = 0.25     # of that argument at both ends: a step must end near a deeper minimum
cdef double DEEP_DIP = 0.01  # the same for a denominator, whose peak has wide tails
# Denominators that dip all the time, as the weights of a WENO scheme, hide no peak.
cdef double FREE_REFUSALS = 60, REFUSALS_A_STEP = 0.05


@cython.final
cdef class Routine:
    """A machine, with the slots where it takes the clock's events."""

    cdef readonly Machine machine
    cdef cnp.ndarray inputs  # rows of (slot, event)

    def __cinit__(self, Machine machine not None, inputs):
        self.machine = machine
        self.inputs = as_array(np.reshape(inputs, (-1, 2)), cnp.NPY_INTP)
        if (self.inputs < 0).any() or (self.inputs[:, 0] >= machine.stride).any():
            raise ValueError("An input lies outside the table.")

    cdef void read_clock(self, Program clock, int k) noexcept nogil:
        """It must have its values or, for k > 0, its series."""
        cdef const cnp.npy_intp* inputs = <cnp.npy_intp*>cnp.PyArray_DATA(self.inputs)
        cdef double* row = self.machine.rows + k * self.machine.stride
        cdef Py_ssize_t i, event
        for i in range(cnp.PyArray_DIM(self.inputs, 0)):
            event = inputs[2 * i + 1]
            if k == 0:
                row[inputs[2 * i]] = clock.values[clock.graph.outputs[1 + event]]
            else:
                row[inputs[2 * i]] = clock.table.rows[k * clock.table.stride + (
                    clock.plan.indicators[clock.plan.n_switches + event].slot)]

    cdef int evaluate(self, Program clock, double t, const double* y, double* f) except -1 nogil:
        cdef double zero = 0, rate
        if cnp.PyArray_DIM(self.inputs, 0):
            clock.evaluate(t, &zero, &rate, True)
            self.read_clock(clock, 0)
        return self.machine.run(0, y, f, 1)


@cython.final
cdef class Watch:
    """Refuses a step inside which a term of the state wakes and dies down: a narrow Gaussian, say.

    The `routine` gives the arguments of the exponentials and sigmoids, and from `first_pole` on the
    denominators. A parabola through three values of each tells whether it dips.
    """

    cdef Routine routine
    cdef Py_ssize_t first_pole
    cdef cnp.ndarray samples
    cdef double* older    # at the start of the last step
    cdef double* first
    cdef double* last
    cdef double t_older, t_first, allowance

    def __cinit__(self, Routine routine not None, Py_ssize_t first_pole):
        cdef Py_ssize_t count = routine.machine.n_outputs
        self.routine, self.first_pole = routine, min(max(first_pole, 0), count)
        self.samples = new_vector(3 * count, cnp.NPY_DOUBLE)
        self.older = doubles(self.samples)
        self.first, self.last = self.older + count, self.older + 2 * count
        self.t_older, self.t_first, self.allowance = NAN, NAN, FREE_REFUSALS

    cdef bint admits(self, Program clock, const Point* start, const Point* end,
                     bint continues) except -1 nogil:
        cdef double* middle = self.routine.machine.rows
        cdef double h = end.t - start.t
        cdef Py_ssize_t i, count = self.routine.machine.n_outputs
        if start.t != self.t_first or not continues:
            self.t_older, self.t_first = NAN, start.t
            self.routine.evaluate(clock, start.t, start.y, self.first)
        self.routine.evaluate(clock, end.t, end.y, self.last)
        # The start of the last step spares most steps an evaluation in their middle.
        if self.t_older != self.t_older or self.has_dormant() or self.allowance >= 1 and dips(
                self, self.first_pole, count, (self.t_older - start.t) / h, 0, DIP):
            for i in range(self.routine.machine.n_states):
                middle[i] = 0.5 * (start.y[i] + end.y[i]) + 0.125 * h * (start.f[i] - end.f[i])
            self.routine.evaluate(clock, start.t + 0.5 * h, middle, self.older)
            self.t_older = NAN
            if dips(self, 0, self.first_pole, 0.5, DORMANT, DIP):
                return False
            if self.allowance >= 1 and dips(self, self.first_pole, count, 0.5, 0, DEEP_DIP):
                self.allowance -= 1
                return False
        self.older, self.first, self.last = self.first, self.last, self.older
        self.t_older, self.t_first = start.t, end.t
        self.allowance = min(self.allowance + REFUSALS_A_STEP, FREE_REFUSALS)
        return True

    cdef bint has_dormant(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.first_pole):
            if fabs(self.first[i]) > DORMANT and fabs(self.last[i]) > DORMANT:
                return True
        return False


cdef bint dips(Watch watch, Py_ssize_t begin, Py_ssize_t end, double s, double dormant,
               double depth) noexcept nogil:
    """Whether one of these falls to that share of its ends. `older` is at the scaled time s."""
    cdef double first, last, least, slope, bend, weight = 1 / (s * (s - 1))
    cdef Py_ssize_t i
    for i in range(begin, end):
        first, last = watch.first[i], watch.last[i]
        bend = weight * (watch.older[i] - first - s * (last - first))
        # A parabola falls below its chord by at most a quarter of its bend.
        if first * last > 0 and fabs(bend) < min(fabs(first), fabs(last)):
            continue
        least, slope = min(fabs(first), fabs(last)), last - first - bend
        if least > dormant and (first * last < 0 or 0 < -slope / bend < 2 and (
                (first - slope * slope / (4 * bend)) / first < depth * least / fabs(first))):
            return True
    return False


@cython.final
cdef class TapeRates(ArrayRates):
    """The `clock` is a scalar program of one idle state. Its events are the inputs of the arrays.

    Its switches stay as they were last decided. The `watch` may be None.
    """

    cdef Program clock
    cdef Routine values, series
    cdef Watch watch

    def __cinit__(self, Program clock not None, Routine values not None, Watch watch, double cost):
        self.size, self.clock, self.cost = values.machine.n_states, clock, cost
        self.values, self.watch = self.checked(values, True), watch
        if watch is not None:
            self.checked(watch.routine, False)
        self.order = 5

    cdef Routine checked(self, Routine routine, bint gives_rates):
        if (routine.machine.n_states != self.size or self.clock.size != 1
                or gives_rates and routine.machine.n_outputs != self.size
                or (routine.inputs[:, 1] >= self.clock.graph.n_events).any()):
            raise ValueError("The routine is of another state or clock.")
        return routine

    def use_series(self, Routine series not None, double cost):
        if series.machine.depth > self.clock.depth or not self.clock.plan.complete:
            raise ValueError("The clock has no series of that order.")
        self.series, self.series_cost, self.order = self.checked(series, True), cost, 0

    def at(self, double t, y):
        """The rates, for y and in the result as real numbers."""
        cdef cnp.ndarray state = as_sized(y, self.size, cnp.NPY_DOUBLE)
        cdef cnp.ndarray f = new_vector(self.size, cnp.NPY_DOUBLE)
        self.evaluate(t, doubles(state), doubles(f))
        return f

    def coefficients(self, double t, y, double h):
        """The series u_k h^k of the solution through (t, y), one a row."""
        cdef cnp.ndarray state = as_sized(y, self.size, cnp.NPY_DOUBLE)
        cdef Point start = Point(t, 0, doubles(state), NULL, 0, False)
        cdef Sum series
        self.expand(&start, h, 0 if self.series is None else self.series.machine.depth, &series)
        return self.series.machine.table[:, :self.size].copy()

    cdef int evaluate(self, double t, const double* y, double* f) except -1 nogil:
        return self.values.evaluate(self.clock, t, y, f)

    cdef int expand(self, const Point* start, double h, int order, Sum* series) except -1 nogil:
        cdef double zero = 0, rate
        cdef int k
        if self.series is None or order > self.series.machine.depth:
            raise ValueError("The array tape has no series of that order.")
        cdef double* rows = self.series.machine.rows
        cdef Py_ssize_t stride = self.series.machine.stride
        if self.clock.graph.n_events:
            self.clock.evaluate(start.t, &zero, &rate, True)
            self.clock.keep_values()
            self.clock.expand(h)
        for k in range(order):
            self.series.read_clock(self.clock, k)
            self.series.machine.run(k, rows + k * stride if k else start.y, rows + (k + 1) * stride,
                                    h / (k + 1))
        series.u, series.stride, series.order = rows, stride, order
        return 0

    cdef bint admits(self, const Point* start, const Point* end) except -1 nogil:
        return self.watch is None or self.watch.admits(self.clock, start, end, self.continues)
