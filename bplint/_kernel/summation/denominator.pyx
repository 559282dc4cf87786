"""One denominator for the whole system, fitted by least squares.

The numerator is q B cut at degree K - 1, so the sum has order K whatever q is, and its leading
error is coefficient K of q B. q is chosen to cancel the last coefficients that are known. For
one component that is the Padé approximant.
"""

from libc.math cimport fabs, sqrt

from .laplace cimport WIDTH
from .poles cimport path_is_clear
from ..wide cimport wide

cdef enum:
    MAX_SAMPLE = 128  # components that take part in the fit

# Each earlier coefficient counts this much less. So the last ones decide as much of q as the
# system's independent components allow, and the earlier ones settle the rest.
cdef double FADING = 0.1
cdef double DEGENERATE = 1e-13


cdef inline int rows_used(int sample, int degree) noexcept nogil:
    return degree if sample <= 16 else min(degree, 2)


cdef Py_ssize_t fitting_space(int size, int order, int degree) noexcept nogil:
    cdef int sample = min(size, <int>MAX_SAMPLE)
    return sample * (order + (degree + 1) * rows_used(sample, degree))


cdef void fit_denominator(Sum* series, int degree, const double* weights, double reach,
                          double* work) noexcept nogil:
    """Set q, lowering its degree until the Laplace path is clear for 0 <= s <= reach."""
    fit(series, degree, weights, reach, work)


cdef wide fit(Sum* series, int degree, const double* weights, double reach,
              double* work) noexcept nogil:
    cdef int sample = min(series.size, <int>MAX_SAMPLE), rows = rows_used(sample, degree)
    cdef int first = max(series.order - rows - degree, 0), j
    cdef double* columns = work + sample * series.order
    cdef double[WIDTH][WIDTH] projections
    borel_transform(series, weights, first, sample, work)
    write_equations(work, sample, series.order, rows, degree, columns)
    degree = orthogonalize(columns, sample * rows, degree, projections)
    series.q[0] = 1
    while degree:
        for j in range(degree, 0, -1):
            series.q[j] = -projections[j][0] - dot(
                &projections[j][j + 1], series.q + j + 1, degree - j)
        if path_is_clear(series.q, degree, reach * series.rule.nodes[series.rule.count - 1]):
            break
        degree -= 1
    series.degree = degree
    return 0


cdef inline void borel_transform(const Sum* series, const double* weights, int first, int sample,
                                 double* borel) noexcept nogil:
    """The weighted B_k = u_(k+1) / k! from k = `first` on, a row each.

    A large system is cut into `sample` parts, each represented by the component whose last term
    is largest, since those limit the step.
    """
    cdef const double* last = series.u + series.order * series.stride
    cdef Py_ssize_t part, i, chosen
    cdef int k
    for part in range(sample):
        chosen = part
        if sample < series.size:
            chosen = part * series.size // sample
            for i in range(chosen + 1, (part + 1) * series.size // sample):
                if fabs(last[i]) * weights[i] > fabs(last[chosen]) * weights[chosen]:
                    chosen = i
        for k in range(first, series.order):
            borel[k * sample + part] = (series.u[(k + 1) * series.stride + chosen]
                                        * weights[chosen] * series.rule.inverse_factorials[k])


cdef inline void write_equations(const double* borel, int sample, int order, int rows, int degree,
                                 double* columns) noexcept nogil:
    """Column j holds B_(k-j) for k = order - 1, order - 2, ..., each equation scaled."""
    cdef double importance = 1, size, scale
    cdef const double* b
    cdef double* column
    cdef int row, k, j, i
    for row in range(rows):
        k = order - 1 - row
        b = borel + k * sample
        size = dot(b, b, sample)
        scale = importance / sqrt(size) if size > 1e-300 else 0
        # One component gives a square system, which weights would only make harder to solve.
        importance *= FADING if sample > 1 else 1
        for j in range(degree + 1):
            column = columns + (j * rows + row) * sample
            for i in range(sample):
                column[i] = scale * b[i - j * sample] if j <= k else 0


cdef inline int orthogonalize(double* columns, int length, int degree,
                              double[WIDTH][WIDTH] projections) noexcept nogil:
    """Modified Gram-Schmidt on columns 1, 2, ..., carrying column 0 along. Return the rank.

    The factors of a lower degree are the leading ones, so lowering it costs no new fit.
    """
    cdef double[WIDTH] sizes
    cdef double* pivot
    cdef double* other
    cdef double square, projection
    cdef int j, later, i
    for j in range(1, degree + 1):
        sizes[j] = dot(columns + j * length, columns + j * length, length)
    for j in range(1, degree + 1):
        pivot = columns + j * length
        square = dot(pivot, pivot, length)
        if not square > DEGENERATE * DEGENERATE * sizes[j]:
            return j - 1
        square = 1 / square
        for later in range(j + 1, degree + 2):
            if later > degree:
                later = 0
            other = columns + later * length
            projection = projections[j][later] = dot(pivot, other, length) * square
            for i in range(length):
                other[i] -= projection * pivot[i]
    return degree


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    cdef double[4] totals = [0, 0, 0, 0]
    cdef int i = 0, lane
    while i + 4 <= count:
        for lane in range(4):
            totals[lane] += a[i + lane] * b[i + lane]
        i += 4
    while i < count:
        totals[0] += a[i] * b[i]
        i += 1
    return (totals[0] + totals[1]) + (totals[2] + totals[3])
