cimport cython

from ..step.intervals cimport Range
from ..step.step cimport Part


cdef struct Zone:
    double width   # of the zone next to zero in which the base of the root stays
    double noise   # the rounding of that base
    bint divides   # whether the root is the denominator of a 0/0, as in v / |v|


@cython.final
cdef class NonLipschitz(Part):
    cdef int until_look, interval  # in steps
    cdef bint was_trapped
    cdef double infinite_at  # the last time at which derivatives of y had no finite rates

    cdef bint settle_on_zero(self, double passed) except -1 nogil
    cdef bint needs_regularising(self) except -1 nogil
    cdef Range* enclose_tolerance(self) except NULL nogil
    cdef bint traps(self, int index, const Range* ranges, Zone* zone) except -1 nogil
    cdef bint draws_in(self, int root, double width) except -1 nogil
