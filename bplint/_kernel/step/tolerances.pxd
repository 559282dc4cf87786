cimport cython
from libc.math cimport fabs


@cython.final
cdef class Tolerances:
    cdef int size             # in real numbers
    cdef bint paired          # whether they are the parts of complex components
    cdef double* rtol
    cdef double* atol
    cdef double residual_tol  # the paper's ε, or 0
    cdef double tightest      # the least rtol, for a choice that must serve every component
    cdef double smallest      # added to each tolerance, so that none is zero

    cdef int spread(self, tolerance, double* target) except -1


cdef inline double tolerance_between(Tolerances tolerances, Py_ssize_t i, const double* a,
                                     const double* b) noexcept nogil:
    """Of real number i, on a step between the states a and b."""
    cdef double size = max(fabs(a[i]), fabs(b[i]))
    if tolerances.paired:
        size = max(size, fabs(a[i ^ 1]), fabs(b[i ^ 1]))
    return tolerances.atol[i] + tolerances.rtol[i] * size + tolerances.smallest
