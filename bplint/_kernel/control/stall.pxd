cimport cython

from ..methods.method cimport History
from ..step.step cimport Part


@cython.final
cdef class StallDetector(Part):
    # The steps since the last verdict.
    cdef int count, at_edge, epochs
    cdef double since, covered, long_since
    cdef bint moved
    cdef int rough_windows  # in which a sampled function has jumped within a few steps

    cdef void reset(self) noexcept nogil
    cdef bint has_stalled(self, bint excused) except -1 nogil
    cdef bint chatters(self, const History* history) except -1 nogil
