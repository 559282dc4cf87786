"""Stores the sum of a step, and evaluates it later. Pickles hold this layout: see dense.pxd."""

cimport numpy as cnp
from libc.string cimport memcpy

from .laplace cimport MAX_ORDER, WIDTH, GaussLaguerre, Quadrature, sum_at
from ..memory cimport as_doubles, as_sized, doubles, new_matrix, new_vector
from ..wide cimport LANES, PACK, Vector, load, splat, store, wide_by_hand

cnp.import_array()

cdef Py_ssize_t HEADER = sizeof(Header) // sizeof(double)


cdef Py_ssize_t components(const Sum* series) noexcept nogil:
    return series.size // 2 if series.paired else series.size


cdef Py_ssize_t record_size(const Sum* series) noexcept nogil:
    cdef Py_ssize_t size = HEADER + <Py_ssize_t>series.size * (series.order + 3)
    if series.numerators == NULL:
        return size + series.degree + 1
    return size + 2 * components(series) * (series.degree + 1 + series.order)


cdef void write_record(double* record, Header header, const double* y_old, const double* y_new,
                       const Sum* series) noexcept nogil:
    cdef Py_ssize_t size = series.size, k, count
    header.order, header.degree = series.order, series.degree
    header.separate = series.numerators != NULL
    (<Header*>record)[0] = header
    record += HEADER
    memcpy(record, y_old, size * sizeof(double))
    memcpy(record + size, y_new, size * sizeof(double))
    for k in range(series.order + 1):
        memcpy(record + (k + 2) * size, series.u + k * series.stride, size * sizeof(double))
    record += (series.order + 3) * size
    if series.numerators == NULL:
        record[0] = 1
        for k in range(1, series.degree + 1):
            record[k] = series.q[k]
    else:
        count = 2 * components(series) * (series.degree + 1)
        memcpy(record, series.denominators, count * sizeof(double))
        memcpy(record + count, series.numerators,
               2 * components(series) * series.order * sizeof(double))


cdef bint read_record(double* record, Py_ssize_t length, Sum* series) noexcept nogil:
    """Point the sum at a record. False if that is not a whole one."""
    cdef const Header* header = <Header*>record
    if length < HEADER or not 0 <= header.degree < header.order <= MAX_ORDER:
        return False
    series.order, series.degree = <int>header.order, <int>header.degree
    series.u, series.stride = record + HEADER + 2 * <Py_ssize_t>series.size, series.size
    series.q = <double*>series.u + (series.order + 1) * series.stride
    series.denominators, series.numerators = <double complex*>series.q, NULL
    if header.separate:
        series.numerators = series.denominators + components(series) * (series.degree + 1)
    return record_size(series) == length


cdef void sum_many(const Sum* series, double origin, double unit, const double* times,
                   Py_ssize_t count, double* y) noexcept nogil:
    """The sum at each of the times, a row each. As many as a vector holds go together."""
    cdef double[LANES] s
    cdef Py_ssize_t i = 0, j
    cdef bint together = series.numerators == NULL
    while together and i + PACK <= count:
        for j in range(PACK):
            s[j] = (times[i + j] - origin) / unit
            together &= s[j] >= 0
        if together:
            sum_pack(series, s, y + i * series.size)
            i += PACK
    for j in range(i, count):
        sum_at(series, (times[j] - origin) / unit, y + j * series.size, NULL)


cdef wide_by_hand sum_pack(const Sum* series, const double* times, double* y) noexcept nogil:
    """`sum_shared` of laplace.pyx without the slope, for a vector of scaled times."""
    cdef Vector[WIDTH] g
    cdef Vector s = load(times), total
    cdef double[LANES] column
    cdef Py_ssize_t i, k
    g[0] = s
    for k in range(1, series.order):
        g[k] = g[k - 1] * s
    if series.degree == 2:
        damp_pack(series, 2, times, g)
    elif series.degree == 4:
        damp_pack(series, 4, times, g)
    elif series.degree:
        damp_pack(series, series.degree, times, g)
    for i in range(series.size):
        total = splat(0)
        for k in range(series.order, 0, -1):
            total += g[k - 1] * series.u[k * series.stride + i]
        store(column, total + series.u[i])
        for k in range(PACK):
            y[k * series.size + i] = column[k]
    return 0


cdef inline void damp_pack(const Sum* series, Py_ssize_t degree, const double* times,
                           Vector* g) noexcept nogil:
    cdef const Quadrature* rule = series.rule
    cdef Vector[WIDTH] m
    cdef Vector s = load(times), x, value
    cdef Py_ssize_t whole = series.order - degree, i, j, k
    for k in range(degree):
        m[k] = splat(0)
    for i in range(rule.count):
        x, value = s * rule.nodes[i], splat(series.q[degree])
        for j in range(degree - 1, -1, -1):
            value = value * x + series.q[j]
        value = 1 / value
        for k in range(degree):
            m[k] += rule.moments[whole + k][i] * value
    for k in range(degree):
        value = splat(0)
        for j in range(degree - k - 1, -1, -1):
            value = value * s + series.q[j] * m[k + j]
        g[whole + k] *= value * rule.inverse_factorials[whole + k]
    for k in range(2 * rule.count, whole):
        g[k] *= rule.exactness[k]


def evaluate(GaussLaguerre quadrature not None, int n, bint paired, records, t, bounds=None):
    """The solution at a time, with shape (n,), or at a vector of them, with shape (n, m).

    `records` is one step, unless `bounds` has a row for each time with the part of it to use.
    """
    cdef cnp.ndarray stored = as_doubles(records), result, parts = None
    cdef cnp.ndarray times = cnp.PyArray_FROMANY(
        t, cnp.NPY_DOUBLE, 0, 0, cnp.NPY_ARRAY_CARRAY_RO | cnp.NPY_ARRAY_FORCECAST)
    cdef Py_ssize_t count = cnp.PyArray_SIZE(times), length = cnp.PyArray_SIZE(stored), i
    cdef Py_ssize_t[2] whole = [0, length]
    cdef const Py_ssize_t* part = whole
    if cnp.PyArray_NDIM(times) > 1:
        raise ValueError("`t` must be a float or a 1-D array.")
    if not 0 < n <= min(length, 2**29):
        raise ValueError("This dense output is damaged.")
    if bounds is not None:
        parts = as_sized(bounds, 2 * count, cnp.NPY_INTP)
        part = <Py_ssize_t*>cnp.PyArray_DATA(parts)
    cdef Sum series
    series.rule, series.paired, series.size = &quadrature.rule, paired, 2 * n if paired else n
    cdef int dtype = cnp.NPY_CDOUBLE if paired else cnp.NPY_DOUBLE
    result = new_matrix(count, n, dtype) if cnp.PyArray_NDIM(times) else new_vector(n, dtype)
    cdef double* first = doubles(stored)
    cdef const double* when = doubles(times)
    cdef double* y = doubles(result)
    cdef int stride = 0 if parts is None else 2
    if count * series.size > 4096:
        with nogil:
            i = fill(&series, first, length, part, stride, when, count, y)
    else:
        i = fill(&series, first, length, part, stride, when, count, y)
    if i < count:
        raise ValueError("This dense output is damaged.")
    return cnp.PyArray_Transpose(result, NULL) if cnp.PyArray_NDIM(times) else result


cdef Py_ssize_t fill(Sum* series, double* records, Py_ssize_t length, const Py_ssize_t* part,
                     int stride, const double* times, Py_ssize_t count, double* y) noexcept nogil:
    """Return how many of the times were served."""
    cdef Py_ssize_t first = 0, last, i
    cdef const Header* header
    while first < count:
        if not (0 <= part[0] <= part[1] <= length
                and read_record(records + part[0], part[1] - part[0], series)):
            break
        header, last = <Header*>(records + part[0]), first + 1 if stride else count
        while last < count and part[stride] == part[0] and part[stride + 1] == part[1]:
            part, last = part + stride, last + 1
        sum_many(series, header.origin, header.unit, times + first, last - first,
                 y + first * series.size)
        for i in range(first, last):
            # solve_ivp's event search needs both ends to the last bit.
            if times[i] == header.t_old or times[i] == header.t_new:
                memcpy(y + i * series.size,
                       series.u - (1 if times[i] == header.t_new else 2) * series.stride,
                       series.size * sizeof(double))
        part, first = part + stride, last
    return first


def leading(int n, bint paired, records, offsets, int kept):
    """The records and offsets of the same steps, with only the first `kept` of n components."""
    cdef cnp.ndarray stored = as_doubles(records)
    cdef cnp.ndarray result = new_vector(cnp.PyArray_SIZE(stored), cnp.NPY_DOUBLE)
    cdef Py_ssize_t start = 0, end, used = 0
    cdef double* record
    cdef Sum series
    if not 0 < kept <= n <= 2**29:
        raise ValueError(f"Cannot keep {kept} of {n} components.")
    new_offsets = [0]
    for end in offsets[1:]:
        record, series.paired, series.size = doubles(stored) + start, paired, n << paired
        if not (start <= end <= cnp.PyArray_SIZE(stored)
                and read_record(record, end - start, &series)):
            raise ValueError("This dense output is damaged.")
        series.size = kept << paired
        write_record(doubles(result) + used, (<Header*>record)[0], series.u - 2 * series.stride,
                     series.u - series.stride, &series)
        start, used = end, used + record_size(&series)
        new_offsets.append(used)
    return result[:used].copy(), new_offsets
