"""The paper's prolongation: one Padé approximant per component, made robust by the SVD.

The algorithm is that of Gonnet, Güttel and Trefethen, SIAM Review 55 (2013).
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, fmax, fmin, frexp, hypot, isfinite, ldexp
from libc.stdlib cimport free, malloc
from scipy.linalg.cython_lapack cimport zgesvd

from .laplace cimport MAX_ORDER, WIDTH, GaussLaguerre, laplace_integral
from ..memory cimport as_sized, new_vector
from .poles cimport complex_path_is_clear

cnp.import_array()

MAX_DEGREE = 500
cdef double RANK_TOLERANCE = 1e-14
# Longer Borel series span so many decades, in any units, that the rank test can take true terms
# for noise.
cdef int LONG_SERIES = 20


cdef struct Degrees:
    int numerator
    int denominator


cdef inline double modulus(double complex z) noexcept nogil:
    return hypot(z.real, z.imag)


cdef inline double rough_size(double complex z) noexcept nogil:
    return fabs(z.real) + fabs(z.imag)


cdef double norm(const double complex* c, int count) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(count):
        total = hypot(total, modulus(c[i]))
    return total


cdef int null_vector(const double complex* c, Degrees type_, const double* scales,
                     double threshold, double complex* b) except -1 nogil:
    """Put a null vector of the Toeplitz block, with scaled columns, in b. Return its rank.

    With no threshold for the singular values, the rows are scaled as well.
    """
    cdef int m = type_.numerator, rows = type_.denominator, columns = rows + 1
    cdef int n_work = 8 * columns, one = 1, info, i, j, rank = 0
    cdef double complex* matrix = <double complex*>malloc(
        (2 * columns * columns + n_work + 3 * columns) * sizeof(double complex))
    if matrix == NULL:
        with gil:
            raise MemoryError()
    cdef double complex* right = matrix + columns * columns
    cdef double complex* work = right + columns * columns
    cdef double* singular = <double*>(work + n_work)
    cdef double largest
    for i in range(rows):
        largest = 0
        for j in range(columns):
            matrix[j * rows + i] = c[m + 1 + i - j] * scales[j] if m + 1 + i >= j else 0
            largest = fmax(largest, rough_size(matrix[j * rows + i]))
        if threshold == 0 and largest > 1e-300:
            for j in range(columns):
                matrix[j * rows + i] = matrix[j * rows + i] * (1 / largest)
    zgesvd("N", "A", &rows, &columns, matrix, &rows, singular, NULL, &one, right, &columns,
           work, &n_work, singular + columns, &info)
    for i in range(rows):
        rank += info == 0 and singular[i] > threshold
    for j in range(columns):
        b[j] = right[j * columns + rows].conjugate() * scales[j]
    free(matrix)
    return rank


cdef int robust(const double complex* c, Degrees* type_, double tolerance, double complex* a,
                double complex* b, double* scales) except -1 nogil:
    """Fill a and b, with b_0 = 1, and lower `type_` to their exact degrees. c must be finite."""
    cdef int m = type_.numerator, n = type_.denominator, i, j, rank, shift = 0
    cdef double threshold = tolerance * norm(c, m + n + 1)
    cdef double complex lead
    if norm(c, m + 1) <= threshold:
        a[0], b[0], type_[0] = 0, 1, Degrees(0, 0)
        return 0
    for j in range(n + 1):
        scales[j] = 1
    # A deficient rank means a common factor: move up the diagonal of the Padé table.
    while n:
        rank = null_vector(c, Degrees(m, n), scales, threshold, b)
        if rank == n:
            break
        m, n = max(m - (n - rank), 0), rank
    if n:
        # A second pass, weighted by the first, gets the small coefficients right.
        for j in range(n + 1):
            scales[j] = modulus(b[j]) + 1.5e-8
        null_vector(c, Degrees(m, n), scales, 0, b)
        lead = norm(b, n + 1)
        for j in range(n + 1):
            b[j] = b[j] / lead
    else:
        b[0] = 1
    while shift < min(m, n) and modulus(b[shift]) <= tolerance:
        shift += 1
    m, n = m - shift, n - shift
    for j in range(n + 1):
        b[j] = b[j + shift]
    while n and modulus(b[n]) <= tolerance:
        n -= 1
    for i in range(m + 1):
        a[i] = 0
        for j in range(min(i, n) + 1):
            a[i] += b[j] * c[i - j]
    while m and modulus(a[m]) <= threshold:
        m -= 1
    lead = b[0]
    for i in range(m + 1):
        a[i] = a[i] / lead
    for j in range(n + 1):
        b[j] = b[j] / lead
    b[0], type_[0] = 1, Degrees(m, n)
    return 0


cdef int balancing_exponent(const double complex* c, int count) noexcept nogil:
    """e such that the last of c_k 2^(e k) are as large as the largest in the first half.

    The rank test compares coefficients with each other, so without this it depends on units.
    """
    cdef double best = INFINITY, growth
    cdef int top, low, exponent
    for top in range(max(count - 2, (count + 1) // 2), count):
        growth = 0
        for low in range((count + 1) // 2):
            growth = fmax(growth, (modulus(c[low]) / modulus(c[top])) ** (1.0 / (top - low)))
        if growth > 0:
            best = fmin(best, growth)
    if not isfinite(best):
        return 0
    frexp(best * 0.7071, &exponent)
    return exponent


cdef inline double complex shifted(double complex z, int exponent) noexcept nogil:
    z.real, z.imag = ldexp(z.real, exponent), ldexp(z.imag, exponent)
    return z


cdef int borel_pade(const double complex* u, int order, int degree, double length,
                    double complex* a, double complex* b) except -1 nogil:
    """The approximant to the Borel transform of u_1 .. u_order, padded with zeros.

    The denominator loses a degree to the numerator while it has a root near [0, length].
    """
    cdef double complex[WIDTH] c
    cdef double[WIDTH] scales
    cdef double factorial = 1
    cdef Degrees type_ = Degrees(0, 0)
    cdef int k, exponent, lowered
    for k in range(order):
        c[k] = u[k] / factorial
        factorial *= k + 1
    exponent = balancing_exponent(c, order)
    for k in range(order):
        c[k] = shifted(c[k], exponent * k)
    for lowered in range(degree if isfinite(norm(c, order)) else 0, -1, -1):
        type_ = Degrees(order - 1 - lowered, lowered)
        if lowered == 0:
            for k in range(order):
                a[k] = c[k]
            b[0] = 1
            break
        robust(c, &type_, RANK_TOLERANCE, a, b, scales)
        if not matches(c, order, a, b, type_):
            if order <= LONG_SERIES:
                continue
            type_ = Degrees(order - 1 - lowered, lowered)
            robust(c, &type_, 0, a, b, scales)
            if not matches(c, order, a, b, type_):
                continue
        if length == 0 or complex_path_is_clear(b, type_.denominator, ldexp(length, -exponent)):
            break
    for k in range(order):
        a[k] = shifted(a[k], -exponent * k) if k <= type_.numerator else 0
    for k in range(degree + 1):
        b[k] = shifted(b[k], -exponent * k) if k <= type_.denominator else 0
    return 0


cdef bint matches(const double complex* c, int count, const double complex* a,
                  const double complex* b, Degrees type_) noexcept nogil:
    """Whether a / b has the whole series c. In a degenerate block of the table it may not.

    Each defect is compared with the terms that form it, with the neighbours standing in for a
    coefficient that is zero by symmetry.
    """
    cdef double[WIDTH] sizes
    cdef double complex defect
    cdef double scale
    cdef int i, j
    for i in range(count):
        sizes[i] = norm(c + max(i - 1, 0), min(i + 2, count) - max(i - 1, 0))
    for i in range(count):
        defect, scale = -a[i] if i <= type_.numerator else 0, 0
        for j in range(min(i, type_.denominator) + 1):
            defect += b[j] * c[i - j]
            scale += rough_size(b[j]) * sizes[i - j]
        if not modulus(defect) <= 1e-10 * scale < INFINITY:
            return False
    return True


cdef int approximate_each(Sum* series, int degree, double reach) except -1 nogil:
    """Give every component its approximant, fit for 0 <= s <= reach."""
    cdef double complex[WIDTH] u
    cdef int parts = 2 if series.paired else 1, k
    cdef const double* term
    cdef Py_ssize_t i
    series.degree = degree
    for i in range(series.size // parts):
        for k in range(series.order):
            term = series.u + (k + 1) * series.stride + parts * i
            u[k].real, u[k].imag = term[0], term[1] if series.paired else 0
        borel_pade(u, series.order, degree, reach * series.rule.nodes[series.rule.count - 1],
                   series.numerators + i * series.order, series.denominators + i * (degree + 1))
    return 0


cdef inline double complex* complexes(cnp.ndarray array) noexcept:
    return <double complex*>cnp.PyArray_DATA(array)


def robust_approximant(coefficients, int m, int n, double tolerance):
    """The numerator and denominator of the robust [m/n] approximant, lowest power first."""
    if not (0 <= m <= MAX_DEGREE and 0 <= n <= MAX_DEGREE):
        raise ValueError(f"The degrees must be from 0 to {MAX_DEGREE}, not ({m}, {n}).")
    cdef cnp.ndarray c = as_sized(coefficients, m + n + 1, cnp.NPY_CDOUBLE)
    if not isfinite(norm(complexes(c), m + n + 1)):
        raise ValueError(f"The coefficients must be finite, not {coefficients!r}.")
    cdef cnp.ndarray a = new_vector(m + 1, cnp.NPY_CDOUBLE), b = new_vector(n + 1, cnp.NPY_CDOUBLE)
    cdef cnp.ndarray scales = new_vector(n + 1, cnp.NPY_DOUBLE)
    cdef Degrees type_ = Degrees(m, n)
    robust(complexes(c), &type_, tolerance, complexes(a), complexes(b),
           <double*>cnp.PyArray_DATA(scales))
    return a[:type_.numerator + 1], b[:type_.denominator + 1]


def borel_approximant(terms, int degree, double length):
    """The solver's approximant to the Borel transform of `terms`, which are u_1 .. u_K.

    Its denominator has at most this degree and no root near [0, length]; 0 skips that check.
    """
    cdef Py_ssize_t order = len(terms)
    if not 0 <= degree < order <= MAX_ORDER:
        raise ValueError(f"Order {order} with degree {degree} is outside the limits.")
    cdef cnp.ndarray u = as_sized(terms, order, cnp.NPY_CDOUBLE)
    cdef cnp.ndarray a = new_vector(order, cnp.NPY_CDOUBLE)
    cdef cnp.ndarray b = new_vector(degree + 1, cnp.NPY_CDOUBLE)
    borel_pade(complexes(u), order, degree, length, complexes(a), complexes(b))
    return a, b


def clear_paths(denominator, ends):
    """For each complex end, whether the denominator has no root near the segment from 0 to it."""
    cdef Py_ssize_t count = len(denominator), i, j
    if not 1 <= count <= MAX_ORDER:
        raise ValueError(f"A denominator has from 1 to {MAX_ORDER} coefficients, not {count}.")
    cdef cnp.ndarray b = as_sized(denominator, count, cnp.NPY_CDOUBLE)
    cdef cnp.ndarray z = as_sized(ends, len(ends), cnp.NPY_CDOUBLE)
    cdef cnp.ndarray result = new_vector(cnp.PyArray_SIZE(z), cnp.NPY_BOOL)
    cdef double complex[WIDTH] turned
    cdef double complex power
    cdef double length
    for i in range(cnp.PyArray_SIZE(z)):
        length, power = modulus(complexes(z)[i]), 1
        for j in range(count):
            turned[j] = complexes(b)[j] * power
            power = power * (complexes(z)[i] / length)
        (<cnp.npy_bool*>cnp.PyArray_DATA(result))[i] = (
            length == 0 or complex_path_is_clear(turned, count - 1, length))
    return result


def laplace_transform(numerator, denominator, GaussLaguerre quadrature not None, times):
    """t Σ w_i P(t ξ_i) for P = numerator / denominator, at a vector of complex t."""
    cdef cnp.ndarray a = as_sized(numerator, len(numerator), cnp.NPY_CDOUBLE)
    cdef cnp.ndarray b = as_sized(denominator, len(denominator), cnp.NPY_CDOUBLE)
    cdef cnp.ndarray t = as_sized(times, len(times), cnp.NPY_CDOUBLE)
    cdef cnp.ndarray result = new_vector(cnp.PyArray_SIZE(t), cnp.NPY_CDOUBLE)
    cdef double complex slope
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(t)):
        complexes(result)[i] = laplace_integral(
            &quadrature.rule, complexes(a), cnp.PyArray_SIZE(a), complexes(b),
            cnp.PyArray_SIZE(b), complexes(t)[i], &slope)
    return result
