"""Checks and calls on a few numbers, where NumPy's overhead would outweigh a short solve."""

cimport cython
cimport numpy as cnp
from libc.math cimport isfinite

from .memory cimport as_array, as_doubles, doubles, new_vector

import numpy as np

cnp.import_array()

cdef object float64 = np.float64


def real_vector(values):
    """A new vector of floats from one, or from a list or tuple of plain numbers. Else None."""
    cdef cnp.ndarray vector
    cdef Py_ssize_t i = 0
    if cnp.PyArray_CheckExact(values):
        if cnp.PyArray_NDIM(values) == 1 and cnp.PyArray_TYPE(values) == cnp.NPY_DOUBLE and (
                cnp.PyArray_ISNOTSWAPPED(values)):
            return cnp.PyArray_NewCopy(values, cnp.NPY_CORDER)
    elif type(values) is list or type(values) is tuple:
        values = tuple(values)
        vector = new_vector(len(values), cnp.NPY_DOUBLE)
        for value in <tuple>values:
            if not (isinstance(value, float) or type(value) is int):
                return None
            doubles(vector)[i] = value
            i += 1
        return vector
    return None


def is_finite(cnp.ndarray values not None):
    """Whether all of a real or complex array is."""
    cdef cnp.ndarray array = as_array(
        values, cnp.NPY_CDOUBLE if cnp.PyArray_ISCOMPLEX(values) else cnp.NPY_DOUBLE)
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_NBYTES(array) // 8):
        if not isfinite(doubles(array)[i]):
            return False
    return True


def is_ordered(times, double start, double end, bint strictly):
    """Whether the times lead from `start` towards `end`, and pass neither."""
    cdef cnp.ndarray array = as_doubles(times)
    cdef double sign = 1 if end >= start else -1, last = sign * start, t
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(array)):
        t = sign * doubles(array)[i]
        if not (t > last or t == last and not (strictly and i)):
            return False
        last = t
    return last <= sign * end


@cython.final
cdef class AsOdeint:
    """A function of (t, y, *more) that calls `func` as odeint does, with `args` before `more`.

    The time is a Python float there, with which 1 / t raises at zero.
    """

    def __cinit__(self, func, bint tfirst, tuple args not None):
        self.func, self.tfirst, self.args = func, tfirst, args

    def __call__(self, t, y, *more):
        if type(t) is float64:
            t = <double>t
        elif type(t) is not float and hasattr(t, "item"):
            t = t.item()
        return self.func(*((t, y) if self.tfirst else (y, t)) + (self.args + more))
