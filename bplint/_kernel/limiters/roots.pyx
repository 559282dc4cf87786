"""Real roots of a polynomial on [0, 1], isolated in the Bernstein basis."""

from libc.math cimport fabs

from ..summation.laplace cimport WIDTH

cdef enum:
    MAX_DEPTH = 48


cdef struct Search:
    const double* p
    int degree
    double* roots
    int count
    int limit
    int splits_left  # rounding noise must not make the subdivision explode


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
    cdef Search search = Search(p, degree, roots, 0, limit, 20 * MAX_DEPTH)
    isolate(&search, b, 0, 1, 0)
    return search.count


cdef int turning_points(const double* p, int degree, double* points) noexcept nogil:
    cdef double[WIDTH] slope
    cdef int k
    if degree < 2:
        return 0
    for k in range(degree):
        slope[k] = (k + 1) * p[k + 1]
    return sign_changes(slope, degree - 1, points, degree)


cdef void isolate(Search* search, double* b, double low, double high, int depth) noexcept nogil:
    """There are no more roots in [low, high] than sign changes in b, which is overwritten."""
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
    for _ in range(64):
        value = slope = 0
        for k in range(degree, -1, -1):
            slope = slope * x + value
            value = value * x + p[k]
        if (value < 0) == rising:
            low = x
        else:
            high = x
        change = value / slope
        if fabs(change) <= 1e-15 * x or high - low < 1e-17:
            break
        x = x - change if low < x - change < high else 0.5 * (low + high)
    return x
