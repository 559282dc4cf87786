from .step cimport Part


cdef class Limiter(Part):
    cdef double look_ahead(self, double length) except -1 nogil
    cdef double limit(self, double s) except -1 nogil
    cdef int locate(self, double s) except -2 nogil
    cdef bint admits(self) except -1 nogil
    cdef double follow(self) except -1 nogil
    cdef int cut(self) except -2 nogil
