"""The Laplace integral by Gauss-Laguerre quadrature: S(s) = u_0 + s Σ w_i P(s ξ_i).

The slope is the exact derivative of this finite sum, so the residual that judges a step is that
of the very curve the user gets, quadrature error included.
"""

cimport cython
cimport numpy as cnp

from ..memory cimport as_doubles, as_sized, doubles
from ..wide cimport AHEAD, LANES, add_multiple, clear, horner_step, prefetch, set_multiple, wide

cnp.import_array()

ORDER_LIMIT = MAX_ORDER
NODE_LIMIT = MAX_NODES


@cython.final
cdef class GaussLaguerre:
    """A quadrature rule with the table of its moments."""

    def __cinit__(self, nodes, weights):
        cdef cnp.ndarray x = as_doubles(nodes)
        cdef Py_ssize_t count = cnp.PyArray_SIZE(x), i, j
        cdef cnp.ndarray w = as_sized(weights, count, cnp.NPY_DOUBLE)
        cdef double factorial = 1, total
        if not 1 <= count <= MAX_NODES:
            raise ValueError(f"A rule has from 1 to {MAX_NODES} nodes, not {count}.")
        self.rule.count = count
        for i in range(count):
            self.rule.nodes[i], self.rule.weights[i] = doubles(x)[i], doubles(w)[i]
        for j in range(WIDTH):
            total = 0
            for i in range(count):
                self.rule.moments[i][j] = doubles(w)[i] * doubles(x)[i] ** j
                total += self.rule.moments[i][j]
            if j < 2 * count:
                # The rule is exact here: take the rounding of its weights out of the moment.
                for i in range(count):
                    self.rule.moments[i][j] *= factorial / total
            self.rule.inverse_factorials[j] = 1 / factorial
            factorial *= j + 1


cdef void sum_at(const Sum* series, double s, double* y, double* slope) noexcept nogil:
    """S(s), and dS/ds unless `slope` is NULL.

    Before the origin the Laplace path has not been checked for poles, so the polynomial serves.
    """
    if series.numerators != NULL and s >= 0:
        sum_each(series, s, y, slope)
    else:
        sum_shared(series, s, y, slope)


cdef wide sum_shared(const Sum* series, double s, double* y, double* slope) noexcept nogil:
    """With one denominator, S = u_0 + Σ g_k(s) u_k for scalar weights g_k."""
    cdef double[WIDTH] g
    cdef double[WIDTH] dg
    cdef double power = 1
    cdef int k
    if series.degree and s >= 0:
        damping(series, s, g, dg)
    else:
        for k in range(series.order):
            g[k], dg[k] = 1, k + 1
    for k in range(series.order):
        dg[k] *= power
        power *= s
        g[k] *= power
    weigh(series, g, dg, y, slope)
    return 0


cdef inline void damping(const Sum* series, double s, double* g, double* dg) noexcept nogil:
    """g_(k+1) / s^(k+1) and its slope over s^k, for the numerator q B cut at degree order - 1."""
    cdef const Quadrature* rule = series.rule
    cdef double[WIDTH] q
    cdef double[MAX_NODES] inverse
    cdef double[MAX_NODES] change
    cdef double[2 * WIDTH + LANES] m
    cdef double[2 * WIDTH + LANES] dm
    cdef double[LANES] first
    cdef double[LANES] second
    cdef double power = 1
    cdef int i = 0, j, lane
    for j in range(series.degree + 1):
        q[j] = series.q[j] * power
        power *= s

    # 1 / q and its logarithmic derivative at the nodes.
    while i < rule.count:
        clear(first)
        clear(second)
        for j in range(series.degree, -1, -1):
            horner_step(first, rule.nodes + i, q[j])
            horner_step(second, rule.nodes + i, j * q[j])
        for lane in range(LANES):
            inverse[i + lane] = 1 / first[lane]
            change[i + lane] = second[lane] * inverse[i + lane] * inverse[i + lane]
        i += LANES

    # m_j = Σ w_i ξ_i^j / q(s ξ_i), and dm_j such that d(s^(j+1) m_j)/ds = s^j dm_j.
    j = 0
    while j < series.order:
        clear(first)
        clear(second)
        for i in range(rule.count):
            add_multiple(first, inverse[i], &rule.moments[i][j])
            add_multiple(second, change[i], &rule.moments[i][j])
        for lane in range(LANES):
            m[j + lane] = first[lane]
            dm[j + lane] = (j + lane + 1) * first[lane] - second[lane]
        j += LANES
    for j in range(series.order, series.order + series.degree + LANES):
        m[j] = dm[j] = 0

    i = 0
    while i < series.order:
        clear(first)
        clear(second)
        for j in range(series.degree + 1):
            add_multiple(first, q[j], m + i + j)
            add_multiple(second, q[j], dm + i + j)
        for lane in range(LANES):
            g[i + lane] = first[lane] * rule.inverse_factorials[i + lane]
            dg[i + lane] = second[lane] * rule.inverse_factorials[i + lane]
        i += LANES


cdef inline void weigh(const Sum* series, const double* g, const double* dg, double* y,
                       double* slope) noexcept nogil:
    """u_0 + Σ g_k u_k and Σ dg_k u_k in one pass, smallest terms first."""
    cdef double[LANES] values
    cdef double[LANES] slopes
    cdef double value, rate
    cdef const double* u
    cdef int i = 0, k
    while i + LANES <= series.size:
        clear(values)
        clear(slopes)
        for k in range(series.order, 0, -1):
            u = series.u + k * series.stride + i
            prefetch(u + AHEAD)
            add_multiple(values, g[k - 1], u)
            add_multiple(slopes, dg[k - 1], u)
        add_multiple(values, 1, series.u + i)
        set_multiple(y + i, 1, values)
        if slope != NULL:
            set_multiple(slope + i, 1, slopes)
        i += LANES
    while i < series.size:
        value = rate = 0
        for k in range(series.order, 0, -1):
            value += g[k - 1] * series.u[k * series.stride + i]
            rate += dg[k - 1] * series.u[k * series.stride + i]
        y[i] = value + series.u[i]
        if slope != NULL:
            slope[i] = rate
        i += 1


cdef void sum_each(const Sum* series, double s, double* y, double* slope) noexcept nogil:
    cdef int parts = 2 if series.paired else 1
    cdef double complex value, rate
    cdef Py_ssize_t i
    for i in range(series.size // parts):
        value = laplace_integral(
            series.rule, series.numerators + i * series.order, series.order,
            series.denominators + i * (series.degree + 1), series.degree + 1, s, &rate)
        y[parts * i] = series.u[parts * i] + value.real
        if series.paired:
            y[2 * i + 1] = series.u[2 * i + 1] + value.imag
        if slope != NULL:
            slope[parts * i] = rate.real
            if series.paired:
                slope[2 * i + 1] = rate.imag


cdef double complex laplace_integral(const Quadrature* rule, const double complex* a, int n_a,
                                     const double complex* b, int n_b, double complex s,
                                     double complex* slope) noexcept nogil:
    """s Σ w_i P(s ξ_i) for P = a / b, and its derivative in s."""
    cdef double complex total = 0, x, top, bottom, top_slope, bottom_slope, inverse
    cdef int i
    while n_a > 1 and a[n_a - 1] == 0:
        n_a -= 1
    slope[0] = 0
    for i in range(rule.count - 1, -1, -1):
        x = s * rule.nodes[i]
        top = horner(a, n_a, x, &top_slope)
        bottom = horner(b, n_b, x, &bottom_slope)
        inverse = 1 / bottom
        top = top * inverse
        total += rule.weights[i] * top
        slope[0] += rule.weights[i] * (top + x * (top_slope - top * bottom_slope) * inverse)
    return s * total


cdef inline double complex horner(const double complex* p, int count, double complex x,
                                  double complex* slope) noexcept nogil:
    cdef double complex value = 0, derivative = 0
    cdef int j
    for j in range(count - 1, -1, -1):
        derivative = derivative * x + value
        value = value * x + p[j]
    slope[0] = derivative
    return value
