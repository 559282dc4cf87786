cimport cython

from ..series.program cimport Program
from ..step.step cimport Part
from .curves cimport Curve


@cython.final
cdef class Locator(Part):
    cdef double limit(self, const Curve* curve, int switch, double s, double least) except -1 nogil
    cdef double confirm(self, int switch, double root, double farthest, double s) except -1 nogil
    cdef double clearance_at(self, int switch, double s) except? -1 nogil
    cdef int locate(self, double s) except -1 nogil
    cdef double bracket(self, int switch, double* after) except -1 nogil


cdef double first_crossings(Program program, int switch, double s, double* roots) noexcept nogil
