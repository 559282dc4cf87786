"""The accuracy that is asked of each real number of the state."""

cimport cython
cimport numpy as cnp
from libc.stdlib cimport free

from ..memory cimport as_sized, doubles, zeroed

cnp.import_array()

# Below this, numbers lose digits to underflow and no relative accuracy can be asked for.
cdef double SMALLEST_TOLERANCE = 1e-304


@cython.final
cdef class Tolerances:
    def __cinit__(self, int size, bint paired, rtol, atol, double residual_tol):
        if size < 1 or paired and size % 2:
            raise ValueError(f"A state cannot have {size} real numbers.")
        self.size, self.paired, self.residual_tol = size, paired, residual_tol
        self.rtol = <double*>zeroed(2 * <Py_ssize_t>size, sizeof(double))
        self.atol, self.smallest = self.rtol + size, SMALLEST_TOLERANCE
        assign(self, rtol, atol)

    def __dealloc__(self):
        free(self.rtol)

    def set(self, rtol, atol):
        """Each is a float, or has a number for each component."""
        assign(self, rtol, atol)

    cdef int spread(self, tolerance, double* target) except -1:
        cdef int parts = 1 + self.paired, i
        cdef cnp.ndarray given
        if isinstance(tolerance, float):
            for i in range(self.size):
                target[i] = tolerance
        else:
            given = as_sized(tolerance, self.size // parts, cnp.NPY_DOUBLE)
            for i in range(self.size):
                target[i] = doubles(given)[i // parts]
        return 0


cdef int assign(Tolerances tolerances, rtol, atol) except -1:
    cdef int i
    tolerances.spread(rtol, tolerances.rtol)
    tolerances.spread(atol, tolerances.atol)
    tolerances.tightest = tolerances.rtol[0]
    for i in range(tolerances.size):
        tolerances.tightest = min(tolerances.tightest, tolerances.rtol[i])
    return 0
