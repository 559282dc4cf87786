"""The resummation and the norms, with a member in each lane.

All lanes do the same work, so all have a denominator of degree 2, which gains most for its cost.
One that has to be lowered gets zeros for its last coefficients. The formulas are those of
summation/denominator and summation/laplace.
"""

from ..summation.denominator cimport degenerate, fading, outwards
from ..summation.poles cimport path_is_clear
from ..wide cimport PACK, Vector, absolute, load, splat, store, wide_by_hand

cdef double TINY = 1e-300


cdef inline Vector larger(Vector a, Vector b) noexcept nogil:
    """Of two numbers that are not negative. If either is not finite, neither is this."""
    return 0.5 * (a + b + absolute(a - b))


cdef void set_weights(const Sums* sums, const double* y, const double* rtol, const double* atol,
                      double* weights) noexcept nogil:
    """1 / tolerance, for the steps that end at y."""
    invert_tolerances(sums, y, rtol, atol, weights)


cdef wide_by_hand invert_tolerances(const Sums* sums, const double* y, const double* rtol,
                                    const double* atol, double* weights) noexcept nogil:
    cdef Vector size
    cdef Py_ssize_t i, part, at
    for i in range(sums.size):
        for part in range(LANES // PACK):
            at = i * LANES + part * PACK
            size = larger(absolute(load(sums.u + at)), absolute(load(y + at)))
            if sums.paired:
                size = larger(size, larger(absolute(load(sums.u + (at ^ LANES))),
                                           absolute(load(y + (at ^ LANES)))))
            store(weights + at, 1 / (rtol[i] * size + (atol[i] + TINY)))
    return 0


cdef void weighted_norms(const Sums* sums, const double* v, const double* rates, const double* h,
                         const double* weights, double* norms) noexcept nogil:
    """The largest component of v in units of the tolerance. With `rates`, that of v - h rates."""
    largest(sums.size, v, rates, h, weights, norms)


cdef wide_by_hand largest(int size, const double* v, const double* rates, const double* h,
                          const double* weights, double* norms) noexcept nogil:
    cdef Vector worst, x
    cdef Py_ssize_t i, part, at
    for part in range(LANES // PACK):
        worst = splat(0)
        for i in range(size):
            at = i * LANES + part * PACK
            x = load(v + at)
            if rates != NULL:
                x -= load(h + part * PACK) * load(rates + at)
            worst = larger(worst, absolute(x) * load(weights + at))
        store(norms + part * PACK, worst)
    return 0


cdef void fit_denominators(Sums* sums, const double* weights, const double* reach) noexcept nogil:
    """Set each q, lowering its degree until its Laplace path is clear for 0 <= s <= reach."""
    cdef double[LANES] alone
    cdef double[LANES] independence
    cdef double[3] q
    cdef double length
    cdef int lane
    fit_pairs(sums, weights, alone, independence)
    for lane in range(LANES):
        q[0], q[1], q[2] = 1, sums.q1[lane], sums.q2[lane]
        length = reach[lane] * sums.rule.nodes[sums.rule.count - 1]
        if length and not (independence[lane] > 0 and path_is_clear(q, 2, length)):
            q[1] = alone[lane]
            sums.q1[lane], sums.q2[lane] = q[1] if path_is_clear(q, 1, length) else 0, 0


cdef wide_by_hand fit_pairs(Sums* sums, const double* weights, double* alone,
                            double* independence) noexcept nogil:
    """Least squares for q1 and q2, and for q1 `alone`. The first needs positive `independence`."""
    cdef const double* scale = sums.rule.inverse_factorials + sums.order - 4
    cdef const double* u
    cdef double shrink = outwards(2, sums.order), earlier = fading(sums.size) * fading(sums.size)
    cdef Vector b0, b1, b2, b3, s00, s01, s02, s11, s12, s13, s22, s23, s33, near, far, weight
    cdef Py_ssize_t i, part
    for part in range(LANES // PACK):
        s00 = s01 = s02 = s11 = s12 = s13 = s22 = s23 = s33 = splat(0)
        for i in range(sums.size):
            u = sums.u + sums.order * sums.stride + i * LANES + part * PACK
            weight = load(weights + i * LANES + part * PACK)
            b0, b1 = load(u) * weight * scale[3], load(u - sums.stride) * weight * scale[2]
            b2 = load(u - 2 * sums.stride) * weight * scale[1]
            b3 = load(u - 3 * sums.stride) * weight * scale[0]
            s00, s01, s02 = s00 + b0 * b0, s01 + b0 * b1, s02 + b0 * b2
            s11, s12, s13 = s11 + b1 * b1, s12 + b1 * b2, s13 + b1 * b3
            s22, s23, s33 = s22 + b2 * b2, s23 + b2 * b3, s33 + b3 * b3
        near, far = 1 / (s00 + TINY), earlier * (1 / (s11 + TINY))
        s01, s02 = near * s01 + far * s12, near * s02 + far * s13
        s11, s12, s22 = near * s11 + far * s22, near * s12 + far * s23, near * s22 + far * s33
        s11 = 1 / (s11 + TINY)
        b1, b2 = -s01 * s11, s12 * s11
        far = s22 - b2 * s12
        b3 = (b2 * s01 - s02) / far
        store(alone + part * PACK, shrink * b1)
        store(independence + part * PACK, far - degenerate() * s22)
        store(sums.q1 + part * PACK, shrink * (b1 - b2 * b3))
        store(sums.q2 + part * PACK, shrink * shrink * b3)
    return 0


cdef void sums_at(const Sums* sums, const double* s, double* y, double* slope) noexcept nogil:
    """S(s) and dS/ds, at each lane's own s."""
    add_terms(sums, s, y, slope)


cdef struct Damping:
    # The factors that the resummation puts on the last two terms, and their slopes in s.
    Vector before
    Vector last
    Vector before_slope
    Vector last_slope


cdef inline void damp(const Sums* sums, int part, Vector s, Damping* out) noexcept nogil:
    cdef const Quadrature* rule = sums.rule
    cdef const double* scale = rule.inverse_factorials + sums.order - 2
    cdef Vector q1 = load(sums.q1 + part * PACK), q2 = load(sums.q2 + part * PACK)
    cdef Vector m0 = splat(0), m1 = m0, d0 = m0, d1 = m0, x, inverse, rate
    cdef Py_ssize_t i, k = sums.order - 2
    # m_j = Σ w_i ξ_i^(k + j) / q(s ξ_i), and d_j = dm_j/ds.
    for i in range(rule.count):
        x = s * rule.nodes[i]
        rate = q2 * x + q1
        inverse = 1 / (rate * x + 1)
        rate = (q2 * x + rate) * inverse * inverse
        m0, m1 = m0 + rule.moments[k][i] * inverse, m1 + rule.moments[k + 1][i] * inverse
        d0, d1 = d0 - rule.moments[k + 1][i] * rate, d1 - rule.moments[k + 2][i] * rate
    out.before, out.last = scale[0] * (m0 + q1 * s * m1), scale[1] * m1
    out.before_slope, out.last_slope = scale[0] * (d0 + q1 * (m1 + s * d1)), scale[1] * d1


cdef wide_by_hand add_terms(const Sums* sums, const double* at, double* y,
                            double* slope) noexcept nogil:
    """Horner's rule, on all the parts of a row together so that none waits for its last product."""
    cdef Damping[LANES] g
    cdef Vector[LANES] s
    cdef Vector[LANES] value
    cdef Vector[LANES] rate
    cdef Vector last, before
    cdef const double* u
    cdef Py_ssize_t i, part, _
    for part in range(LANES // PACK):
        s[part] = load(at + part * PACK)
        if sums.resummed:
            damp(sums, part, s[part], &g[part])
        else:
            g[part].before = g[part].last = splat(1)
            g[part].before_slope = g[part].last_slope = splat(0)
    for i in range(sums.size):
        u = sums.u + (sums.order - 1) * sums.stride + i * LANES
        for part in range(LANES // PACK):
            before, last = load(u + part * PACK), load(u + sums.stride + part * PACK)
            value[part] = g[part].last * s[part] * last + g[part].before * before
            rate[part] = ((g[part].last_slope * s[part] + g[part].last) * last
                          + g[part].before_slope * before)
        for _ in range(sums.order - 1):
            u -= sums.stride
            for part in range(LANES // PACK):
                rate[part] = rate[part] * s[part] + value[part]
                value[part] = value[part] * s[part] + load(u + part * PACK)
        for part in range(LANES // PACK):
            store(y + i * LANES + part * PACK, value[part])
            store(slope + i * LANES + part * PACK, rate[part])
    return 0
