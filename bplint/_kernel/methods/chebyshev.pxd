cimport cython

from .method cimport History
from .multistep cimport Multistep


@cython.final
cdef class Chebyshev(Multistep):
    cdef double* u          # the polynomial of the step, as a series
    cdef double* known      # ψ, the part of the formula that the past gives
    cdef double found       # a spectral radius beyond the selector's estimate, or one that fades

    cdef double bound(self, const History* history) noexcept nogil
    cdef int iterate(self, double gain, double radius) except -1 nogil
    cdef double residual(self, double gain) noexcept nogil
    cdef int check_radius(self, double radius) except -1 nogil
