from ..step.step cimport Step


cdef double switching_error(Step step, double residual, const double* offsets) except -1 nogil
