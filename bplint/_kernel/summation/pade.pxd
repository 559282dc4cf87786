from .laplace cimport Sum


cdef int approximate_each(Sum* series, int degree, double reach) except -1 nogil
