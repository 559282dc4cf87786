from .laplace cimport Sum


cdef inline double fading(int size) noexcept nogil:
    """Each earlier coefficient counts this much less.

    So the last ones decide as much of q as the system's independent components allow, and the
    earlier ones settle the rest. One component gives a square system, which needs no weights.
    """
    return 0.1 if size > 1 else 1


cdef inline double degenerate() noexcept nogil:
    """The share of a column below which it counts as a combination of the others."""
    return 1e-13


cdef inline double outwards(int degree, int order) noexcept nogil:
    """The factor on the argument of q that makes it suit the first unknown coefficients.

    The ratio of Borel coefficients falls like 1 / k, which a low degree cannot follow.
    """
    return 1 - 4.0 / (max(degree * degree, 4) * order)


cdef int equations(int size, int degree) noexcept nogil
cdef Py_ssize_t fitting_space(int size, int order, int degree) noexcept nogil
cdef void fit_denominator(Sum* series, int degree, const double* weights, double reach,
                          double* work, bint ahead=*) noexcept nogil
