cimport cython

from .residual_search cimport Verdict
from ..step.step cimport Step
from ..limiters.look_ahead cimport Horizon


cdef enum:
    STAGES = 7   # the last is the end
    DEGREE = 4   # of the dense output


@cython.final
cdef class Crowd:
    cdef Step step
    cdef Horizon horizon
    cdef double[STAGES] nodes, errors
    cdef double[STAGES][STAGES] weights
    cdef double[STAGES][DEGREE] powers
    cdef double* slopes      # f at the stages, a row each
    cdef double* u           # the dense output, laid out as a series

    cdef int take(self, double length, double room, Verdict* verdict) except -1 nogil
    cdef double attempt(self) except -1 nogil
    cdef void combine(self, double* target, const double* weights, int count) noexcept nogil


cdef bint may_be_crowded(Step step) noexcept nogil
