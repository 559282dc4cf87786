"""An array tape as the step loop sees it: values, series, and the watch for narrow features."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs

from ..memory cimport as_array, as_sized, doubles, new_vector
from ..series.program cimport Program
from ..step.step cimport ArrayRates, Point
from ..summation.laplace cimport Sum
from .machine cimport Machine

import numpy as np

cnp.import_array()

cdef double DORMANT = 12  # an exponential's argument, beyond which samples show nothing of it
cdef double DIP = 0.25    # of that argument at both ends: a step must end near a deeper minimum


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
cdef class TapeRates(ArrayRates):
    """The `clock` is a scalar program of one idle state. Its events are the inputs of the arrays.

    Its switches stay as they were last decided. `watch` gives the arguments of the exponentials and
    sigmoids of the state, and may be None.
    """

    cdef Program clock
    cdef Routine values, series, watch
    cdef cnp.ndarray samples

    def __cinit__(self, Program clock not None, Routine values not None, Routine watch,
                  double cost):
        self.size, self.clock, self.cost = values.machine.n_states, clock, cost
        self.values, self.watch = self.checked(values, True), watch and self.checked(watch, False)
        if watch is not None:
            self.samples = new_vector(3 * watch.machine.n_outputs, cnp.NPY_DOUBLE)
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
        """A term that is dormant at both ends may wake between them: a narrow Gaussian, say.

        A parabola through three values of its argument tells. The step is then refused.
        """
        if self.watch is None:
            return True
        cdef Py_ssize_t count = self.watch.machine.n_outputs, i
        cdef double* first = <double*>cnp.PyArray_DATA(self.samples)
        cdef double* middle = first + count
        cdef double* last = middle + count
        cdef double* y = self.watch.machine.rows
        cdef double h = end.t - start.t
        cdef bint any_dormant = False
        self.watch.evaluate(self.clock, end.t, end.y, last)
        for i in range(count):
            any_dormant |= fabs(last[i]) > DORMANT
        if not any_dormant:
            return True
        self.watch.evaluate(self.clock, start.t, start.y, first)
        for i in range(self.size):
            y[i] = 0.5 * (start.y[i] + end.y[i]) + 0.125 * h * (start.f[i] - end.f[i])
        self.watch.evaluate(self.clock, start.t + 0.5 * h, y, middle)
        for i in range(count):
            if wakes(first[i], middle[i], last[i]):
                return False
        return True


cdef inline bint wakes(double first, double middle, double last) noexcept nogil:
    cdef double least = min(fabs(first), fabs(last))
    if not least > DORMANT:
        return False
    if first * last < 0:
        return True
    if first < 0:
        first, middle, last = -first, -middle, -last
    cdef double slope = 4 * middle - 3 * first - last, bend = 2 * (first + last) - 4 * middle
    return 0 < -slope < 2 * bend and first - slope * slope / (4 * bend) < DIP * least
