from ..step.step cimport Step


cdef double evident_limit(Step step, double s) except -1 nogil
