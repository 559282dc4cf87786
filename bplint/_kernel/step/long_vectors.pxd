from .tolerances cimport Tolerances


cdef enum:
    LONG = 256  # numbers, from which these functions are the faster way, and their block

cdef void long_weights(Tolerances tolerances, const double* y, double* weights) noexcept nogil
cdef double long_norm(const double* v, const double* weights, Py_ssize_t size) noexcept nogil
cdef double long_residual(Tolerances tolerances, double* slope, double h, const double* f,
                          const double* y, const double* start, const double* end) noexcept nogil
cdef double long_signs(const double* y, char* was_negative, Py_ssize_t size) noexcept nogil
