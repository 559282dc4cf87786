from ..step.step cimport Part, Step


cdef double location_error(Step step, Part owner, double residual,
                           const double* offsets) except -1 nogil
