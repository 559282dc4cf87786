"""Evaluates the stored sum of a step.

`table` holds, as real numbers, the states at both ends and then u_0 .. u_K in the scaled time
s = (t - origin) / unit. `denominator` is the shared q, or has one row for each component, and
then `numerator` has too.
"""

cimport numpy as cnp
from libc.string cimport memcpy

from .laplace cimport MAX_ORDER, GaussLaguerre, Sum, sum_at
from .memory cimport as_doubles, as_sized, doubles, new_matrix, new_vector

cnp.import_array()


def evaluate(GaussLaguerre quadrature not None, bint paired, double t_old, double t_new,
             double origin, double unit, table, denominator, numerator, t):
    """The solution at a time, with shape (n,), or at a vector of them, with shape (n, m)."""
    cdef cnp.ndarray rows = as_doubles(table), q, top, result
    cdef cnp.ndarray times = cnp.PyArray_FROMANY(
        t, cnp.NPY_DOUBLE, 0, 0, cnp.NPY_ARRAY_CARRAY_RO | cnp.NPY_ARRAY_FORCECAST)
    if cnp.PyArray_NDIM(times) > 1:
        raise ValueError("`t` must be a float or a 1-D array.")
    if cnp.PyArray_NDIM(rows) != 2 or not 4 <= cnp.PyArray_DIM(rows, 0) <= MAX_ORDER + 3 or (
            paired and cnp.PyArray_DIM(rows, 1) % 2):
        raise ValueError("The table of this dense output is damaged.")
    cdef Sum series
    series.rule, series.paired, series.numerators = &quadrature.rule, paired, NULL
    series.order = cnp.PyArray_DIM(rows, 0) - 3
    series.stride = series.size = cnp.PyArray_DIM(rows, 1)
    series.u = doubles(rows) + 2 * series.stride
    cdef Py_ssize_t n = series.size // 2 if paired else series.size, terms, i
    if numerator is None:
        q = as_doubles(denominator)
        terms, series.q = cnp.PyArray_SIZE(q), doubles(q)
    else:
        terms = len(denominator[0])
        q = as_sized(denominator, n * terms, cnp.NPY_CDOUBLE)
        top = as_sized(numerator, n * series.order, cnp.NPY_CDOUBLE)
        series.denominators = <double complex*>doubles(q)
        series.numerators = <double complex*>doubles(top)
    if not 1 <= terms <= series.order:
        raise ValueError("The denominator of this dense output is damaged.")
    series.degree = terms - 1

    cdef int dtype = cnp.NPY_CDOUBLE if paired else cnp.NPY_DOUBLE
    cdef Py_ssize_t count = cnp.PyArray_SIZE(times)
    cdef double time
    result = new_matrix(count, n, dtype) if cnp.PyArray_NDIM(times) else new_vector(n, dtype)
    for i in range(count):
        time = doubles(times)[i]
        # solve_ivp's event search needs both ends to the last bit.
        if time == t_old or time == t_new:
            memcpy(doubles(result) + i * series.stride,
                   doubles(rows) + (time == t_new) * series.stride, series.size * sizeof(double))
        else:
            sum_at(&series, (time - origin) / unit, doubles(result) + i * series.stride, NULL)
    return cnp.PyArray_Transpose(result, NULL) if cnp.PyArray_NDIM(times) else result
