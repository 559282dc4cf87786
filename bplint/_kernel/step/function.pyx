"""Calls of the user's right-hand side on plain numbers."""

cimport cython
cimport numpy as cnp
from libc.math cimport NAN
from libc.string cimport memcmp, memcpy

from ..memory cimport as_sized, doubles, new_vector
from .tolerances cimport tolerance_between

import numpy as np

cdef extern from "numpy/arrayscalars.h":
    """
    static PyObject* new_float64(double x) {
        PyObject* number = PyArrayScalar_New(Double);
        if (number) PyArrayScalar_ASSIGN(number, Double, x);
        return number;
    }
    """
    object float64 "new_float64"(double x)

cnp.import_array()

cdef double STRICT = 1e-4  # of the tolerance: a tape repeats the arithmetic of `fun` to rounding


@cython.final
cdef class Function:
    """`fun` is the user's function, and `convert(result, y)` checks what it returns."""

    def __cinit__(self, fun, convert, Tolerances tolerances not None):
        self.fun, self.convert, self.tolerances = fun, convert, tolerances
        self.base, self.leniency = tolerances.size, STRICT

    def first_call(self, double t, y):
        """The rates of y itself at a point of the solution, so that exceptions pass."""
        cdef int npy_kind = cnp.NPY_CDOUBLE if self.tolerances.paired else cnp.NPY_DOUBLE
        cdef cnp.npy_intp count = self.tolerances.size // (1 + self.tolerances.paired)
        cdef cnp.ndarray state = as_sized(y, count, npy_kind)
        cdef cnp.ndarray f = cnp.PyArray_ZEROS(1, &count, npy_kind, 0)
        self.call_on_base(t, doubles(state), doubles(f))
        return f

    def trial_call(self, double t, y):
        """All the rates anywhere, in real numbers. An exception gives NaN."""
        cdef cnp.ndarray state = as_sized(y, self.tolerances.size, cnp.NPY_DOUBLE)
        cdef cnp.ndarray f = new_vector(self.tolerances.size, cnp.NPY_DOUBLE)
        self.call(t, doubles(state), doubles(f), True)
        return f

    cdef int call(self, double t, const double* y, double* f, bint trial) except -1:
        """A trial point may lie off the solution, so an exception there only rejects the step."""
        cdef cnp.ndarray state = as_state(y, self.tolerances.size, self.tolerances.paired)
        cdef int i
        self.nfev += 1
        fun = self.fun
        if self.variational is not None:
            fun, state = self.variational, state.view(float)
        if not trial:
            self.error = None
            unpack(self, fun(float64(t), state), state, f)
            return report_write(self, t, y, state, f)
        if self.quiet_fun is None:
            self.quiet_fun = np.errstate(all="ignore")(fun)
        try:
            unpack(self, self.quiet_fun(float64(t), state), state, f)
        except Exception as error:
            self.error = error
            for i in range(self.tolerances.size):
                f[i] = NAN
        if self.on_write is not None and memcmp(y, doubles(state), self.base * sizeof(double)):
            self.on_write.needs_call = True
        return 0

    cdef int call_on_base(self, double t, const double* y, double* f) except -1:
        """Call the user's function on y itself, at a point of the solution."""
        cdef cnp.ndarray state = as_state(y, self.base, self.tolerances.paired)
        self.nfev += 1
        unpack(self, self.fun(float64(t), state), state, f)
        return report_write(self, t, y, state, f)


cdef cnp.ndarray as_state(const double* y, int size, bint paired):
    cdef cnp.ndarray array = (new_vector(size // 2, cnp.NPY_CDOUBLE) if paired
                              else new_vector(size, cnp.NPY_DOUBLE))
    memcpy(doubles(array), y, size * sizeof(double))
    return array


cdef int report_write(Function function, double t, const double* y, cnp.ndarray left,
                      const double* f) except -1:
    """Pass on t and, as real numbers, y, what `fun` left in it, its rates, and the tolerances."""
    if function.on_write is None or not memcmp(y, doubles(left), function.base * sizeof(double)):
        return 0
    function.on_write(function, t, *np.transpose([
        (y[i], doubles(left)[i], f[i], tolerance_between(function.tolerances, i, y, y))
        for i in range(function.base)]))
    return 0


cdef int unpack(Function function, result, cnp.ndarray state, double* f) except -1:
    """Copy out what `fun` returned, by a short cut for a plain list or array."""
    cdef Py_ssize_t i = 0, count = cnp.PyArray_SIZE(state)
    cdef int dtype = cnp.PyArray_TYPE(state)
    if dtype == cnp.NPY_DOUBLE and type(result) in (list, tuple) and len(result) == count:
        for item in result:
            if not isinstance(item, float):
                break
            f[i] = item
            i += 1
        else:
            return 0
    if not (cnp.PyArray_CheckExact(result) and cnp.PyArray_TYPE(result) == dtype
            and cnp.PyArray_NDIM(result) == 1 and cnp.PyArray_SIZE(result) == count):
        result = function.convert(result, state)
    state = as_sized(result, count, dtype)
    memcpy(f, doubles(state), cnp.PyArray_NBYTES(state))
    return 0
