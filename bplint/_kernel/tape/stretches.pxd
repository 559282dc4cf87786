# Runs of a table's pieces for which one polynomial serves. Every polynomial is in powers of the
# share of its own interval.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_PI, cos, fabs, fmax, fmin


cdef enum:
    EXACT_DEGREE = 5   # that of the highest splines in use
    SMOOTH_DEGREE = 7  # about half a period of a sine to 1e-6, and within the order of the series
    SHORTEST = 16      # pieces of a smooth stretch: fewer prove nothing about their smoothness
    ROUNDING = 16      # units in the last place by which a table that was computed may stray


cdef struct Table:
    const double* ends
    const double* powers   # by result, power and piece
    const double* degrees
    Py_ssize_t n
    Py_ssize_t rows
    Py_ssize_t count       # of results
    double ripple


cdef inline double horner(const double* c, Py_ssize_t stride, int degree, double s) noexcept:
    cdef double total = c[degree * stride]
    cdef int j
    for j in range(degree - 1, -1, -1):
        total = total * s + c[j * stride]
    return total


cdef inline const double* piece(const Table* table, int result, Py_ssize_t k) noexcept:
    return table.powers + result * table.rows * table.n + k


cdef inline double value(const Table* table, int result, Py_ssize_t k, double x) noexcept:
    return horner(piece(table, result, k), table.n, <int>table.degrees[result],
                  (x - table.ends[k]) / (table.ends[k + 1] - table.ends[k]))


cdef inline double rounding(const Table* table, int result, Py_ssize_t k) noexcept:
    """That of a piece's values and of its argument. A step function has none."""
    if not table.degrees[result]:
        return 0
    cdef const double* c = piece(table, result, k)
    cdef double start = table.ends[k], width = table.ends[k + 1] - start
    return ROUNDING * DBL_EPSILON * (fabs(c[0]) + fabs(c[table.n]) * (1 + fabs(start) / width))


cdef inline void fit(const Table* table, int result, Py_ssize_t first, Py_ssize_t end, int degree,
                     double* c) noexcept:
    """The polynomial through the pieces at Chebyshev's points."""
    cdef double[SMOOTH_DEGREE + 1] shares
    cdef double x
    cdef Py_ssize_t low, high, middle
    cdef int i, j
    for j in range(degree + 1):
        shares[j] = 0.5 - 0.5 * cos(M_PI * j / degree) if 0 < j < degree else j > 0
        x = table.ends[first] + shares[j] * (table.ends[end] - table.ends[first])
        low, high = first, end
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if x < table.ends[middle] else (middle, high)
        c[j] = value(table, result, low, x)
    for i in range(1, degree + 1):
        for j in range(degree, i - 1, -1):
            c[j] = (c[j] - c[j - 1]) / (shares[j] - shares[j - i])
    for i in range(degree - 1, -1, -1):
        for j in range(i, degree):
            c[j] -= shares[i] * c[j + 1]


cdef inline bint serves(const Table* table, Py_ssize_t first, Py_ssize_t end,
                        bint smooth) noexcept:
    """Whether one polynomial is close to each of these pieces, for every result."""
    cdef double[SMOOTH_DEGREE + 1] c
    cdef double start = table.ends[first], scale = 1 / (table.ends[end] - start)
    cdef double low, high, allowed, width, s, x
    cdef Py_ssize_t k
    cdef int result, own, degree, j, points
    for result in range(table.count):
        own = <int>table.degrees[result]
        degree = SMOOTH_DEGREE if smooth and own else own
        fit(table, result, first, end, degree, c)
        low, high = INFINITY, -INFINITY
        for j in range(degree + 1):
            x = horner(c, 1, degree, <double>j / max(degree, 1))
            low, high = fmin(low, x), fmax(high, x)
        allowed = fmax(rounding(table, result, first), rounding(table, result, end - 1))
        allowed += table.ripple * (high - low) * smooth
        # A chord strays most from a curve in its middle.
        points = own + (smooth and own)
        for k in range(first, end):
            width = table.ends[k + 1] - table.ends[k]
            for j in range(points + 1):
                s = <double>j / points if j else 0
                x = horner(c, 1, degree, (table.ends[k] - start + s * width) * scale)
                if not fabs(x - horner(piece(table, result, k), table.n, own, s)) <= allowed:
                    return False
        # A step may end a little beyond the stretch, where the exact values must not jump.
        if smooth and own and not (
                fabs(value(table, result, first - 1, start) - c[0]) <= allowed
                and fabs(piece(table, result, end)[0] - horner(c, 1, degree, 1)) <= allowed):
            return False
    return True


cdef inline Py_ssize_t longest_exact(const Table* table, Py_ssize_t first) noexcept:
    """The end of the run whose knots change nothing."""
    cdef Py_ssize_t end = first + 1
    # Small changes may add up, so the run is checked as a whole from time to time.
    cdef Py_ssize_t good = end
    while end < table.n - 1 and continues(table, end):
        end += 1
        if end - first >= 8 * (good - first):
            if not serves(table, first, end, False):
                return good
            good = end
    return end if end == good or serves(table, first, end, False) else good


cdef inline bint continues(const Table* table, Py_ssize_t k) noexcept:
    """Whether a piece has at its ends the values of the polynomial before it."""
    cdef double allowed
    cdef int result, j
    for result in range(table.count):
        allowed = rounding(table, result, k) * (1 << <int>table.degrees[result])
        for j in range(1 + (table.degrees[result] > 0)):
            if not fabs(value(table, result, k - 1, table.ends[k + j])
                        - horner(piece(table, result, k), table.n, <int>table.degrees[result], j)
                        ) <= allowed:
                return False
    return True


cdef inline Py_ssize_t longest_smooth(const Table* table, Py_ssize_t first,
                                      Py_ssize_t* barrier) noexcept:
    """The end of a smooth run, roughly, or 0.

    It stays out of flat parts, where any ripple is large. `barrier` remembers the next of those.
    """
    cdef Py_ssize_t bad = 0, length, middle
    if barrier[0] < first:
        barrier[0] = first
        while barrier[0] < table.n - 1 and not is_flat(table, barrier[0]):
            barrier[0] += 1
    length = barrier[0] - first
    # Search from the longest run downwards. Near an extremum a short run may fail only because it
    # varies too little, while a longer one passes.
    while length >= SHORTEST and not serves(table, first, first + length, True):
        bad, length = length, length // 2
    if length < SHORTEST:
        return 0
    while 8 * (bad - length) > length:
        middle = (length + bad) // 2
        length, bad = (middle, bad) if serves(table, first, first + middle, True) else (
            length, middle)
    return first + length


cdef inline bint is_flat(const Table* table, Py_ssize_t first) noexcept:
    cdef Py_ssize_t k
    cdef int result
    for k in range(first + 1, min(first + SHORTEST, table.n)):
        for result in range(table.count):
            if piece(table, result, k)[0] != piece(table, result, first)[0]:
                return False
    return True


cdef inline void write(const Table* table, Py_ssize_t first, Py_ssize_t end, bint smooth,
                       double* c) noexcept:
    cdef int result, own, j
    for result in range(table.count):
        own = <int>table.degrees[result]
        for j in range(SMOOTH_DEGREE + 1):
            c[j] = piece(table, result, first)[j * table.n] if j <= own else 0
        if end - first > 1:
            fit(table, result, first, end, SMOOTH_DEGREE if smooth and own else own, c)
        c += SMOOTH_DEGREE + 1
