"""Whether a denominator has a root on or near the Laplace path.

q is sampled on a geometric grid. A real root changes its sign. A pair of roots at a small angle θ
to the path, or within one cell, bends log q: the second difference is about 2 (δ/θ)² for the
grid's logarithmic spacing δ. Roots within about 13 degrees of the path are refused.
"""

from libc.math cimport fabs

from .laplace cimport WIDTH
from ..wide cimport LANES, wide

cdef double SPACING = 0.8
cdef double MAX_BEND = 3.5
cdef double WELL_OFF = 0.9  # cos² of the angle beyond which a lone pair of roots needs no sampling


cdef bint path_is_clear(const double* q, int degree, double length) noexcept nogil:
    """Whether q, with q(0) = 1, keeps away from zero on [0, length]."""
    if degree == 2 and q[2] > 0 and (q[1] >= 0 or q[1] * q[1] < 4 * WELL_OFF * q[2]):
        return True
    return is_smooth(q, degree, length, MAX_BEND)


cdef bint complex_path_is_clear(const double complex* q, int degree, double length) noexcept nogil:
    """The same for complex coefficients, through the real polynomial |q|²."""
    cdef double[2 * WIDTH] squared
    cdef bint real = True
    cdef int i, j
    for i in range(degree + 1):
        squared[i] = q[i].real
        real = real and q[i].imag == 0
    if real:
        return is_smooth(squared, degree, length, MAX_BEND)
    for i in range(2 * degree + 1):
        squared[i] = 0
    for i in range(degree + 1):
        for j in range(degree + 1):
            squared[i + j] += q[i].real * q[j].real + q[i].imag * q[j].imag
    return is_smooth(squared, 2 * degree, length, MAX_BEND)


cdef wide is_smooth(const double* q, int degree, double length, double max_bend) noexcept nogil:
    cdef double[LANES] x
    cdef double[LANES] values
    cdef double stride = SPACING ** (LANES - 2), bound
    cdef int j, lane, _
    cdef bint smooth = True
    x[0] = length / SPACING
    for lane in range(1, LANES):
        x[lane] = x[lane - 1] * SPACING
    for _ in range(200):
        for lane in range(LANES):
            values[lane] = 0
        bound = 0
        for j in range(degree, -1, -1):
            for lane in range(LANES):
                values[lane] = values[lane] * x[lane] + q[j]
            bound = bound * x[LANES - 2] + fabs(q[j])
        for lane in range(1, LANES - 1):
            smooth &= (values[lane] > 0) & (
                values[lane - 1] * values[lane + 1] < max_bend * values[lane] * values[lane])
        if not smooth:
            return False
        # Nearer the origin the constant term outweighs all others.
        if bound < 1.8:
            return values[LANES - 1] > 0
        for lane in range(LANES):
            x[lane] *= stride
    return False
