"""The passes of a step over a long state, in vector instructions.

A compiler may not reorder a maximum or a sum, so each is kept for every place in a block.
"""

from libc.math cimport fabs
from libc.string cimport memset

from ..wide cimport wide


cdef void long_weights(Tolerances tolerances, const double* y, double* weights) noexcept nogil:
    """As Step.set_weights."""
    invert_tolerances(tolerances, y, weights)


cdef double long_norm(const double* v, const double* weights, Py_ssize_t size) noexcept nogil:
    """As Step.weighted_norm."""
    cdef double found
    weigh(v, weights, size, &found)
    return found


cdef double long_residual(Tolerances tolerances, double* slope, double h, const double* f,
                          const double* y, const double* start, const double* end) noexcept nogil:
    """Subtract h f from the slope. Return its largest part in tolerances, or NaN as for a norm."""
    cdef double found
    subtract_rates(tolerances, slope, h, f, y, start, end, &found)
    return found


cdef double long_signs(const double* y, char* was_negative, Py_ssize_t size) noexcept nogil:
    """Mark the negative components, and return the largest magnitude."""
    cdef double found
    mark_negative(y, was_negative, size, &found)
    return found


cdef inline void block_tolerances(Tolerances tolerances, const double* a, const double* b,
                                  Py_ssize_t first, Py_ssize_t width, double* found) noexcept nogil:
    cdef const double* rtol = tolerances.rtol + first
    cdef const double* atol = tolerances.atol + first
    cdef double smallest = tolerances.smallest
    cdef Py_ssize_t i
    for i in range(width):
        found[i] = max(fabs(a[first + i]), fabs(b[first + i]))
    for i in range(width // 2 if tolerances.paired else 0):
        found[2 * i] = found[2 * i + 1] = max(found[2 * i], found[2 * i + 1])
    for i in range(width):
        found[i] = atol[i] + rtol[i] * found[i] + smallest


cdef inline double largest(const double* worst, const double* poison) noexcept nogil:
    cdef double found = 0, total = 0
    cdef int i
    for i in range(LONG):
        found, total = max(found, worst[i]), total + poison[i]
    return found + total


cdef wide invert_tolerances(Tolerances tolerances, const double* y, double* weights) noexcept nogil:
    cdef double[LONG] block
    cdef double smallest = tolerances.smallest
    cdef Py_ssize_t first, width, i
    for first from 0 <= first < tolerances.size by LONG:
        width = min(<Py_ssize_t>LONG, tolerances.size - first)
        block_tolerances(tolerances, y, y, first, width, block)
        for i in range(width):
            weights[first + i] = (1.0 if block[i] > smallest else 0.0) / block[i]
    return 0


cdef wide weigh(const double* v, const double* weights, Py_ssize_t size,
                double* found) noexcept nogil:
    cdef double[LONG] worst, poison
    cdef Py_ssize_t first, i
    memset(worst, 0, sizeof(worst))
    memset(poison, 0, sizeof(poison))
    for first from 0 <= first < size by LONG:
        for i in range(min(<Py_ssize_t>LONG, size - first)):
            worst[i] = max(worst[i], fabs(v[first + i]) * weights[first + i])
            poison[i] += 0 * v[first + i]
    found[0] = largest(worst, poison)
    return 0


cdef wide subtract_rates(Tolerances tolerances, double* slope, double h, const double* f,
                         const double* y, const double* start, const double* end,
                         double* found) noexcept nogil:
    cdef double[LONG] worst, poison, block
    cdef Py_ssize_t first, width, i
    cdef double residual
    memset(worst, 0, sizeof(worst))
    memset(poison, 0, sizeof(poison))
    for first from 0 <= first < tolerances.size by LONG:
        width = min(<Py_ssize_t>LONG, tolerances.size - first)
        block_tolerances(tolerances, start, end, first, width, block)
        for i in range(width):
            slope[first + i] = residual = slope[first + i] - h * f[first + i]
            worst[i] = max(worst[i], fabs(residual) / block[i])
            poison[i] += 0 * residual + 0 * y[first + i]
    found[0] = largest(worst, poison)
    return 0


cdef wide mark_negative(const double* y, char* was_negative, Py_ssize_t size,
                        double* found) noexcept nogil:
    cdef double[LONG] worst, none
    cdef Py_ssize_t first, width, i
    memset(worst, 0, sizeof(worst))
    memset(none, 0, sizeof(none))
    for first from 0 <= first < size by LONG:
        width = min(<Py_ssize_t>LONG, size - first)
        for i in range(width):
            worst[i] = max(worst[i], fabs(y[first + i]))
        for i in range(width):
            was_negative[first + i] |= y[first + i] < 0
    found[0] = largest(worst, none)
    return 0
