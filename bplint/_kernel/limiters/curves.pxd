from libc.math cimport fabs

from ..series.program cimport Program
from ..summation.laplace cimport WIDTH


cdef struct Curve:
    # The series of an indicator over the step, which is mapped to [0, 1].
    double[WIDTH] p
    int degree
    double tail       # its last two terms, as an estimate of its error
    double fall       # bounds on how far it moves
    double rise


cdef inline double rough() noexcept nogil:
    """The relative accuracy that shows the shape of a curve."""
    return 1e-3


cdef inline double exact() noexcept nogil:
    """The best relative accuracy that a sum of some twenty terms can have."""
    return 1e-13


cdef inline void load(Curve* curve, Program program, int index, double s) noexcept nogil:
    cdef const double* column = program.table.rows + program.plan.indicators[index].slot
    cdef double power = 1, term, total = 0, size = 0
    cdef int k
    curve.degree = program.depth - 1
    curve.p[0] = column[0]
    for k in range(1, curve.degree + 1):
        power *= s
        term = curve.p[k] = column[k * program.table.stride] * power
        total += term
        size += fabs(term)
    curve.tail = fabs(curve.p[curve.degree]) + fabs(curve.p[curve.degree - 1])
    curve.fall = 0.5 * (size - total) + 4 * curve.tail
    curve.rise = 0.5 * (size + total) + 4 * curve.tail


cdef inline bint keeps_clear(const Curve* curve) noexcept nogil:
    """The quick test that it has no root, and does not start from one that rounding has missed."""
    cdef double inward = curve.fall if curve.p[0] > 0 else curve.rise
    return fabs(curve.p[0]) > max(1.01 * inward, rough() * (curve.fall + curve.rise))


cdef double converged_share(const Curve* curve, double accuracy) noexcept nogil
cdef bint grazes(const Curve* curve) noexcept nogil
cdef double between_roots(const Curve* curve, bint may_jump) noexcept nogil
cdef bint may_vanish(Curve* curve) noexcept nogil
