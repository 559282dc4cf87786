"""Where the Taylor coefficients of a step come from: the tape, or the user's recurrence."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..memory cimport as_sized, doubles
from ..step.step cimport CALL_COST, EVERY_SWITCH, Step

cnp.import_array()

cdef double EXPANDING = 0.6  # of Program.cost, which includes the values at the start


cdef class Expansion(Part):
    def __init__(self, Step step not None):
        self.step, self.longest = step, INFINITY

    cdef bint is_available(self) noexcept nogil:
        if self.step.arrays is not None:
            return self.step.arrays.order == 0
        return self.step.traced and self.step.program.plan.complete and (
            self.step.location == EVERY_SWITCH)

    cdef double cost(self, int order) noexcept nogil:
        return self.step.program.cost if self.step.traced else self.step.arrays.series_cost

    cdef int expand(self, int order) except -1 nogil:
        """Make step.series the coefficients u_k h^k."""
        if not self.step.traced:
            self.step.work += self.step.arrays.series_cost
            self.step.unfinished = NULL
            return self.step.arrays.expand(&self.step.start, self.step.h, order, &self.step.series)
        self.step.program.expand(self.step.h)
        self.step.work += EXPANDING * self.step.program.cost
        self.step.series.u = self.step.program.table.rows
        self.step.series.stride, self.step.series.order = self.step.program.table.stride, order
        return 0


cdef class ByHand(Expansion):
    """`recurrence(t, y, h)` gives the coefficients, as real numbers."""

    def __init__(self, Step step not None, recurrence):
        super().__init__(step)
        self.recurrence = recurrence

    cdef bint is_available(self) noexcept nogil:
        return True

    cdef double cost(self, int order) noexcept nogil:
        return order * CALL_COST

    cdef int expand(self, int order) except -1 nogil:
        cdef Py_ssize_t count = <Py_ssize_t>self.step.size * (order + 1)
        cdef double* u = <double*>self.scratch(count, sizeof(double))
        with gil:
            given = as_sized(
                self.recurrence(self.step.start.t, self.step.to_array(self.step.start.y),
                                self.step.h), count, cnp.NPY_DOUBLE)
            memcpy(u, doubles(given), count * sizeof(double))
        self.step.work += self.cost(order)
        self.step.use_polynomial(u, order)
        return 0
