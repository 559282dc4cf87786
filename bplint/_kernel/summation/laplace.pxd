cimport cython

cdef enum:
    MAX_ORDER = 60
    MAX_NODES = 200
    WIDTH = 64  # MAX_ORDER, padded to whole vectors


cdef struct Quadrature:
    int count
    double[MAX_NODES] nodes
    double[MAX_NODES] weights
    double[WIDTH][MAX_NODES] moments  # w_i ξ_i^j, a row for each j
    double[WIDTH] exactness           # their sums over j!, which are 1 below j = 2 count
    double[WIDTH] inverse_factorials


@cython.final
cdef class GaussLaguerre:
    cdef Quadrature rule


cdef struct Sum:
    # The solution over one step, as a function of the scaled time s.
    const Quadrature* rule
    const double* u     # u_0 .. u_order, a row each, of `size` real numbers
    Py_ssize_t stride
    int size
    int order
    int degree          # of the denominator; with 0 this is the Taylor polynomial
    double* q           # the shared denominator
    # One approximant per component instead, unless NULL: rows of `order` and `degree + 1` numbers.
    double complex* numerators
    double complex* denominators
    bint paired         # whether the real numbers are the parts of complex components


cdef void sum_at(const Sum* series, double s, double* y, double* slope) noexcept nogil
cdef double complex laplace_integral(const Quadrature* rule, const double complex* a, int n_a,
                                     const double complex* b, int n_b, double complex s,
                                     double complex* slope) noexcept nogil
