"""One denominator for the whole system, fitted by least squares.

The numerator is q B cut at degree K - 1, so the sum has order K whatever q is, and its leading
error is coefficient K of q B. q is chosen to cancel the last coefficients that are known. For
one component that is the Padé approximant, unless its roots are then moved `outwards`.
"""

from libc.math cimport fabs

from .laplace cimport WIDTH
from .poles cimport path_is_clear
from ..wide cimport LANES, PACK, Vector, load, splat, store, total_of, wide_by_hand

cdef enum:
    MAX_SAMPLE = 128  # components that take part in the fit
    FEW = 16          # components, beyond which two equations for each are enough


cdef inline int rows_used(int sample, int degree) noexcept nogil:
    return degree if sample <= FEW else min(degree, 2)


cdef int equations(int size, int degree) noexcept nogil:
    cdef int sample = min(size, <int>MAX_SAMPLE)
    return sample * rows_used(sample, degree)


cdef Py_ssize_t fitting_space(int size, int order, int degree) noexcept nogil:
    return (degree + 3) * (min(size, <int>MAX_SAMPLE) + equations(size, degree) + LANES)


cdef void fit_denominator(Sum* series, int degree, const double* weights, double reach,
                          double* work, bint ahead=False) noexcept nogil:
    """Set q, lowering its degree until the Laplace path is clear for 0 <= s <= reach.

    With `ahead`, q(x) becomes q(σ x) for σ = `outwards(degree, order)`, and degree 2 is fitted by
    the normal equations. docs/method.rst gives the formulas and the gain.
    """
    fit(series, degree, weights, reach, work, ahead)


cdef wide_by_hand fit(Sum* series, int degree, const double* weights, double reach, double* work,
                      bint ahead) noexcept nogil:
    cdef double[WIDTH][WIDTH] projections
    cdef double coefficient, shrink = outwards(degree, series.order)
    cdef Py_ssize_t j, later
    if degree == 2 and ahead and series.size <= FEW and series.order > 3:
        degree = factorize_pair(series, weights, projections)
    elif degree == 4:  # the loops of so common a degree are worth unrolling
        degree = factorize(series, 4, weights, work, projections)
    else:
        degree = factorize(series, degree, weights, work, projections)
    series.q[0] = 1
    while degree:
        for j in range(degree, 0, -1):
            coefficient = -projections[j][0]
            for later in range(degree, j, -1):
                coefficient -= projections[j][later] * series.q[later]
            series.q[j] = coefficient
        coefficient = 1
        for j in range(1, degree + 1 if ahead else 0):
            coefficient *= shrink
            series.q[j] *= coefficient
        if path_is_clear(series.q, degree, reach * series.rule.nodes[series.rule.count - 1]):
            break
        degree -= 1
    series.degree = degree
    return 0


cdef inline int factorize_pair(const Sum* series, const double* weights,
                               double[WIDTH][WIDTH] projections) noexcept nogil:
    """`factorize` for degree 2 by the normal equations: a third of the work, half the digits.

    Each equation is scaled by its Euclidean norm, where `write_equations` takes the 1-norm.
    """
    cdef const double* u = series.u + series.order * series.stride
    cdef const double* scale = series.rule.inverse_factorials + series.order - 4
    cdef double b0, b1, b2, b3, near, far, remainder
    cdef double s00 = 0, s01 = 0, s02 = 0, s11 = 0, s12 = 0, s13 = 0, s22 = 0, s23 = 0, s33 = 0
    cdef Py_ssize_t i
    for i in range(series.size):
        b0, b1 = u[i] * weights[i] * scale[3], u[i - series.stride] * weights[i] * scale[2]
        b2 = u[i - 2 * series.stride] * weights[i] * scale[1]
        b3 = u[i - 3 * series.stride] * weights[i] * scale[0]
        s00, s01, s02 = s00 + b0 * b0, s01 + b0 * b1, s02 + b0 * b2
        s11, s12, s13 = s11 + b1 * b1, s12 + b1 * b2, s13 + b1 * b3
        s22, s23, s33 = s22 + b2 * b2, s23 + b2 * b3, s33 + b3 * b3
    near = 1 / s00 if s00 > 1e-300 else 0
    far = fading(series.size) * fading(series.size) / s11 if s11 > 1e-300 else 0
    s01, s02 = near * s01 + far * s12, near * s02 + far * s13
    s11, s12, s22 = near * s11 + far * s22, near * s12 + far * s23, near * s22 + far * s33
    if not s11 > 0:
        return 0
    projections[1][0], projections[1][2] = s01 / s11, s12 / s11
    remainder = s22 - projections[1][2] * s12
    if not remainder > degenerate() * s22:
        return 1
    projections[2][0] = (s02 - projections[1][2] * s01) / remainder
    return 2


cdef inline int factorize(const Sum* series, Py_ssize_t degree, const double* weights, double* work,
                          double[WIDTH][WIDTH] projections) noexcept nogil:
    cdef Py_ssize_t sample = min(series.size, <int>MAX_SAMPLE), rows = rows_used(sample, degree)
    cdef Py_ssize_t length = (sample * rows + PACK - 1) // PACK * PACK
    cdef double* columns = work + (rows + degree) * sample + PACK
    borel_transform(series, weights, rows + degree, sample, work)
    write_equations(work, sample, rows, degree, length, columns)
    return orthogonalize(columns, length, degree, projections)


cdef inline void borel_transform(const Sum* series, const double* weights, Py_ssize_t count,
                                 Py_ssize_t sample, double* borel) noexcept nogil:
    """The last `count` weighted B_k = u_(k+1) / k!, a row each, from k = order - 1 downwards.

    A large system is cut into `sample` parts, each represented by the component whose last term
    is largest, since those limit the step.
    """
    cdef const double* last = series.u + series.order * series.stride
    cdef const double* inverse_factorial = series.rule.inverse_factorials + series.order - 1
    cdef Py_ssize_t part, i, chosen, row = 0, known = min(count, series.order)
    cdef double largest, weight
    for part in range(sample):
        chosen = part
        if sample < series.size:
            largest = -1
            for i in range(part * series.size // sample, (part + 1) * series.size // sample):
                if fabs(last[i]) * weights[i] > largest:
                    chosen, largest = i, fabs(last[i]) * weights[i]
        weight = weights[chosen]
        for row in range(known):
            borel[row * sample + part] = (last[chosen - row * series.stride] * weight
                                          * inverse_factorial[-row])
    store(borel + count * sample, splat(0))
    for i in range(known * sample, count * sample):
        borel[i] = 0


cdef inline void write_equations(const double* borel, Py_ssize_t sample, Py_ssize_t rows,
                                 Py_ssize_t degree, Py_ssize_t length,
                                 double* columns) noexcept nogil:
    """Column j holds B_(k-j) for k = order - 1, order - 2, ..., each equation scaled."""
    cdef double* scales = columns + (degree + 1) * length
    cdef double importance = 1, size
    cdef Py_ssize_t row, j, i
    store(scales + length - PACK, splat(0))
    for row in range(rows):
        size, i = 0, row * sample
        while i < (row + 1) * sample:
            size, i = size + fabs(borel[i]), i + 1
        size = importance / size if size > 1e-150 else 0
        for i in range(row * sample, (row + 1) * sample):
            scales[i] = size
        importance *= fading(sample)
    i = 0
    while i < length:
        for j in range(degree + 1):
            store(columns + j * length + i, load(scales + i) * load(borel + j * sample + i))
        i += PACK


cdef inline int orthogonalize(double* columns, Py_ssize_t length, Py_ssize_t degree,
                              double[WIDTH][WIDTH] projections) noexcept nogil:
    """Modified Gram-Schmidt on columns 1, 2, ..., carrying column 0 along. Return the rank.

    The factors of a lower degree are the leading ones, so lowering it costs no new fit.
    """
    cdef double[WIDTH] sizes
    cdef double* pivot
    cdef double square
    cdef Py_ssize_t j, later
    for j in range(1, degree + 1):
        sizes[j] = dot(columns + j * length, columns + j * length, length)
    for j in range(1, degree + 1):
        pivot = columns + j * length
        square = dot(pivot, pivot, length)
        if not square > degenerate() * degenerate() * sizes[j]:
            return j - 1
        square = 1 / square
        for later in range(j + 1, degree + 1):
            projections[j][later] = remove(pivot, square, columns + later * length, length)
        projections[j][0] = remove(pivot, square, columns, length)
    return degree


cdef inline double remove(const double* pivot, double inverse_square, double* other,
                          Py_ssize_t length) noexcept nogil:
    """Take the part along `pivot` out of `other`, and return its coefficient."""
    cdef double projection = dot(pivot, other, length) * inverse_square
    cdef Py_ssize_t i = 0
    while i < length:
        store(other + i, load(other + i) - projection * load(pivot + i))
        i += PACK
    return projection


cdef inline double dot(const double* a, const double* b, Py_ssize_t length) noexcept nogil:
    cdef Vector totals = load(a) * load(b)
    cdef Py_ssize_t i = PACK
    while i < length:
        totals += load(a + i) * load(b + i)
        i += PACK
    return total_of(totals)
