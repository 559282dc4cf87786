"""What the truncated series of an indicator tells of its zeros."""

from libc.math cimport copysign, fabs

from .roots cimport polynomial_at, sign_changes, turning_points

cdef double AT_START = 1e-9  # of the step: two roots this early are the rounding of the last one
cdef double AT_END = 1e-6    # of the step: a root this late is the jump at the end itself


cdef double converged_share(const Curve* curve, double accuracy) noexcept nogil:
    """The share of the step over which the tail is small beside one of the leading terms."""
    cdef double share = 0
    cdef int k
    for k in range(curve.degree // 2 + 1):
        if curve.tail <= accuracy * fabs(curve.p[k]):
            return 1
    for k in range(curve.degree // 2 + 1):
        share = max(share, (accuracy * fabs(curve.p[k]) / curve.tail)
                    ** (1.0 / (curve.degree - 1 - k)))
    return share if share else 1


cdef bint grazes(const Curve* curve) noexcept nogil:
    """Whether the curve turns so near zero that its error may hide a pair of roots."""
    cdef double[WIDTH] points
    cdef int k
    for k in range(turning_points(curve.p, curve.degree, points)):
        if fabs(polynomial_at(curve.p, curve.degree, points[k])) < 4 * curve.tail:
            return True
    return False


cdef double between_roots(const Curve* curve, bint may_jump) noexcept nogil:
    """The middle of the first two roots in [0, 1], or 1. A jump at the end may be the second."""
    cdef double[2] roots = [1, 1]
    cdef int count = sign_changes(curve.p, curve.degree, roots, 2)
    if count == 2 and roots[1] > AT_START or count == 1 and may_jump and roots[0] < 1 - AT_END:
        return 0.5 * (roots[0] + roots[1])
    return 1


cdef bint may_vanish(Curve* curve) noexcept nogil:
    """Whether it comes within its error of zero. The curve is overwritten."""
    cdef double margin = rough() * (curve.fall + curve.rise), sign = copysign(1, curve.p[0]), root
    cdef int k
    for k in range(curve.degree + 1):
        curve.p[k] *= sign
    curve.p[0] -= margin + 4 * curve.tail
    return curve.p[0] <= 0 or sign_changes(curve.p, curve.degree, &root, 1)
