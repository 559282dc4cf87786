cimport cython

from ..step.step cimport Part, Point


@cython.final
cdef class Spectrum(Part):
    cdef double* direction    # the iterate of the power method
    cdef double radius        # the last estimate of the Jacobian's spectral radius
    cdef double growth        # its Rayleigh quotient, negative for a mode that decays
    cdef bint at_root         # whether the tape had no derivative for that estimate
    cdef double unseen        # the time constants for which an unstable mode has not shown

    cdef int estimate(self, const Point* point) except -1 nogil
    cdef void start_from(self, const double* vector, const double* y) noexcept nogil
    cdef double apply_jacobian(self, const Point* point, double scale) except -1 nogil
    cdef double damping(self, const Point* point) except? -2 nogil
    cdef bint limits(self, double length, double accuracy_limit) noexcept nogil
    cdef bint grows(self) noexcept nogil
    cdef bint is_unexcited(self, double earlier_radius, double covered) noexcept nogil
