cimport cython

from ..tape.graph cimport Graph
from .listing cimport Listing


@cython.final
cdef class Transpose:
    cdef readonly Graph graph
    cdef Listing listing
    cdef int* roots
    cdef int n_roots
    cdef double* scalars   # of every node, at the point that decided the switches
    cdef double* work      # for a block
    cdef object storage
    cdef double* values    # an octet for each slot
    cdef double* adjoints
    cdef double* totals    # by node: what the held ones have gathered since `collect`
    cdef bint is_singular  # whether some partial derivative is not finite

    cdef int evaluate(self) except -1 nogil
    cdef void seed(self, const double* seeds, bint for_sinks) noexcept nogil
    cdef void to_state(self, int lane) noexcept nogil
    cdef void to_sinks(self) noexcept nogil
    cdef void collect(self, double* by_parameters) noexcept nogil
