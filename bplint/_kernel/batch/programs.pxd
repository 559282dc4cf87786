cimport cython

from ..series.program cimport Program
from ..series.recurrences cimport Table
from ..series.schedule cimport Schedule
from ..wide cimport LANES


@cython.final
cdef class Programs:
    # Number i of any array is at i * LANES + lane.
    cdef Program lone       # the same program for one member, whom `choose` or `lend` names
    cdef Schedule plan
    cdef Table table
    cdef void* storage
    cdef double* values
    cdef double* rates
    cdef bint[LANES] crossed  # whether a switch or an event has been met since the lane was entered

    cdef int choose(self, const double* parameters, double t, const double* y) except -1 nogil
    cdef void enter(self, int lane) noexcept nogil
    cdef void lend(self, int lane) noexcept nogil
    cdef void evaluate(self, const double* t, const double* y) noexcept nogil
    cdef int expand(self, const double* t, const double* y, const double* h) except -1 nogil
