from ..series.program cimport Program


cdef int clamp_roots(Program program, double* f, int held, double value) except -1 nogil
