cimport cython

from ..step.step cimport Part


@cython.final
cdef class DormantTerms(Part):
    cdef int stops  # steps in a row that the bounds have cut short

    cdef double limit(self, double s) except -1 nogil
