cdef bint path_is_clear(const double* q, int degree, double length) noexcept nogil
cdef bint complex_path_is_clear(const double complex* q, int degree, double length) noexcept nogil
