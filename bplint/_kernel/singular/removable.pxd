from ..step.step cimport Step


cdef bint leave_at_rest(Step step, double* longest) except -1 nogil
