from ..summation.laplace cimport Quadrature
from ..wide cimport LANES


cdef struct Sums:
    # A `Sum` in each lane. Number i of any array is at i * LANES + lane.
    const Quadrature* rule
    const double* u
    Py_ssize_t stride
    int size
    int order
    bint resummed     # or else these are the Taylor polynomials
    bint paired
    double[LANES] q1  # the denominators are 1 + q1 x + q2 x²
    double[LANES] q2


cdef void fit_denominators(Sums* sums, const double* weights, const double* reach) noexcept nogil
cdef void sums_at(const Sums* sums, const double* s, double* y, double* slope) noexcept nogil
cdef void set_weights(const Sums* sums, const double* y, const double* rtol, const double* atol,
                      double* weights) noexcept nogil
cdef void weighted_norms(const Sums* sums, const double* v, const double* rates, const double* h,
                         const double* weights, double* norms) noexcept nogil
