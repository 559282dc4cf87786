cimport cython

from ..step.step cimport Part, Step
from .curves cimport Curve
from .dormant cimport DormantTerms
from .location cimport Locator


@cython.final
cdef class Indicators(Part):
    cdef Locator locator
    cdef DormantTerms dormant
    cdef int kink_stops  # steps that the base of a root has lately cut short

    cdef double limit(self, double s) except -1 nogil
    cdef double landmark(self, Curve* curve, int index, double s) except -1 nogil
    cdef double operand_at(self, int index, double s) except? -1 nogil
    cdef bint is_pole(self, int index, double s, double share, double start) except -1 nogil
    cdef double jump(self, int index, double s, double offset) except? -1 nogil
    cdef bint vanishes(self, int index, double s, double start) except -1 nogil


cdef int event_turns(Step step, int event, double* times) noexcept nogil
