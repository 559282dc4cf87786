cimport cython

from ..step.step cimport Step
from .method cimport Method


cdef enum:
    STAGES = 7   # the last is the end
    DEGREE = 4   # of the dense output


@cython.final
cdef class RungeKutta(Method):
    cdef double[STAGES] nodes, errors
    cdef double[STAGES][STAGES] weights
    cdef double[DEGREE][STAGES] powers
    cdef double* slopes      # f at the stages, a row each
    cdef double* u           # the dense output, laid out as a series
    cdef double clear        # how far the step may go without event location

    cdef int prepare(self) except -1
    cdef double stages(self) except -1 nogil
    cdef void combine(self, double* target, const double* weights, int count) noexcept nogil


cdef bint may_pass_switches(Step step) noexcept nogil
