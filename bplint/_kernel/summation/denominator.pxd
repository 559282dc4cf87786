from .laplace cimport Sum


cdef int equations(int size, int degree) noexcept nogil
cdef Py_ssize_t fitting_space(int size, int order, int degree) noexcept nogil
cdef void fit_denominator(Sum* series, int degree, const double* weights, double reach,
                          double* work, bint ahead=*) noexcept nogil
