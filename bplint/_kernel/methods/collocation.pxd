cimport cython

from ..step.step cimport Step
from .method cimport Method


cdef enum:
    MAX_STAGES = 10


@cython.final
cdef class Collocation(Method):
    cdef int stages
    cdef Py_ssize_t size
    cdef double[MAX_STAGES] nodes
    cdef double[MAX_STAGES][MAX_STAGES] integrals
    cdef double* slopes      # f at the nodes, a row each
    cdef double* u           # the polynomial, laid out as a series
    cdef double origin, unit  # of its scaled time; the unit is 0 when it predicts nothing

    cdef int prepare(self) except -1
    cdef bint build(self, Step step) except -1 nogil
    cdef void predict(self, Step step) noexcept nogil
    cdef double sweep(self, Step step, bint first) except -1 nogil
    cdef void integrate(self, double* rows, Py_ssize_t size, double h) noexcept nogil
