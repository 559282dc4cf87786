cimport cython

from .stages cimport Stages
from .twofold cimport Twofold


@cython.final
cdef class TwofoldTape:
    cdef Stages stages
    cdef Twofold* values    # by node
    cdef Twofold* changes   # their derivatives in one direction

    cdef int evaluate(self, double t, const double* y, Py_ssize_t stride) except -1 nogil
    cdef int differentiate(self) except -1 nogil


cdef bint is_supported(Stages stages) noexcept nogil
