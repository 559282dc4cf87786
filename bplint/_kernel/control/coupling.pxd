cimport cython

from ..methods.method cimport History
from ..step.step cimport Part, Step


@cython.final
cdef class Coupling(Part):
    cdef bint is_known
    cdef bint is_dense   # whether most rates depend on most states
    cdef double fill     # the least work of a step with factors, or 0 for a small or banded matrix
    cdef double analysis  # the work of finding the pattern and an order of elimination

    cdef int explore(self, bint has_hints) except -1 nogil
    cdef double radau_length(self, const History* history, bint is_rivalled) noexcept nogil
    cdef bint may_repay(self, const History* history, double lost, double rate,
                        bint is_rivalled) noexcept nogil
    cdef int spread(self, double* counts) except -1 nogil


cdef bint is_small(Step step) noexcept nogil
