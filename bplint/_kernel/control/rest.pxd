from .step cimport Step


cdef bint leave_at_rest(Step step) except -1 nogil
