"""Real roots of a polynomial on [0, 1], isolated in the Bernstein basis."""

cimport numpy as cnp
from libc.math cimport fabs

from ..memory cimport as_doubles, doubles
from ..summation.laplace cimport WIDTH

cnp.import_array()

cdef enum:
    # Halvings of [0, 1]. An interval of 2^-48 near 1 holds only 32 floating-point numbers, so roots
    # that are closer together count as one.
    MAX_DEPTH = 48
    # Halvings in a whole search: enough for 20 clusters of roots. Without a limit, coefficients
    # that are rounding noise could split every interval down to MAX_DEPTH.
    MAX_SPLITS = 20 * MAX_DEPTH
    MAX_ITERATIONS = 64  # for one root: enough for bisection alone to reach NARROWEST_BRACKET

cdef double CONVERGED = 1e-15          # a relative Newton correction this small is rounding error
cdef double NARROWEST_BRACKET = 1e-17  # ends the search for a root at 0, where no relative test can


cdef struct Search:
    const double* p
    int degree
    double* roots
    int count
    int limit
    int splits_left


def find_sign_changes(coefficients, int limit=WIDTH):
    """`sign_changes` for Python. The coefficients are those of 1, x, x², and so on."""
    cdef cnp.ndarray p = checked(coefficients)
    cdef double[WIDTH] roots
    if not 0 <= limit <= WIDTH:
        raise ValueError(f"`limit` must be from 0 to {WIDTH}, not {limit}.")
    cdef int count = sign_changes(doubles(p), cnp.PyArray_SIZE(p) - 1, roots, limit)
    return [roots[k] for k in range(count)]


def find_turning_points(coefficients):
    """`turning_points` for Python."""
    cdef cnp.ndarray p = checked(coefficients)
    cdef double[WIDTH] points
    cdef int count = turning_points(doubles(p), cnp.PyArray_SIZE(p) - 1, points)
    return [points[k] for k in range(count)]


cdef cnp.ndarray checked(coefficients):
    cdef cnp.ndarray p = as_doubles(coefficients)
    cdef Py_ssize_t count = cnp.PyArray_SIZE(p)
    if not 1 <= count <= WIDTH:
        raise ValueError(f"A polynomial has from 1 to {WIDTH} coefficients, not {count}.")
    return p


cdef double polynomial_at(const double* p, int degree, double x) noexcept nogil:
    cdef double value = 0
    cdef int k
    for k in range(degree, -1, -1):
        value = value * x + p[k]
    return value


cdef int sign_changes(const double* p, int degree, double* roots, int limit) noexcept nogil:
    """The first `limit` points, in order, where p turns negative or ceases to be so."""
    cdef double[WIDTH] b
    cdef double binomial = 1
    cdef int k, j
    while degree > 0 and p[degree] == 0:
        degree -= 1
    for k in range(degree + 1):
        b[k] = p[k] / binomial
        binomial = binomial * (degree - k) / (k + 1)
    for k in range(degree):
        for j in range(degree, k, -1):
            b[j] += b[j - 1]
    cdef Search search = Search(p, degree, roots, 0, limit, MAX_SPLITS)
    isolate(&search, b, 0, 1, 0)
    return search.count


cdef int turning_points(const double* p, int degree, double* points) noexcept nogil:
    """The points, in order, where the slope of p changes sign."""
    cdef double[WIDTH] slope
    cdef int k
    if degree < 2:
        return 0
    for k in range(degree):
        slope[k] = (k + 1) * p[k + 1]
    return sign_changes(slope, degree - 1, points, degree)


cdef void isolate(Search* search, double* b, double low, double high, int depth) noexcept nogil:
    """Find the roots in [low, high] from the Bernstein coefficients b, which are overwritten.

    By Descartes' rule there are no more roots than sign changes in b, and the two counts are both
    odd or both even. With more than one change, de Casteljau's algorithm halves the interval.
    """
    cdef double[WIDTH] left
    cdef int degree = search.degree, changes = 0, k, j
    for k in range(degree):
        changes += (b[k] < 0) != (b[k + 1] < 0)
    if changes == 0 or search.count == search.limit:
        return
    if changes == 1 or depth == MAX_DEPTH or search.splits_left == 0:
        if changes % 2:
            search.roots[search.count] = refine(search.p, degree, low, high, b[0] < 0)
            search.count += 1
        return
    search.splits_left -= 1
    for k in range(degree + 1):
        left[k] = b[0]
        for j in range(degree - k):
            b[j] = 0.5 * (b[j] + b[j + 1])
    isolate(search, left, low, 0.5 * (low + high), depth + 1)
    isolate(search, b, 0.5 * (low + high), high, depth + 1)


cdef double refine(const double* p, int degree, double low, double high,
                   bint rising) noexcept nogil:
    """Newton's method, kept within the bracket by bisection."""
    cdef double x = 0.5 * (low + high), value, slope, change
    cdef int k, _
    for _ in range(MAX_ITERATIONS):
        value = slope = 0
        for k in range(degree, -1, -1):
            slope = slope * x + value
            value = value * x + p[k]
        if (value < 0) == rising:
            low = x
        else:
            high = x
        change = value / slope
        if fabs(change) <= CONVERGED * x or high - low < NARROWEST_BRACKET:
            break
        x = x - change if low < x - change < high else 0.5 * (low + high)
    return x
