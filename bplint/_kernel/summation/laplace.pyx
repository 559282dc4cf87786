"""The Laplace integral by Gauss-Laguerre quadrature: S(s) = u_0 + s Σ w_i P(s ξ_i).

The slope is the exact derivative of this finite sum, so the residual that judges a step is that
of the very curve the user gets, quadrature error included.
"""

cimport cython
cimport numpy as cnp

from ..memory cimport as_doubles, as_sized, doubles
from ..wide cimport (
    AHEAD,
    LANES,
    PACK,
    Number,
    Vector,
    load,
    prefetch,
    splat,
    store,
    total_of,
    wide_by_hand,
)

cnp.import_array()

ORDER_LIMIT = MAX_ORDER
NODE_LIMIT = MAX_NODES

cdef double[4] COUNTING = [1, 2, 3, 4], EVEN = [1, 0, 1, 0], LOW = [1, 1, 0, 0]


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
                self.rule.moments[j][i] = doubles(w)[i] * doubles(x)[i] ** j
                total += self.rule.moments[j][i]
            if j < 2 * count:
                # The rule is exact here: take the rounding of its weights out of the moment.
                for i in range(count):
                    self.rule.moments[j][i] *= factorial / total
            self.rule.exactness[j] = 1 if j < 2 * count else total / factorial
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


cdef wide_by_hand sum_shared(const Sum* series, double s, double* y, double* slope) noexcept nogil:
    """With one denominator, S = u_0 + Σ g_k(s) u_(k+1) for scalar weights g_k."""
    cdef double[WIDTH] g
    cdef double[WIDTH] dg
    cdef double[LANES] spare
    cdef double stride = (s * s) * (s * s) if PACK == 4 else s
    # 1, s, s², s³. Stored one by one and loaded as a vector, they would stall the processor.
    cdef Vector power = ((load(EVEN) + s * (1 - load(EVEN)))
                         * (load(LOW) + s * s * (1 - load(LOW)))), factor = load(COUNTING)
    cdef Py_ssize_t i = 0, k = 0
    while k < series.order:
        store(g + k, power * s)
        store(dg + k, power * factor)
        power, factor, k = power * stride, factor + <double>PACK, k + PACK
    if series.degree == 0 or s < 0:
        pass
    elif series.degree == 2:  # the loops of the commonest degrees are worth unrolling
        damp(series, 2, s, g, dg)
    elif series.degree == 4:
        damp(series, 4, s, g, dg)
    else:
        damp(series, series.degree, s, g, dg)
    while i + PACK <= series.size:
        weigh(series, i, g, dg, y + i, slope + i if slope != NULL else spare, splat(0))
        i += PACK
    if i + 1 < series.size and i + PACK <= series.stride:
        # The rows go on, so one vector does for the last two or three components.
        weigh(series, i, g, dg, spare, spare + PACK, splat(0))
        for k in range(PACK):
            if i + k < series.size:
                y[i + k] = spare[k]
                if slope != NULL:
                    slope[i + k] = spare[PACK + k]
        return 0
    while i < series.size:
        weigh(series, i, g, dg, y + i, slope + i if slope != NULL else spare, <double>0)
        i += 1
    return 0


cdef inline void damp(const Sum* series, Py_ssize_t degree, double s, double* g,
                      double* dg) noexcept nogil:
    """Turn the weights of the Taylor polynomial, and their slopes, into those of the sum.

    The numerator is q B cut at degree order - 1. All but the last `degree` terms of B keep their
    whole factor q, which cancels, so only those few need the quadrature.
    """
    cdef const Quadrature* rule = series.rule
    cdef Vector[WIDTH] m
    cdef Vector[WIDTH] dm
    cdef Vector x, value, rate
    cdef Py_ssize_t whole = series.order - degree, i = 0, j, k
    cdef double power

    # m_k = Σ w_i ξ_i^(whole + k) / q(s ξ_i), and dm_k = -s dm_k/ds, in partial sums.
    for k in range(degree):
        m[k] = dm[k] = splat(0)
    while i < rule.count:
        x = s * load(rule.nodes + i)
        value, rate = series.q[degree] * x + series.q[degree - 1], splat(series.q[degree])
        for j in range(degree - 2, -1, -1):
            value, rate = value * x + series.q[j], rate * x + value
        value = 1 / value
        rate = rate * x * value * value
        for k in range(degree):
            x = load(&rule.moments[whole + k][i])
            m[k] += x * value
            dm[k] += x * rate
        i += PACK
    for k in range(degree):
        dm[k] = <double>(whole + k + 1) * m[k] - dm[k]

    for k in range(degree):
        value, rate, power = m[k], dm[k], 1
        for j in range(1, degree - k):
            power *= s
            value += series.q[j] * power * m[k + j]
            rate += series.q[j] * power * dm[k + j]
        g[whole + k] *= total_of(value) * rule.inverse_factorials[whole + k]
        dg[whole + k] *= total_of(rate) * rule.inverse_factorials[whole + k + 1]
    for k in range(2 * rule.count, whole):
        g[k] *= rule.exactness[k]
        dg[k] *= rule.exactness[k]


cdef inline void weigh(const Sum* series, Py_ssize_t i, const double* g, const double* dg,
                       double* y, double* slope, Number zero) noexcept nogil:
    """u_0 + Σ g_k u_(k+1) and Σ dg_k u_(k+1) for component i, or a vector of them.

    Odd and even terms are summed side by side, smallest first. The last two, whose weights come
    late from the quadrature, are kept apart.
    """
    cdef Py_ssize_t k = series.order, stride = series.stride
    cdef const double* u = series.u + k * stride + i
    cdef Number odd = zero, even = zero, odd_slope = zero, even_slope = zero, term
    cdef Number tail = zero, tail_slope = zero
    if k > 1:
        term = (<const Number*>u)[0]
        tail, tail_slope = g[k - 1] * term, dg[k - 1] * term
        term = (<const Number*>(u - stride))[0]
        tail, tail_slope = tail + g[k - 2] * term, tail_slope + dg[k - 2] * term
        k, u = k - 2, u - 2 * stride
    while k > 1:
        if Number is Vector:
            prefetch(u + AHEAD)
            prefetch(u - stride + AHEAD)
        term = (<const Number*>u)[0]
        odd, odd_slope = odd + g[k - 1] * term, odd_slope + dg[k - 1] * term
        term = (<const Number*>(u - stride))[0]
        even, even_slope = even + g[k - 2] * term, even_slope + dg[k - 2] * term
        k, u = k - 2, u - 2 * stride
    if k:
        term = (<const Number*>u)[0]
        odd, odd_slope = odd + g[0] * term, odd_slope + dg[0] * term
    (<Number*>y)[0] = (odd + even + tail) + (<const Number*>(series.u + i))[0]
    (<Number*>slope)[0] = odd_slope + even_slope + tail_slope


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
