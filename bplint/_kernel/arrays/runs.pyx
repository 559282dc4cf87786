"""Index arithmetic: any selection of elements, as a few arithmetic progressions.

The address of an element is its node times 2^32, plus its position there. Addresses are floats, so
that NumPy can slice, roll and stack them, and pair them up as complex numbers.
"""

cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..memory cimport as_doubles, doubles, reserve

import numpy as np

cnp.import_array()

NODE = 2.0**32


def runs_of(addresses):
    """A row (count, node, first position, stride) for each progression within one node."""
    cdef cnp.ndarray given = as_doubles(addresses), result
    cdef const double* x = doubles(given)
    cdef Py_ssize_t size = cnp.PyArray_SIZE(given), start = 0, end, count = 0, room = 0
    cdef int64_t* rows = NULL
    cdef int64_t first
    cdef double stride
    try:
        while start < size:
            if not 0 <= x[start] < 2.0**53:
                raise ValueError(f"{x[start]} is no address.")
            first, end, stride = <int64_t>x[start], start + 1, 1
            if end < size and 0 <= x[end] < 2.0**53 and <int64_t>x[end] >> 32 == first >> 32 and (
                    not starts_run(x, end, size, x[end] - x[start])):
                stride = x[end] - x[start]
                while end < size and x[end] - x[end - 1] == stride:
                    end += 1
            reserve(&rows, &room, 4 * (count + 1), sizeof(int64_t))
            rows[4 * count], rows[4 * count + 1] = end - start, first >> 32
            rows[4 * count + 2], rows[4 * count + 3] = first - (first >> 32 << 32), <int64_t>stride
            start, count = end, count + 1
        result = np.empty((count, 4), np.int64)
        memcpy(cnp.PyArray_DATA(result), rows, 4 * count * sizeof(int64_t))
        return result
    finally:
        free(rows)


cdef inline bint starts_run(const double* x, Py_ssize_t i, Py_ssize_t size,
                            double stride) noexcept:
    """Whether element i is better as the first of consecutive ones, as after a periodic edge."""
    return stride != 1 and i + 1 < size and x[i + 1] - x[i] == 1
