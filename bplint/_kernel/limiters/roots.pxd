cdef double polynomial_at(const double* p, int degree, double x) noexcept nogil
cdef int sign_changes(const double* p, int degree, double* roots, int limit) noexcept nogil
cdef int turning_points(const double* p, int degree, double* points) noexcept nogil
