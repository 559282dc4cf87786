cdef void scaled_phi(double complex z, int highest, double complex* psi) noexcept nogil
